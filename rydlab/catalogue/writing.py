"""The notebook's two functions that write. They import the `store` when called, so that listing starts quickly."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from rydlab.inputs.notes import Note

from .folder import separate_tags

if TYPE_CHECKING:
    from rydlab.analysis.run import Run

PathLike = str | os.PathLike[str]

_LONGEST_NOTE = 100_000


def note(path: PathLike, text: str = "", *, sample: str = "", tags: Iterable[str] = ()) -> Note:
    """Add a note to a run file, also while the run goes on, and return it.

        rydlab.note("night.h5", "realigned the probe", sample="cell 2", tags=["good"])

    Args:
        path: The run file. The note is stored in it.
        text: Any text.
        sample: Names the run's sample, in place of any that an earlier note named.
        tags: Words to find the run by, which add to its earlier ones. Commas separate tags too.

    Raises:
        InputError: The note is empty or has over 100,000 characters, or the file is no run or cannot be written.
    """
    from rydlab import store
    from rydlab.inputs.errors import InputError

    if not (isinstance(text, str) and isinstance(sample, str) and isinstance(tags, Iterable)):
        raise InputError("a note's text and sample must be text, and its tags a list of words")
    # A terminal in another encoding gives characters that no page or file could hold.
    text, sample, *tags = (
        words.encode(errors="backslashreplace").decode() for words in (text, sample.strip(), *separate_tags(tags))
    )
    if not (text.strip() or sample or tags):
        raise InputError("the note is empty; give a text, a sample or a tag")
    if (length := sum(map(len, (text, sample, *tags)))) > _LONGEST_NOTE:
        raise InputError(f"the note has {length:,} characters; the limit is {_LONGEST_NOTE:,}")
    return store.add_note(Path(path).expanduser(), text, sample, tags)


def merge(paths: Iterable[PathLike], out: PathLike) -> "Run":
    """Add up runs of the same experiment in a new run file, with their shots, readings, events and notes.

        both = rydlab.merge(["monday.h5", "tuesday.h5"], "both.h5")

    Args:
        paths: Two or more run files, which are not changed. They may differ in name and repetitions, and be unfinished.
        out: The new file, which must not exist.

    Raises:
        InputError: The experiments or detectors differ, and it says how; or two files hold the same counts, as copies,
            extensions, earlier merges and dry runs of one seed do. No file is made.
    """
    from rydlab.analysis.run import open_run

    from .merging import write_merged

    listed = [paths] if isinstance(paths, str | os.PathLike) else paths
    write_merged([Path(path).expanduser() for path in listed], Path(out).expanduser())
    return open_run(out)
