"""Forwards to `spectroscopy.sparse_scan`."""

from .spectroscopy.sparse_scan import noise_on_peaks  # noqa: F401
