"""Adding a result to the calibration file."""

import json
import os
from pathlib import Path

from filelock import FileLock

from rydlab.errors import InputError
from rydlab.station.calibration import Calibration, Outcome, read_calibration

_LOCK_TIMEOUT_S = 10


def check_writable(path: Path) -> None:
    """Before the measurement, so that its time is not lost."""
    try:
        _beside(path, "new").touch()
        _beside(path, "new").unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def store(path: Path, routine: str, outcome: Outcome) -> None:
    """The result that it replaces moves to `earlier`. A reader, or a crash, finds the old file or the new one."""
    path = path.resolve()
    draft = _beside(path, "new")
    with FileLock(_beside(path, "lock"), timeout=_LOCK_TIMEOUT_S):
        file = read_calibration(path)
        changes: dict[str, object] = {"current": file.current.model_copy(update={routine: outcome})}
        if replaced := getattr(file.current, routine):
            changes["earlier"] = (*file.earlier, Calibration(**{routine: replaced}))
        text = json.dumps(file.model_copy(update=changes).model_dump(mode="json", exclude_none=True), indent=2)
        try:
            with draft.open("w", encoding="utf-8") as stream:
                stream.write(text + "\n")
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name}.{suffix}")
