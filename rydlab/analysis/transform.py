"""Forwards to `spectroscopy.transform`."""

from .spectroscopy.transform import DEFAULT_WIDTH, DEFAULT_ZERO_FILL, WINDOWS, Window, cell_widths, gaussian_blur_mhz  # noqa: F401
