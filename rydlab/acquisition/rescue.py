"""What the guard process does once a run's process has died: make the station safe, and say so in the run file."""

from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from rydlab import store
from rydlab.inputs.errors import InputError
from rydlab.station import emergency, lock
from rydlab.station.config import StationFile, station_of_run
from rydlab.station.connection import Connections

from .task import unsafe

# Whoever holds the station may only be checking it, or be about to be refused.
_STATION_WAIT_S = 8.0


def after_kill(station: dict[str, Any], path: Path, put_back: dict[str, Any]) -> list[tuple[str, str]]:
    """`station` is a `StationFile.record`, and `put_back` the values of swept parameters from before the run.

    Returns the events for the log, as (kind, message).
    """
    try:
        file = station_of_run(station, as_recorded=True)
        with lock.hold(file, f"the guard of {path}", _STATION_WAIT_S, brief=True):
            problems = emergency.switch_off(file)
            events = [
                ("unsafe", unsafe(problems)) if problems else ("guard", "the run was killed; outputs confirmed off")
            ]
            events += [("unsafe", problem) for problem in _put_back(file, put_back)]
    except lock.StationInUse as error:
        events = [("guard", f"the run was killed, and its outputs are left to a later user: {error}")]
    except Exception as error:
        events = [("unsafe", unsafe([f"{type(error).__name__}: {error}"]))]
    # A resumed run has the file by now, or has had it, and logs the kill itself.
    with suppress(InputError, OSError):
        store.RunReader(path)  # No lock file is put beside a file that has gone.
        for kind, message in events:
            store.log_after_kill(path, kind, message)
    return events


def _put_back(file: StationFile, values: dict[str, Any]) -> list[str]:
    if not values:
        return []
    try:
        with closing(Connections(file, read_only=True, calibrated=False)) as connections:
            for name in connections.names:
                connections.open(name)
            swept = connections.uncalibrated_station().swept
            swept.before.update(values)
            return swept.restore()
    except Exception as error:
        return [f"{name} could not be put back to {value}: {error}" for name, value in values.items()]
