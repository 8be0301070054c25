"""The guard: a small process that switches a station off if the run's own process dies without a word.

`guarded` starts it and tells it what to watch. `guard_process` waits, `rescue` acts, and a `courier` tells of it.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rydlab.station.alerts import Alerts
from rydlab.station.connected import Station
from rydlab.station.outputs import OUTPUT_ROLES
from rydlab.station.plain import plain

from .detached import launch, own_environment
from .task import unsafe


@contextmanager
def guarded(
    station: Station | None, path: Path, warn: Callable[[str], None], alerts: Alerts | None = None
) -> Iterator[None]:
    """Guard the station of the run file `path` meanwhile, or `warn` that this is impossible.

    With `alerts` there is a guard even if it has nothing to switch off, since nobody else can tell of a kill.
    """
    duties: dict[str, Any] = {}
    obstacle = launcher = None
    if alerts and {"killed", "unsafe"} & set(alerts.events):
        duties["alerts"] = {"urls": alerts.urls, "events": alerts.events}
    if station and _outlives_us(station):
        if obstacle := _obstacle(station):
            duties["left_on"] = unsafe([f"the guard could not act, since {obstacle}"])
        else:
            duties |= {"station": station.file.record(), "put_back": plain(station.swept.before)}
    if duties.keys() & {"station", "alerts"}:
        try:
            launcher = _start(duties, path)
        except OSError as error:
            obstacle = f"it could not be started: {error}"
    if obstacle:
        warn(f"if this process is killed, the outputs stay on. No guard process watches it, since {obstacle}")
    try:
        yield
    finally:
        if launcher and launcher.stdin:
            with suppress(OSError), launcher.stdin as pipe:
                pipe.write(b"dismissed\n")


def _outlives_us(station: Station) -> bool:
    """Whether anything that the run sets is more than a simulation in this process."""
    swept = [station.file.config.name_of(name.partition(".")[0]) for name in station.swept.before]
    names = [station.file.config.name_of(role) for role in OUTPUT_ROLES if role in station.role_kinds] + swept
    return not all(getattr(station.instruments.get(name), "simulated", False) for name in names)


def _obstacle(station: Station) -> str | None:
    if not station.file.reopenable:
        return "it cannot reopen instruments that only your own program has"
    for instrument in station.instruments.values():
        if type(instrument).__module__ == "__main__":
            return f"it cannot import the driver {type(instrument).__name__} from your script; put that into a module"
    return None


def _start(duties: dict[str, Any], path: Path) -> "subprocess.Popen[bytes]":
    # The guard must find the lab's drivers, which need not be installed ones.
    folders = [str(Path(folder).absolute()) for folder in sys.path]
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    launcher = launch(f"{__package__}.guard_process", stdin=subprocess.PIPE, env=own_environment(), **silent)
    watch = {"pid": os.getpid(), "sys_path": folders, "path": str(path.absolute())} | duties
    assert launcher.stdin is not None
    launcher.stdin.write(json.dumps(watch).encode() + b"\n")
    launcher.stdin.flush()
    return launcher
