"""Noticing that the atoms have gone, for `alerting`: the counts of both gates fall far below what they were.

Pulses move atoms between the gates, but leave their sum. A detector without an s gate, or a sweep of the lab itself,
does change the sum from point to point, so each point is compared with its own earlier visits.
"""

import numpy as np
from numpy.typing import NDArray

from rydlab.store import BlockRecord, Points

# With this many counts expected, chance alone does not halve them.
_TELLING_COUNTS = 200
# Less than this share of the counts may be the background of an s gate that is not used.
_LEAST_S_SHARE = 0.1


class CollapseWatch:
    """`below` is the share of the usual counts under which they have collapsed."""

    def __init__(self, points: Points, below: float) -> None:
        self.is_collapsed = False
        self._below, self._has_slow_axes = below, any(axis.slow for axis in points.axes)
        self._counts, self._shots = np.zeros((2, points.rows))
        """Of each row, while all was well."""
        self._all_counts = self._all_s_counts = self._all_shots = 0.0
        self._unjudged: list[BlockRecord] = []
        self._found = self._expected = 0.0

    def add(self, block: BlockRecord) -> float | None:
        """If the counts have just collapsed, or just recovered: their share of the usual ones."""
        usual = self._usual(block.rows)
        is_known = np.isfinite(usual)
        if self._all_counts < _TELLING_COUNTS or not usual[is_known].any():
            if not self.is_collapsed:
                self._learn(block)
            return None
        self._unjudged.append(block)
        self._found += _counts(block)[is_known].sum()
        self._expected += (usual * _shots(block))[is_known].sum()
        if self._expected < _TELLING_COUNTS:
            return None
        share, was_collapsed = self._found / self._expected, self.is_collapsed
        # Recovery takes more, so that counts near the limit do not raise one alert after another.
        self.is_collapsed = share < self._below * (1.5 if was_collapsed else 1)
        for judged in () if self.is_collapsed else self._unjudged:
            self._learn(judged)
        self._unjudged, self._found, self._expected = [], 0.0, 0.0
        return float(share) if self.is_collapsed != was_collapsed else None

    def _usual(self, rows: NDArray[np.intp]) -> NDArray[np.float64]:
        """Counts for each shot; NaN where that is not known yet."""
        are_rows_alike = not self._has_slow_axes and self._all_s_counts > _LEAST_S_SHARE * self._all_counts
        if are_rows_alike:
            return np.full(len(rows), self._all_counts / self._all_shots)
        return np.asarray(self._counts[rows] / np.where(self._shots[rows] > 0, self._shots[rows], np.nan))

    def _learn(self, block: BlockRecord) -> None:
        counts, shots = _counts(block), _shots(block)
        self._counts[block.rows] += counts
        self._shots[block.rows] += shots
        self._all_counts += counts.sum()
        self._all_shots += shots.sum()
        self._all_s_counts += block.s_counts.sum(dtype=float)


def _counts(block: BlockRecord) -> NDArray[np.float64]:
    return np.asarray(block.p_counts.sum(axis=1, dtype=float) + block.s_counts.sum(axis=1, dtype=float))


def _shots(block: BlockRecord) -> NDArray[np.float64]:
    return np.asarray(np.broadcast_to(block.shots, block.p_counts.shape).sum(axis=1, dtype=float))
