"""What a run file gains while the run goes on, and how each record is checked."""

import json
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

FORMAT = "rydlab run"
FORMAT_VERSION = 2

TEXTS = {"log": "log", "notes": "rydlab/notes", "revisions": "rydlab/revisions"}
"""The datasets of JSON lines, by the name under which the head counts and checks their bytes."""

HEAD = np.dtype(
    [
        *((f"{stream}{what}", "<u8") for stream in ("", "reference_") for what in ("blocks", "visits")),
        *((f"{text}_bytes", "<u8") for text in TEXTS),
        ("file_bytes", "<u8"),
        ("updated_unix_s", "<f8"),
        ("heartbeat_unix_s", "<f8"),
        ("status", "S16"),
        ("writer_host", "<u4"),
        ("writer_pid", "<u4"),
        ("writer_start_unix_s", "<f8"),
        *((f"{text}_crc", "<u4") for text in TEXTS),
        ("crc", "<u4"),
    ]
)
READING = np.dtype([("name_index", "<u4"), ("value", "<f8")])


@dataclass(frozen=True, eq=False)
class BlockRecord:
    """One block. A visit is one of its rows, played with every phase set."""

    realisation: int
    rows: NDArray[np.intp]
    shots: int | NDArray[Any]
    """One number, or (rows, 1), or (rows, sets) where the points allow unequal shots."""
    p_counts: NDArray[Any]
    """(rows, sets)"""
    s_counts: NDArray[Any]
    ended_unix_s: float
    lab_time_us: int
    """The planned playing time of the run up to this block's end."""
    readings: Mapping[str, float] = field(default_factory=dict)
    extras: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    offset_mhz: float = 0.0
    """What tracking adds to the source's frequency: during this block, or from this reference block on."""
    after_blocks: int = 0
    """How many blocks of the run itself came before. The store sets it."""


@dataclass(frozen=True)
class Event:
    unix_s: float
    block: int
    """How many blocks were complete."""
    kind: str
    message: str

    def line(self) -> bytes:
        return json.dumps(asdict(self)).encode() + b"\n"


def crc_of(*arrays: NDArray[Any], start: int = 0) -> int:
    for array in arrays:
        start = zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, start)
    return start


def checksum(record: NDArray[Any], *payload: NDArray[Any]) -> int:
    """Of a head or block record, less the checksum that ends it, and the arrays that belong to it."""
    return crc_of(*payload, start=zlib.crc32(record.tobytes()[:-4]))
