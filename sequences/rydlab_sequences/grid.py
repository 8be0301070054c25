"""Delay grids."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, eq=False)
class DelayGrid:
    """Every combination of the delays on its axes: one axis for each gap between pulses, in the order played."""

    axes_us: tuple[NDArray[np.float64], ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes_us)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def delays_us(self, indices: ArrayLike | None = None) -> NDArray[np.float64]:
        """The (rows, axes) delays at these flat, C-ordered indices; by default the whole grid."""
        flat = np.arange(self.size) if indices is None else np.asarray(indices, dtype=np.intp)
        if not self.axes_us:
            return np.empty((len(flat), 0))
        positions = np.unravel_index(flat, self.shape)
        return np.stack([axis[at] for axis, at in zip(self.axes_us, positions, strict=True)], axis=1)
