"""A stream of blocks as rows of datasets, and back. A file has the run's own stream, and may have a reference's."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from urllib.parse import quote

import h5py
import numpy as np
from numpy.typing import ArrayLike, NDArray

from rydlab_drivers import InstrumentFault

from .header import Header, Points
from .records import READING, BlockRecord, checksum, crc_of

_BYTES_AT_ONCE = 4 * 2**20
_BLOCKS_AT_ONCE = 4096
_READINGS = "readings"


def link_name(name: str) -> str:
    """A user's name as one part of an HDF5 path."""
    safe = "".join(quote(letter, safe="") if letter in "%/\0" else letter for letter in name)
    return f"%{ord(safe[0]):02X}{safe[1:]}" if safe in (".", "phases_rad") else safe


@dataclass
class Position:
    """How far a stream has been read or written."""

    blocks: int = 0
    rows: dict[str, int] = field(default_factory=dict)
    """By the field of a block's record that counts them."""


@dataclass(frozen=True, eq=False)
class Stream:
    points: Points
    is_reference: bool = False
    index_name: str = "axis_index"

    @classmethod
    def all_of(cls, header: Header) -> list["Stream"]:
        return [cls(header.points), *([cls(header.reference, is_reference=True)] if header.reference else [])]

    @property
    def group(self) -> str:
        return "rydlab/reference/" if self.is_reference else ""

    @property
    def table(self) -> str:
        return f"{self.group}blocks"

    def in_head(self, count: str) -> str:
        return f"reference_{count}" if self.is_reference else count

    @cached_property
    def visit_types(self) -> dict[str, np.dtype[Any]]:
        """One row's type for each dataset that has a row for each visit, in the order of the checksum."""
        points = self.points
        index = "<u2" if max(points.shape, default=1) <= 2**16 else "<u4"
        types = {
            "realisation": np.dtype("<u4"),
            self.index_name: np.dtype((index, (max(1, len(points.axes)),))),
            "shots": np.dtype(("<u8", (points.sets if points.unequal_shots else 1,))),
            "p_counts": np.dtype((points.count_type, (points.sets,))),
            "s_counts": np.dtype((points.count_type, (points.sets,))),
        }
        return {f"{self.group}visits/{name}": row for name, row in types.items()}

    @cached_property
    def ragged_types(self) -> dict[str, np.dtype[Any]]:
        """The same for the readings and the extras, of which a block has any number of rows."""
        extras = {_extra_key(name): np.dtype((extra.dtype, extra.shape)) for name, extra in self.points.extras.items()}
        return {_READINGS: READING} | extras

    def ragged_path(self, key: str) -> str:
        return f"{self.group or 'rydlab/'}{key}"

    @cached_property
    def record(self) -> np.dtype[Any]:
        times = [("visits", "<u8"), ("ended_unix_s", "<f8"), ("lab_time_us", "<u8")]
        tracking = [("offset_mhz", "<f8"), ("after_blocks", "<u8")]
        ragged = [entry for key in self.ragged_types for entry in ((key, "<u8"), (f"crc/{key}", "<u4"))]
        return np.dtype([*times, *tracking, *ragged, ("crc", "<u4")])

    @cached_property
    def datasets(self) -> dict[str, tuple[str, np.dtype[Any]]]:
        """For each dataset but the table of blocks: the field that counts its rows, and one row's type."""
        visits = {path: ("visits", row) for path, row in self.visit_types.items()}
        return visits | {self.ragged_path(key): (key, row) for key, row in self.ragged_types.items()}

    def encode(self, block: BlockRecord, reading_names: Sequence[str], after_blocks: int) -> dict[str, NDArray[Any]]:
        """The rows that the block adds to each dataset."""
        size = len(block.rows)
        if not size or np.shape(block.p_counts) != np.shape(block.s_counts) or len(block.p_counts) != size:
            raise ValueError("a block needs at least one row, and p and s counts for each")
        if unknown := set(block.extras) - set(self.points.extras):
            raise ValueError(f"the run file has no place for {', '.join(sorted(unknown))}")
        shot_columns = self.points.sets if self.points.unequal_shots else 1
        visits = (
            np.full(size, block.realisation),
            np.stack(np.unravel_index(block.rows, self.points.shape or (1,)), axis=1),
            np.broadcast_to(block.shots, (size, shot_columns)),
            block.p_counts,
            block.s_counts,
        )
        columns = zip(self.visit_types.items(), visits, strict=True)
        arrays = {path: _stored(values, row, path) for (path, row), values in columns}
        entry = np.zeros(1, dtype=self.record)
        entry["visits"], entry["ended_unix_s"], entry["lab_time_us"] = size, block.ended_unix_s, block.lab_time_us
        entry["offset_mhz"], entry["after_blocks"] = block.offset_mhz, after_blocks
        readings = [(reading_names.index(name), value) for name, value in block.readings.items()]
        ragged = {_extra_key(name): values for name, values in block.extras.items() if len(values)}
        ragged = {key: _stored(values, self.ragged_types[key], key) for key, values in ragged.items()}
        ragged[_READINGS] = np.array(readings, dtype=READING)
        for key, values in ragged.items():
            entry[key], entry[f"crc/{key}"] = len(values), crc_of(values)
        entry["crc"] = checksum(entry, *arrays.values())
        return arrays | {self.ragged_path(key): values for key, values in ragged.items()} | {self.table: entry}

    def read(
        self, file: h5py.File, position: Position, end: int, reading_names: Sequence[str], extras: Collection[str]
    ) -> Iterator[BlockRecord]:
        """The blocks from `position`, which moves on with them, up to block `end`."""
        if position.blocks > end:
            raise ValueError("it has fewer blocks than before; open it again")
        while position.blocks < end:
            table = file[self.table][position.blocks : min(end, position.blocks + _BLOCKS_AT_ONCE)]
            if not len(table):
                raise ValueError("blocks are missing")
            counts = [key for key in ("visits", *self.ragged_types) if key in table.dtype.names]
            wanted = {"visits", _READINGS, *map(_extra_key, extras)}.intersection(counts)
            datasets = {path: entry for path, entry in self.datasets.items() if entry[0] in wanted}
            sizes = sum(table[key] * float(row.itemsize) for key, row in datasets.values())
            table = table[: max(1, int(np.searchsorted(np.cumsum(sizes), _BYTES_AT_ONCE)))]
            pieces = {
                path: _pieces(file, path, position.rows.get(key, 0), table[key], row)
                for path, (key, row) in datasets.items()
            }
            for entry in table:
                arrays = {path: next(piece) for path, piece in pieces.items()}
                block = self._decode(entry, arrays, position.blocks, reading_names, extras)
                position.blocks += 1
                for key in counts:
                    position.rows[key] = position.rows.get(key, 0) + int(entry[key])
                yield block

    def _decode(
        self, entry: Any, arrays: dict[str, Any], number: int, reading_names: Sequence[str], extras: Collection[str]
    ) -> BlockRecord:
        realisation, index, shots, p_counts, s_counts = visits = [arrays[path] for path in self.visit_types]
        ragged = {key: arrays[path] for key in self.ragged_types if (path := self.ragged_path(key)) in arrays}
        whole = all(crc_of(values) == entry[f"crc/{key}"] for key, values in ragged.items())
        if not (whole and len(index) and checksum(entry, *visits) == entry["crc"]):
            raise ValueError(f"{'reference ' if self.is_reference else ''}block {number} fails its checksum")
        tracked = "offset_mhz" in entry.dtype.names
        return BlockRecord(
            int(realisation[0]),
            np.ravel_multi_index(tuple(index.T), self.points.shape or (1,)),
            int(shots[0, 0]) if shots.shape[1] == 1 and (shots == shots[0]).all() else shots,
            p_counts,
            s_counts,
            float(entry["ended_unix_s"]),
            int(entry["lab_time_us"]),
            {reading_names[name_index]: float(value) for name_index, value in ragged.get(_READINGS, ())},
            {name: ragged[_extra_key(name)] for name in extras},
            float(entry["offset_mhz"]) if tracked else 0.0,
            int(entry["after_blocks"]) if tracked else number,
        )


def _extra_key(name: str) -> str:
    return f"extras/{link_name(name)}"


def _pieces(file: h5py.File, path: str, first: int, sizes: NDArray[Any], row: np.dtype[Any]) -> Iterator[NDArray[Any]]:
    """One read of a dataset, cut into the rows of each block."""
    ends = np.cumsum(sizes).tolist()
    values = file[path][first : first + ends[-1]] if ends[-1] else np.empty(0, dtype=row)
    return (values[start:end] for start, end in zip([0, *ends], ends, strict=False))


def _stored(values: ArrayLike, row: np.dtype[Any], name: str) -> NDArray[Any]:
    """In the file's type, which must hold whole numbers exactly."""
    given = np.asarray(values)
    if given.shape[1:] != row.shape:
        raise ValueError(f"{name} has rows of shape {given.shape[1:]}, where the run file has {row.shape}")
    with np.errstate(invalid="ignore"):
        stored = np.ascontiguousarray(given, dtype=row.base)
    if row.base.kind != "f" and (changed := stored != given).any():
        raise InstrumentFault(
            f"the counter gave {given[changed][0]} for {name.rpartition('/')[2]}, which is not what the experiment's "
            "atoms and replicas allow, and not what the run file can hold"
        )
    return stored
