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

import psutil

_POLL_S = 0.2
# A short run never pays for the drivers' imports. A long one has them ready, even if rydlab is upgraded meanwhile.
_IMPORT_AFTER_S = 5.0
_LONGEST_RESCUE_S = 120.0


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
            if time.monotonic() - began > _IMPORT_AFTER_S:
                import_module(f"{__package__}.rescue")
    # A dismissal sent just before the end is still to be read. And a pipe closes before its process frees its locks.
    time.sleep(_POLL_S)
    threading.Timer(_LONGEST_RESCUE_S, os._exit, [1]).start()
    import_module(f"{__package__}.rescue").after_kill(watch["station"], Path(watch["path"]), watch["put_back"])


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
