"""What a run file gains while the run goes on, and how each record is checked."""

import json
import os
import platform
import zlib
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import psutil
from numpy.typing import NDArray

FORMAT = "rydlab run"
FORMAT_VERSION = 1

HEAD = np.dtype(
    [
        ("blocks", "<u8"),
        ("visits", "<u8"),
        ("log_bytes", "<u8"),
        ("updated_unix_s", "<f8"),
        ("status", "S16"),
        ("writer_host", "<u4"),
        ("writer_pid", "<u4"),
        ("writer_start_unix_s", "<f8"),
        ("log_crc", "<u4"),
        ("crc", "<u4"),
    ]
)
BLOCK = np.dtype([("visits", "<u8"), ("ended_unix_s", "<f8"), ("lab_time_us", "<u8"), ("crc", "<u4")])
VISIT_COLUMNS = ("realisation", "delay_index", "shots", "p_counts", "s_counts")


@dataclass(frozen=True, eq=False)
class BlockRecord:
    """One committed block. A visit is one of its rows, played with every phase set."""

    realisation: int
    rows: NDArray[np.intp]
    shots: int | NDArray[Any]
    """One number; in imported counts, one for each point."""
    p_counts: NDArray[Any]
    """(rows, sets)"""
    s_counts: NDArray[Any]
    ended_unix_s: float
    lab_time_us: int
    """The planned playing time of the run up to this block's end."""


@dataclass(frozen=True)
class Event:
    unix_s: float
    block: int
    """How many blocks were complete."""
    kind: str
    message: str

    def line(self) -> bytes:
        return json.dumps(asdict(self)).encode() + b"\n"


def checksum(record: NDArray[Any], *payload: NDArray[Any]) -> int:
    """Of a head or block record, less the checksum that ends it, and the arrays that belong to it."""
    crc = zlib.crc32(record.tobytes()[:-4])
    for array in payload:
        crc = zlib.crc32(np.ascontiguousarray(array).data, crc)
    return crc


def this_writer() -> dict[str, float]:
    return {
        "writer_host": _host(),
        "writer_pid": os.getpid(),
        "writer_start_unix_s": psutil.Process().create_time(),
    }


def writer_is_gone(head: NDArray[Any]) -> bool:
    """Known only on the writer's own computer. Probing its lock instead could hold a new writer up."""
    if head["writer_host"] != _host():
        return False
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
