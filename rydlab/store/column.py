"""A chunked HDF5 dataset that grows without the HDF5 library, which has no transactions.

Each step leaves a valid file: room is added at the end, and only once it is on the disk does one small write make it
part of the dataset. Nothing ever moves. The structures are those of the HDF5 File Format Specification: version 1
object headers, and the version 1 B-tree that lists a dataset's chunks. The tree has its full depth from the start, so
no node is ever split.
"""

import errno
import struct
from array import array
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from .disk import Disk, Repacked

_CHILDREN, _DEPTH = 64, 4
_UNDEFINED = 2**64 - 1
_NODE_START = struct.Struct("<4sBBHQQ")  # Signature, type, level, children, left and right sibling.
_DATASPACE, _LAYOUT, _FILTERS, _CONTINUATION = 0x01, 0x08, 0x0B, 0x10
_LARGEST_STEP_BYTES = 2**25


class Column:
    """Raises Repacked if the dataset is not as this class leaves it."""

    def __init__(self, disk: Disk, file: h5py.File, path: str, row: np.dtype[Any]) -> None:
        dataset = file[path]
        if (dataset.dtype, dataset.shape[1:]) != (row.base, row.shape) or (dataset.chunks or (0, 0))[1:] != row.shape:
            raise Repacked(f"another program has rewritten {dataset.name}")
        self._disk, self._name = disk, dataset.name
        self._header_at = file.id.links.get_info(path.encode()).u
        self._row_bytes, self._chunk_rows, self._length = row.itemsize, dataset.chunks[0], len(dataset)
        self._chunk_bytes = self._chunk_rows * self._row_bytes
        key = [("bytes", "<u4"), ("filter_mask", "<u4"), ("first", "<u8", (dataset.ndim + 1,))]
        self._entry = np.dtype([*key, ("child", "<u8")])
        # Rounded up, so that a node's start never straddles two sectors.
        self._node_bytes = -(-(_NODE_START.size + (_CHILDREN + 1) * self._entry.itemsize) // 32) * 32
        self._levels = self._read_tree()
        """The addresses of the chunks, then of the nodes of each level up to the root."""

    @property
    def last_address(self) -> int:
        return max(max(addresses, default=0) for addresses in self._levels)

    def write(self, first_row: int, values: NDArray[Any]) -> None:
        rows = first_row + len(values)
        if rows > len(self._levels[0]) * self._chunk_rows:
            self.reserve(rows + min(rows, _LARGEST_STEP_BYTES // self._row_bytes))
        data, position = values.reshape(-1).view(np.uint8).data, first_row * self._row_bytes
        while data:
            chunk, within = divmod(position, self._chunk_bytes)
            size = min(len(data), self._chunk_bytes - within)
            self._disk.write(self._levels[0][chunk] + within, data[:size])
            data, position = data[size:], position + size

    def set_length(self, rows: int) -> None:
        if rows != self._length:
            self._disk.write(self._find_fields()[0], rows.to_bytes(8, "little"))
            self._length = rows

    def reserve(self, rows: int) -> None:
        old, chunks = self._levels, -(-rows // self._chunk_rows)
        if chunks <= len(old[0]):
            return
        if chunks > _CHILDREN**_DEPTH:
            raise OSError(errno.EFBIG, f"{self._name} has reached its largest size")
        sizes = [self._chunk_bytes] + [self._node_bytes] * _DEPTH
        added = [-(-chunks // _CHILDREN**level) - len(addresses) for level, addresses in enumerate(old)]
        free = self._disk.allocate(sum(size * count for size, count in zip(sizes, added, strict=True)))
        levels = [array("Q", addresses) for addresses in old]
        for level in reversed(range(_DEPTH + 1)):
            levels[level].extend(range(free, free + added[level] * sizes[level], sizes[level]))
            free += added[level] * sizes[level]
        links = []
        for level in range(1, _DEPTH + 1):
            for index in range(max(0, len(old[level]) - 1), len(levels[level])):
                address, (start, entries) = levels[level][index], self._node(levels, level, index)
                if index < len(old[level]):
                    # Its new children lie beyond its count, so they mean nothing yet.
                    self._disk.write(address + len(start), entries)
                    links.append((address, start))
                else:
                    self._disk.write(address, start + entries)
        if not old[_DEPTH]:
            links.append((self._find_fields()[1], levels[_DEPTH].tobytes()))
        self._disk.barrier()
        for address, data in links:
            self._disk.write(address, data)
        self._levels = levels

    def _node(self, levels: list["array[int]"], level: int, index: int) -> tuple[bytes, bytes]:
        children = levels[level - 1][index * _CHILDREN : (index + 1) * _CHILDREN]
        nodes = levels[level]
        left, right = (nodes[at] if 0 <= at < len(nodes) else _UNDEFINED for at in (index - 1, index + 1))
        entries = np.zeros(_CHILDREN + 1, dtype=self._entry)
        entries["bytes"], entries["first"][:, 0] = self._chunk_bytes, self._first_rows(level, index)
        entries["child"][: len(children)] = children
        return _NODE_START.pack(b"TREE", 1, level - 1, len(children), left, right), entries.tobytes()

    def _first_rows(self, level: int, index: int) -> NDArray[np.int64]:
        """Where each child of a node begins, and where the last one ends."""
        return (index * _CHILDREN + np.arange(_CHILDREN + 1)) * (_CHILDREN ** (level - 1) * self._chunk_rows)

    def _read_tree(self) -> list["array[int]"]:
        levels = [array("Q") for _ in range(_DEPTH + 1)]
        if (root := int.from_bytes(self._disk.read(self._find_fields()[1], 8), "little")) != _UNDEFINED:
            levels[_DEPTH].append(root)
        for level in range(_DEPTH, 0, -1):
            for index, address in enumerate(levels[level]):
                node = self._disk.read(address, self._node_bytes).ljust(self._node_bytes, b"\0")
                signature, _, stated_level, children, _, _ = _NODE_START.unpack_from(node)
                entries = np.frombuffer(node, self._entry, _CHILDREN + 1, _NODE_START.size)
                regular = (signature, stated_level, len(levels[level - 1])) == (b"TREE", level - 1, index * _CHILDREN)
                if not regular or (entries["first"][:, 0] != self._first_rows(level, index)).any():
                    raise Repacked(f"another program has rewritten {self._name}")
                levels[level - 1].extend(entries["child"][:children].tolist())
        return levels

    def _find_fields(self) -> tuple[int, int]:
        """The addresses of the dataset's length and of its tree's address. A user's new attribute can move them."""
        version, size = struct.unpack("<B7xI", self._disk.read(self._header_at, 12))
        parts, found = [(self._header_at + 16, size)] if version == 1 else [], {}
        for address, size in parts:
            messages, at = self._disk.read(address, size), 0
            while at + 8 <= len(messages):
                kind, length = struct.unpack_from("<HH", messages, at)
                if kind == _CONTINUATION:
                    parts.append(struct.unpack_from("<QQ", messages, at + 8))
                found[kind] = (messages[at + 8 : at + 9], address + at + 8)
                at += 8 + length
        (space_version, space_at), (layout_version, layout_at) = (
            found.get(kind, (b"", 0)) for kind in (_DATASPACE, _LAYOUT)
        )
        if (space_version, layout_version) != (b"\1", b"\3") or _FILTERS in found:
            raise Repacked(f"another program has rewritten {self._name}")
        return space_at + 8, layout_at + 3
