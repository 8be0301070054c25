"""Results for other software, counts from it, and sequences to and from Pulser."""

from .exporting import EXPORT_FORMATS, export
from .importing import import_counts
from .pulser_reading import from_pulser
from .pulser_writing import to_pulser

__all__ = ["EXPORT_FORMATS", "export", "from_pulser", "import_counts", "to_pulser"]
