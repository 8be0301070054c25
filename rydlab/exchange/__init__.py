"""Results for other software; shots, traces and counts from it; and sequences to and from Pulser."""

from .exporting import EXPORT_FORMATS, export
from .importing import import_counts
from .pulser_reading import from_pulser
from .pulser_writing import to_pulser
from .shots import import_shots
from .traces import import_traces

__all__ = ["EXPORT_FORMATS", "export", "from_pulser", "import_counts", "import_shots", "import_traces", "to_pulser"]
