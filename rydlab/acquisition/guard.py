"""The guard: a small process that switches a station off if the run's own process dies without a word.

`guarded` starts it and tells it what to watch. `guard_process` waits, and `rescue` acts.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rydlab.station.connected import Station
from rydlab.station.outputs import OUTPUT_ROLES
from rydlab.station.plain import plain

from .detached import launch


@contextmanager
def guarded(station: Station, path: Path, warn: Callable[[str], None]) -> Iterator[None]:
    """Guard the station of the run file `path` meanwhile, or `warn` that this is impossible."""
    launcher = None
    if _outlives_us(station):
        if not (obstacle := _obstacle(station)):
            try:
                launcher = _start(station, path)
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


def _start(station: Station, path: Path) -> "subprocess.Popen[bytes]":
    # The guard must find this very rydlab, and the lab's drivers, which need not be installed ones.
    folders = [str(Path(folder).absolute()) for folder in sys.path]
    own = [os.environ.get("PYTHONPATH", ""), str(Path(__file__).parents[2])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, own))}
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    launcher = launch(f"{__package__}.guard_process", stdin=subprocess.PIPE, env=environment, **silent)
    watch = {"pid": os.getpid(), "sys_path": folders, "path": str(path.absolute())}
    watch |= {"station": station.file.record(), "put_back": plain(station.swept.before)}
    assert launcher.stdin is not None
    launcher.stdin.write(json.dumps(watch).encode() + b"\n")
    launcher.stdin.flush()
    return launcher
