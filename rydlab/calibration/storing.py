"""Adding a result to the calibration file."""

import json
import os
from pathlib import Path

from rydlab.station.calibration import Calibration, Outcome, read_calibration


def store(path: Path, routine: str, outcome: Outcome) -> None:
    """The result that it replaces moves to `earlier`. A reader, or a crash, finds the old file or the new one.

    The caller holds the file's lock.
    """
    path = path.resolve()
    file, draft = read_calibration(path), path.with_name(f".{path.name}.new")
    replaced = [
        Calibration(**{name: getattr(file.current, name)}) for name in file.current.outdated_by(routine, outcome)
    ]
    changes = {"current": file.current.with_result(routine, outcome), "earlier": (*file.earlier, *replaced)}
    text = json.dumps(file.model_copy(update=changes).model_dump(mode="json", exclude_none=True), indent=2)
    try:
        with draft.open("w", encoding="utf-8") as stream:
            stream.write(text + "\n")
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
