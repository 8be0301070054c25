"""Forwards to `rydlab.figures`."""

from typing import Any

from rydlab.analysis.drawing import figures


def __getattr__(name: str) -> Any:
    return getattr(figures(), name)
