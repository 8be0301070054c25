"""The two outcomes that are no plain mean over the trials, but functions of several means that `moments` gives.

Each comes with its variances, from how the function changes with those means.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .moments import Sampled
from .values import numbers_from_binomials

Real = NDArray[np.float64]

_TINY = 1e-30


def correlations(sites: Sampled, products: Sampled) -> tuple[Real, Real]:
    """(rows, sets, atoms, atoms): ⟨nᵢnⱼ⟩ − ⟨nᵢ⟩⟨nⱼ⟩ without bias, and its variance. NaN with fewer than two trials."""
    atoms, trials = sites.means.shape[2], np.where(sites.trials > 1, sites.trials, np.nan)[..., None, None]
    both, one_squared, both_squared = np.moveaxis(products.means.reshape(*sites.trials.shape, 3, atoms, atoms), 2, 0)
    mean, square = sites.means[..., None], np.diagonal(both, axis1=2, axis2=3)[..., None]
    other_mean = mean.swapaxes(2, 3)
    covariance = both - mean * other_mean
    # The mean of (nᵢ − ⟨nᵢ⟩)²(nⱼ − ⟨nⱼ⟩)², multiplied out.
    one_way = square * other_mean**2 - 2 * one_squared * other_mean
    fourth = both_squared + one_way + one_way.swapaxes(2, 3) + mean * other_mean * (4 * both - 3 * mean * other_mean)
    values, variances = covariance * trials / (trials - 1), (fourth - covariance**2) / (trials - 1)
    # An atom's n² is its n, but the square of a corrected value is not.
    mean_variance, is_same = (square - mean**2) / (trials - 1), np.eye(atoms, dtype=bool)
    values = np.where(is_same, mean * (1 - mean) + mean_variance, values)
    variances = np.where(is_same, (1 - 2 * mean) ** 2 * mean_variance + 2 * mean_variance**2, variances)
    return values, np.maximum(variances, 1 / (trials + 2) ** 2)


def numbers_of_one_replica(products: Sampled, pairs: Sampled, atoms: int, replicas: int) -> tuple[Real, Real]:
    """(rows, sets, atoms + 1): the probability of each number of p atoms, from the ions of all replicas; its variance.

    The mean of (1 + z)ⁿ over a whole shot is that of one replica to the power of their number.
    """
    second = products.means.reshape(*products.trials.shape, atoms + 1, atoms + 1)
    binomials, trials = second[..., 0], np.where(products.trials > 1, products.trials, np.nan)[..., None]
    covariance = second - binomials[..., None] * binomials[..., None, :]
    one, to_numbers = _root(binomials, replicas), numbers_from_binomials(atoms)
    if atoms > 1:
        one[..., 2] = pairs.means[..., 0]
    # An imaginary step gives a derivative without rounding errors.
    steps = 1j * _TINY * np.eye(atoms + 1)
    slopes = np.stack([_root(binomials + step, replicas).imag / _TINY for step in steps], axis=2) @ to_numbers
    variances = (slopes * (covariance @ slopes)).sum(axis=2) / (trials - 1)
    return one @ to_numbers, np.maximum(variances, 1 / (replicas * trials + 2) ** 2)


def _root(series: NDArray[Any], degree: int) -> NDArray[Any]:
    """Of power series along the last axis that begin with 1."""
    root = np.ones_like(series)
    for order in range(1, series.shape[-1]):
        terms = ((k / degree - (order - k)) * series[..., k] * root[..., order - k] for k in range(1, order + 1))
        root[..., order] = sum(terms) / order
    return root
