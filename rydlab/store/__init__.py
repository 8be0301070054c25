"""The run file, between acquisition, which writes it, and analysis, which reads it.

It knows axes, points and the experiment's text, and nothing of what they mean. docs/run-file.md states the format and
why it survives a kill. `header` and `records` are the data, `layout` their place in HDF5, and `lifecycle` the way in
for writers.
"""

from rydlab.inputs.notes import Note

from .disk import RunFileLost
from .header import Extra, Header, PlanKeys, Points
from .keeping import Keeping
from .layout import MAX_FILE_BYTES, count_type, file_bytes, refuse_oversize
from .lifecycle import add_note, create, create_whole, log_after_kill, reopen, whole_file
from .naming import locked, refuse_existing
from .reader import OtherHdf5, RunReader
from .records import FORMAT_VERSION, BlockRecord, Event
from .writer import RunWriter

__all__ = [
    "FORMAT_VERSION",
    "MAX_FILE_BYTES",
    "BlockRecord",
    "Event",
    "Extra",
    "Header",
    "Keeping",
    "Note",
    "OtherHdf5",
    "PlanKeys",
    "Points",
    "RunFileLost",
    "RunReader",
    "RunWriter",
    "add_note",
    "count_type",
    "create",
    "create_whole",
    "file_bytes",
    "locked",
    "log_after_kill",
    "refuse_existing",
    "refuse_oversize",
    "reopen",
    "whole_file",
]
