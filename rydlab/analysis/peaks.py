"""Forwards to `spectroscopy.peaks`."""

from .spectroscopy.peaks import Peak  # noqa: F401
