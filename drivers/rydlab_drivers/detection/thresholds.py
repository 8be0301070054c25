"""Finds the brightness that tells an atom from an empty site, and how often that judgement is right."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr

from rydlab_drivers.errors import LimitError

# One Gaussian that is cut in two gives halves 1.3 summed widths apart, a flat distribution 1.7.
_LEAST_SEPARATION = 1.8
_LEAST_OF_EACH = 10
_MOST_FRAMES = 20_000
_ROUNDS = 30


@dataclass(frozen=True, eq=False)
class Thresholds:
    """Each array has one value for each site. The errors are the tails of two Gaussians fitted to its brightnesses."""

    levels: NDArray[np.float64]
    false_empty: NDArray[np.float64]
    """The chance that an atom is darker than the level."""
    false_atom: NDArray[np.float64]
    """The chance that an empty site is brighter."""
    pooled: NDArray[np.bool_]
    """Where a site's own frames show no two peaks, so that it has the values of all sites together."""

    @property
    def fidelity(self) -> NDArray[np.float64]:
        return 1 - (self.false_empty + self.false_atom) / 2

    def __str__(self) -> str:
        worst = int(self.fidelity.argmin())
        pooled = f"; {self.pooled.sum()} sites show no two peaks and share one threshold" if self.pooled.any() else ""
        return (
            f"thresholds from {self.levels.min():.4g} to {self.levels.max():.4g}; fidelity {self.fidelity.mean():.2%} "
            f"on average, and {self.fidelity[worst]:.2%} at site {worst}, the worst{pooled}"
        )


def find_thresholds(*brightnesses: ArrayLike) -> Thresholds:
    """Each site's threshold and fidelity, from arrays of `brightnesses` (..., sites), such as before and after.

    Of many frames, 20,000 are used. Raises `LimitError` if they show no dark and bright peak, even with all sites
    together.
    """
    frames = np.concatenate([_thinned(np.reshape(part, (-1, np.shape(part)[-1]))) for part in brightnesses])
    found = [_two_peaks(site, _LEAST_OF_EACH) for site in np.asarray(frames.T, dtype=float)]
    pooled = np.array([one is None for one in found])
    shared = _two_peaks(_thinned(frames.ravel()).astype(float), 2) if pooled.any() else None
    if pooled.any() and shared is None:
        raise LimitError(
            f"the brightnesses of site {pooled.argmax()} show no dark and bright peak in {len(frames)} frames, nor do "
            "those of all sites together, so no threshold can be found. Give the camera's thresholds"
        )
    levels, false_empty, false_atom = np.array([one or shared for one in found]).T
    return Thresholds(levels, false_empty, false_atom, pooled)


def _thinned(values: NDArray[Any]) -> NDArray[Any]:
    if len(values) <= _MOST_FRAMES:
        return values
    # A regular stride could fall in step with the sites or the phase cycle.
    return values[np.random.default_rng(0).choice(len(values), _MOST_FRAMES, replace=False)]


def _two_peaks(values: NDArray[np.float64], least: int) -> tuple[float, float, float] | None:
    """The level at which the two errors have their least sum, and those errors."""
    if len(values) < 2 * least or not np.ptp(values):
        return None
    # A cosmic ray must not become the bright peak.
    ordered = np.sort(values)
    spared = max(least - 1, len(values) // 1000)
    low, high = ordered[spared], ordered[-1 - spared]
    values = ordered[(ordered >= low - (high - low)) & (ordered <= high + (high - low))]
    if low == high:
        return None
    bright = (values > _best_cut(values)).astype(float)
    for _ in range(_ROUNDS):
        weights = np.stack([1 - bright, bright])
        sizes = weights.sum(axis=1)
        if sizes.min() < least - 0.5:
            return None
        means = weights @ values / sizes
        widths = np.sqrt((weights * (values - means[:, None]) ** 2).sum(axis=1) / sizes).clip(1e-3 * (high - low))
        dark_log, bright_log = np.log(sizes / widths)[:, None] - ((values - means[:, None]) / widths[:, None]) ** 2 / 2
        before, bright = bright, (1 + np.tanh((bright_log - dark_log) / 2)) / 2
        if np.abs(bright - before).max() < 1e-3:
            break
    # Few values fall into two groups by chance.
    if means[1] - means[0] < _LEAST_SEPARATION * (1 + 10 / len(values) + 1 / sizes.min()) * widths.sum():
        return None
    levels = np.linspace(means[0], means[1], 401)
    false_empty, false_atom = ndtr((levels - means[1]) / widths[1]), ndtr((means[0] - levels) / widths[0])
    errors = false_empty + false_atom
    best = int(np.median(np.flatnonzero(errors == errors.min())))
    return float(levels[best]), float(false_empty[best]), float(false_atom[best])


def _best_cut(ordered: NDArray[np.float64]) -> float:
    """Otsu's: the cut with the most variance between its two sides."""
    below = np.arange(1.0, len(ordered))
    between = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (below * below[::-1])
    return float(ordered[between.argmax()])
