"""From the `tally` of a gated counter to means and their variances, for the `measurement` that labels them.

Independent atoms would scatter binomially. Interacting atoms do not, and a lab adds noise of its own, so the scatter
between a point's visits says by which factor, the *dispersion*, the true variance differs from the binomial one.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .correction import Correction, Gains
from .layout import Layout
from .tally import Sums

Real = NDArray[np.float64]

# Fewer p atoms than this, or fewer others, scatter between the visits in the same way whatever their correlation.
_FEWEST_TELLING_COUNTS = 3


class Typical(NamedTuple):
    """What all points together say of one point's dispersion."""

    dispersion: float | Real
    worth: float
    """In visits of that point: many if the points agree, few if they differ."""


class Counted:
    """A stretch of rows. A large run is worked through in stretches, since each needs a dozen arrays of its size."""

    def __init__(self, sums: Sums, layout: Layout, correction: Correction | None) -> None:
        self._sums, self._layout, self._correction = sums, layout, correction
        self._shots = np.where(sums.shots > 0, sums.shots, np.nan)

    @cached_property
    def means(self) -> Real:
        """(rows, sets): p atoms per aggregate and shot."""
        return self._correction.mean_p(self._p, self._s) if self._correction else self._p / self._layout.replicas

    def saturated(self) -> int:
        return self._correction.saturated(self._p, self._shots) if self._correction else 0

    def point_variances(self, typical: Typical) -> Real:
        """(rows, sets): of `means`."""
        freedom, dispersion = self.dispersions()
        dispersion = (freedom * dispersion + typical.worth * typical.dispersion) / (freedom + typical.worth)
        # Laplace's rule: n shots without a p atom show only that the chance is about 1/n or less, not that it is zero.
        p = self._atoms * (self._sums.counts[:, 0] + 1) / (self._shots * self._atoms + 2)
        return np.asarray(dispersion * self._binomial_variances(p))

    def signal_variances(self, pathway: str, weights: NDArray[np.complex128]) -> Real:
        """(rows,): the scatter between the visits, with the binomial variance as one more visit's worth."""
        sums, binomial = self._sums, self._binomial_variances(self._p) @ np.abs(weights) ** 2
        if pathway not in sums.weights:
            scatter = self._cycled_dispersion(weights) * binomial
            return np.asarray((scatter + binomial) / (sums.repeats + 1))
        own, *with_s = sums.scatter[:, list(sums.weights).index(pathway)].T
        scatter = self._row_gain**2 * own
        if with_s and self._gains and self._gains.s is not None:
            s_gain = self._gains.s[:, 0]
            scatter = (scatter + 2 * self._row_gain * s_gain * with_s[0] + s_gain**2 * with_s[1]).clip(0, None)
        return np.asarray((scatter / self._shots[:, 0] + binomial) / (sums.repeats + 1))

    def dispersions(self) -> tuple[Real, Real]:
        """(rows, sets): the degrees of freedom of each point's own dispersion, and that dispersion; or zeros."""
        rarer_counts = np.minimum(self._p, self._atoms - self._p) * self._shots
        freedom = np.where(rarer_counts >= _FEWEST_TELLING_COUNTS, self._sums.repeats[:, None], 0.0)
        expected = freedom * self._p * (1 - self._p / self._atoms)
        return freedom, np.divide(self._sums.point_scatter, expected, np.zeros(freedom.shape), where=freedom > 0)

    def _cycled_dispersion(self, weights: NDArray[np.complex128]) -> Real:
        """(rows,), times its degrees of freedom. What moves all phase sets alike cancels if the weights do."""
        sums, sets = self._sums, self._layout.sets
        scatter = sums.point_scatter.sum(axis=1, dtype=float)
        if sets > 1 and abs(weights.sum()) < 1e-9:
            scatter = (scatter - sets * sums.common_scatter).clip(0, None) * sets / (sets - 1)
        binomial = (self._p * (1 - self._p / self._atoms)).sum(axis=1)
        return np.asarray(np.divide(scatter, binomial, np.zeros(len(scatter)), where=binomial > 0))

    def _binomial_variances(self, p: Real) -> Real:
        """Of `means`, if each atom were counted by itself, with this p count per shot."""
        atoms, gains = self._atoms, self._gains
        p_gain = gains.p if gains else self._row_gain
        variances = p_gain**2 * p * (1 - p / atoms)
        if gains and gains.s is not None:
            variances += gains.s * self._s * (gains.s * (1 - self._s / atoms) - 2 * p_gain * p / atoms)
        return np.asarray(variances / (self._shots - np.minimum(1 / atoms, self._shots / 2)))

    @cached_property
    def _p(self) -> Real:
        """Per shot."""
        return self._sums.counts[:, 0] / self._shots

    @cached_property
    def _s(self) -> Real:
        return self._sums.counts[:, 1] / self._shots

    @cached_property
    def _atoms(self) -> Real:
        # More ions than atoms means that the lab has more replicas than it declared.
        return np.maximum(self._layout.atoms * self._layout.replicas, self._p + self._s)

    @cached_property
    def _gains(self) -> Gains | None:
        return self._correction.gains(self._p, self.means) if self._correction else None

    @cached_property
    def _row_gain(self) -> Real | float:
        """The rms of a row's gains for the p gate, each weighted like its point's noise."""
        if not self._gains:
            return 1 / self._layout.replicas
        weights = self._p + 1e-12
        return np.asarray(np.sqrt((weights * self._gains.p**2).sum(axis=1) / weights.sum(axis=1)))


def typical_dispersion(stretches: Iterable[tuple[Real, Real]]) -> Typical | None:
    """Ten visits give a variance only to 50%, so each point borrows from the others. None if none was visited twice.

    Each stretch is as `Counted.dispersions` gives it.
    """
    totals = np.zeros(4)
    for freedom, dispersion in stretches:
        totals += np.array([np.count_nonzero(freedom), *(np.sum(freedom * dispersion**power) for power in range(3))])
    points, all_freedom, first, second = totals.tolist()
    if not points:
        return None
    # The binomial value counts as one more visit, so that a few equal counts never give an error of zero.
    mean = (first + 1) / (all_freedom + 1)
    spread = (second - 2 * mean * first) / mean**2 + all_freedom
    # Chance alone adds 2 to the spread for each point. The rest is how much the true dispersions differ.
    relative_variance = (spread - 2 * points) / (all_freedom + 2 * points)
    return Typical(mean, 2 / max(relative_variance, 2 / all_freedom))
