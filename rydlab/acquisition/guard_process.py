"""The process that `guard` starts. It reads what to watch from its standard input, and waits to be dismissed."""

import json
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import psutil

from . import courier

_POLL_S = 0.2
# A short run never pays for the drivers' imports. A long one has them ready, even if rydlab is upgraded meanwhile.
_IMPORT_AFTER_S = 5.0
_LONGEST_RESCUE_S = 120.0
_NOT_CONFIRMED = "OUTPUTS MAY STILL BE ON, for the guard"


def main() -> None:
    # Whoever ends every Python on the computer ends the run too, and then there is work to do.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    watch = json.loads(sys.stdin.buffer.readline())
    sys.path[:] = watch["sys_path"]
    pipe_closed, began = threading.Event(), time.monotonic()
    threading.Thread(target=_listen, args=(pipe_closed,), daemon=True).start()
    with suppress(psutil.NoSuchProcess):
        # A child of the run may hold the pipe open, so the process itself is watched too.
        run = psutil.Process(watch["pid"])
        while not pipe_closed.wait(_POLL_S) and run.status() != psutil.STATUS_ZOMBIE:
            if "station" in watch and time.monotonic() - began > _IMPORT_AFTER_S:
                import_module(f"{__package__}.rescue")
    # A dismissal sent just before the end is still to be read. And a pipe closes before its process frees its locks.
    time.sleep(_POLL_S)
    threading.Timer(_LONGEST_RESCUE_S, _give_up, [watch]).start()
    events = [("unsafe", watch["left_on"])] if "left_on" in watch else []
    # The outputs come first, and the alert can then say how they are.
    if "station" in watch:
        try:
            rescue = import_module(f"{__package__}.rescue")
            events = rescue.after_kill(watch["station"], Path(watch["path"]), watch["put_back"])
        except Exception as error:
            events = [("unsafe", f"{_NOT_CONFIRMED} failed with {type(error).__name__}")]
    _alert(watch, events)


def _give_up(watch: dict[str, Any]) -> None:
    _alert(watch, [("unsafe", f"{_NOT_CONFIRMED} had no answer from the instruments")])
    os._exit(1)


def _alert(watch: dict[str, Any], events: list[tuple[str, str]]) -> None:
    alerts = watch.get("alerts", {"events": ()})
    occasions = ["killed", *(kind for kind, _ in events if kind == "unsafe")]
    if wanted := [occasion for occasion in occasions if occasion in alerts["events"]]:
        lines = ["The run was killed. Its file can be resumed.", *(f"{kind}: {message}" for kind, message in events)]
        with suppress(OSError):
            courier.hand_over(
                alerts["urls"], " and ".join(dict.fromkeys(wanted)), Path(watch["path"]), "\n".join(lines)
            )


def _listen(pipe_closed: threading.Event) -> None:
    if sys.stdin.buffer.readline():
        os._exit(0)
    pipe_closed.set()


if __name__ == "__main__":
    try:
        main()
    finally:
        # A driver's thread may hang.
        os._exit(0)
