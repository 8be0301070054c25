"""Results for other software, and counts from it."""

from .exporting import EXPORT_FORMATS, export
from .importing import import_counts

__all__ = ["EXPORT_FORMATS", "export", "import_counts"]
