"""What detectors report, and the pure array functions that make sense of it.

A detector describes itself with a `Readout` and returns a reading (`readings`). `outcomes` turns single shots into ions
or states, `tally` adds those up, and `storage` packs either into a run file's extra arrays and back. A run calls these
functions as it acquires, and the analysis calls the same ones again with other gates or thresholds.
"""

from .checks import check_reading, check_triggers
from .outcomes import ion_counts, ion_tags, site_states
from .readings import Counts, Frames, Histograms, Reading, ShotCounts, Shots, Tags, Traces, join_shots
from .readout import Readout, readout_of
from .storage import extras_layout, from_extras, kept_form, shot_bytes, to_extras
from .tally import regated, tally
from .thresholds import Thresholds, find_thresholds

__all__ = [
    "Counts",
    "Frames",
    "Histograms",
    "Reading",
    "Readout",
    "ShotCounts",
    "Shots",
    "Tags",
    "Thresholds",
    "Traces",
    "check_reading",
    "check_triggers",
    "extras_layout",
    "find_thresholds",
    "from_extras",
    "ion_counts",
    "ion_tags",
    "join_shots",
    "kept_form",
    "readout_of",
    "regated",
    "shot_bytes",
    "site_states",
    "tally",
    "to_extras",
]
