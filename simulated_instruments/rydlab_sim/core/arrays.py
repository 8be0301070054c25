"""Array types, and the array idioms that the core shares."""

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]
Index = NDArray[np.intp]


def unique_rows(table: NDArray) -> tuple[NDArray, Index]:
    """The sorted distinct rows and each row's place among them; many times faster than `np.unique(axis=0)`."""
    if len(table) <= 1 or not table.shape[1]:
        return table[:1], np.zeros(len(table), dtype=np.intp)
    order = np.lexsort(table.T[::-1])
    is_new = np.zeros(len(table), dtype=bool)
    for column in table.T:
        ordered = column[order]
        is_new[1:] |= ordered[1:] != ordered[:-1]
    places = np.empty(len(table), dtype=np.intp)
    places[order] = is_new.cumsum()
    is_new[0] = True
    return table[order[is_new]], places


def numbered(columns: list[NDArray]) -> tuple[Index, Index]:
    """One example of each distinct row of these columns, and each row's place among them."""
    varying = [column for column in columns if (column != column[:1]).any()]
    _, places = unique_rows(np.array(varying, dtype=float).reshape(len(varying), len(columns[0])).T)
    examples = np.zeros(places.max(initial=-1) + 1, dtype=np.intp)
    examples[places] = np.arange(len(places))
    return examples, places


def digest(weights: Any) -> bytes:
    """Names a dense or compressed-row matrix in a cache."""
    parts = [weights] if isinstance(weights, np.ndarray) else [weights.data, weights.indices, weights.indptr]
    return b"".join(hashlib.blake2b(part.data).digest() for part in parts)


def groups(labels: Index) -> Iterator[tuple[int, Index]]:
    """Each distinct label, with the places that have it."""
    order = labels.argsort(kind="stable")
    for chosen in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else ():
        yield int(labels[chosen[0]]), chosen


def chunks(count: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, count, size)]
