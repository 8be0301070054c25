"""Results for other software, and counts from it."""

from .exporting import EXPORT_FORMATS, export

__all__ = ["EXPORT_FORMATS", "export"]
