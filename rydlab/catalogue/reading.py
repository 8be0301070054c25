"""From a run file to the fields of its `entry`. `folder` asks only for files that its index does not know."""

import tomllib
from pathlib import Path
from typing import Any

from rydlab import store
from rydlab.experiment.changes import flatten
from rydlab.inputs.errors import RunFileError

from .entry import iso_time, setting_line

_RUN_SUFFIXES = (".h5", ".hdf5")


def read_fields(path: Path, modified_unix_s: float) -> dict[str, Any] | None:
    """As plain JSON data; None for a file that is no run, and was never meant to be one."""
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
        return {"status": "damaged", "created": modified, "updated": modified, "error": cause}
    header = reader.header
    values = {key: value for key, value in flatten(experiment).items() if not isinstance(value, list)}
    return {
        "status": reader.status,
        "created": header.created,
        "updated": iso_time(reader.updated_unix_s),
        "title": experiment.get("name") or header.details.get("name") or path.stem,
        "source": _source(header),
        "axes": {axis.name: len(axis) for axis in header.points.axes},
        "blocks": reader.committed_blocks,
        "shots": shots,
        "notes": [vars(note) for note in reader.notes],
        "settings": "".join(setting_line(key, value) for key, value in values.items()),
    }


def _source(header: store.Header) -> str:
    """Simulated counts say so even when they are merged, lest they pass for measured ones."""
    counts = header.station["roles"]["counter"]
    if counts == "real":
        return "merged" if header.merged else "measured"
    return "imported" if counts == "imported" else "simulated"
