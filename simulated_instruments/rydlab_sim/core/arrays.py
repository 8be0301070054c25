"""Array types, and the two array idioms that the core shares."""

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


def chunks(count: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, count, size)]
