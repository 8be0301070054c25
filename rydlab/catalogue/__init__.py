"""The lab notebook: listing and searching a folder of runs, adding notes, and adding runs up.

`folder` finds the files and keeps an index of their `entry`s, which `reading` takes from the `store`. `merging` writes
one run from several, once `sameness` allows it. Listing an indexed folder imports neither HDF5 nor NumPy.
"""

from rydlab.inputs.notes import Note

from .entry import Entry
from .folder import Catalogue, list_runs
from .writing import merge, note

__all__ = ["Catalogue", "Entry", "Note", "list_runs", "merge", "note"]
