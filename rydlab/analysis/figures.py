"""Forwards to `rydlab.figures`."""

from typing import Any

from .drawing import figures


def __getattr__(name: str) -> Any:
    return getattr(figures(), name)
