"""Telling a running run from a killed one, by what its writer left in the head."""

import os
import platform
import time
import zlib
from typing import Any

import psutil
from numpy.typing import NDArray

HEARTBEAT_S = 30.0
# Several beats, with room for the clocks of two computers to differ.
SILENCE_S = 300.0
_LIVE = (b"starting", b"running", b"paused", b"suspended")


def this_writer() -> dict[str, float]:
    return {
        "writer_host": _host(),
        "writer_pid": os.getpid(),
        "writer_start_unix_s": psutil.Process().create_time(),
    }


def was_killed(head: NDArray[Any], silence_s: float) -> bool:
    """Probing the writer's lock instead could hold a new writer up."""
    if head["status"].item() not in _LIVE:
        return False
    if time.time() - float(head["heartbeat_unix_s"]) > silence_s:
        return True
    return bool(head["writer_host"] == _host()) and _process_is_gone(head)


def _process_is_gone(head: NDArray[Any]) -> bool:
    try:
        process = psutil.Process(int(head["writer_pid"]))
        # A process number is reused; a start time is not. It moves a little when the clock is set.
        reused = abs(process.create_time() - float(head["writer_start_unix_s"])) > 5
        return bool(reused or process.status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True
    except psutil.AccessDenied:
        return False


def _host() -> int:
    return zlib.crc32(platform.node().encode())
