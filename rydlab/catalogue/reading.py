"""From a run file to the fields of its `entry`. `folder` asks only for files that its index does not know."""

import json
import tomllib
from pathlib import Path
from typing import Any

from rydlab import store
from rydlab.experiment.changes import flatten
from rydlab.inputs.errors import RunFileError
from rydlab.inputs.notes import Note, sample_of, tags_of

from .entry import Entry, iso_time, setting_line

_RUN_SUFFIXES = (".h5", ".hdf5")
_IN_JSON = ("title", "status", "error", "created", "updated", "source", "axes", "blocks", "shots", "sample", "tags")


def read_fields(path: Path, modified_unix_s: float) -> tuple[Any, ...] | None:
    """Those of an `Entry` from its status on; None for a file that is no run, and was never meant to be one."""
    try:
        reader = store.RunReader(path)
        shots = reader.count_shots()
        experiment = tomllib.loads(reader.header.experiment)
    except store.OtherHdf5:
        return None
    except (RunFileError, tomllib.TOMLDecodeError) as error:
        if path.suffix.lower() not in _RUN_SUFFIXES:
            return None
        modified, cause = iso_time(modified_unix_s), str(error).removeprefix(f"{path}: ")
        return _fields(Entry(path.parent, path.name, "", "damaged", modified, modified, error=cause), [])
    header = reader.header
    values = {key: value for key, value in flatten(experiment).items() if not isinstance(value, list)}
    entry = Entry(
        path.parent,
        path.name,
        stamp="",
        status=reader.status,
        created=str(header.created),
        updated=iso_time(reader.updated_unix_s),
        title=experiment.get("name") or header.details.get("name") or path.stem,
        source=_source(header),
        axes={axis.name: len(axis) for axis in header.points.axes},
        blocks=reader.committed_blocks,
        shots=shots,
        settings="".join(setting_line(key, value) for key, value in values.items()),
    )
    return _fields(entry, reader.notes)


def _fields(entry: Entry, notes: list[Note]) -> tuple[Any, ...]:
    """With the notes, and all that follows from the rest."""
    entry = entry._replace(sample=sample_of(notes), tags=tags_of(notes))
    shown = {name: getattr(entry, name) for name in _IN_JSON}
    shown["notes"] = [
        {"time": iso_time(note.unix_s), "text": note.text, "sample": note.sample, "tags": note.tags} for note in notes
    ]
    written = (text for note in notes for text in (note.text, note.sample, *note.tags))
    entry = entry._replace(
        latest_text=next((note.text for note in reversed(notes) if note.text), ""),
        note_lines=b"".join(note.line() for note in notes),
        words="\n".join([entry.title, entry.status, entry.source, *entry.axes, *written]).casefold(),
        json_fields=json.dumps(shown)[1:-1],
    )
    return entry[Entry._fields.index("status") :]


def _source(header: store.Header) -> str:
    """Simulated counts say so even when they are merged, lest they pass for measured ones."""
    counts = header.station["roles"]["counter"]
    if counts == "real":
        return "merged" if header.merged else "measured"
    return "imported" if counts == "imported" else "simulated"
