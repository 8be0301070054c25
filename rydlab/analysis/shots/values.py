"""The value of a quantity in one trial, such that its mean over the trials is free of the detector's errors.

These are functions of plain arrays. `estimators` chooses among them.
"""

import math
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from rydlab.analysis.correction import Gate
from rydlab.analysis.observables import Observable, Quantity

Real = NDArray[np.float64]

SITE_PRODUCTS = "site products"
# No ion stands for more than ten, however full the gate.
_LEAST_FREE_SHARE = 0.1
# Without dead time, the series that undoes dark counts ends by itself.
_MORE_TERMS = 3


def of_sites(sites: Real, quantity: Quantity) -> Real:
    """From each atom's p value, (entries, atoms).

    A camera errs at each site by itself. So corrected sites can be multiplied, as long as none is taken twice.
    """
    if isinstance(quantity, Observable):
        return quantity.of_sites(sites)[:, None]
    if quantity == "pattern":
        return reduce(outer, np.stack([1 - sites.T, sites.T], axis=-1))
    if quantity == SITE_PRODUCTS:
        return np.hstack([outer(sites, sites), outer(sites**2, sites), outer(sites**2, sites**2)])
    if quantity == "site":
        return sites
    numbers = np.eye(1, sites.shape[1] + 1)
    for site in sites.T[:, :, None]:
        numbers = numbers * (1 - site) + np.roll(numbers, 1, axis=1) * site
    return numbers


def ion_binomials(ions: NDArray[np.intp], gate: Gate, alive: Real, order: int) -> Real:
    """(entries, order + 1): unbiased values of C(n, 0), C(n, 1), … for the n p atoms of a whole shot.

    Their means are the coefficients of the mean of (1 + z)ⁿ, on which each flaw acts simply, and is undone in turn.
    """
    # Dead time: an ion that finds j counted ones was lost with the chance 2·loss·j, and so stands for more than one.
    terms = order + _MORE_TERMS * bool(gate.loss) if gate.background else 0
    by_ions = np.zeros((int(ions.max(initial=0)) + 1 + terms, order + 1))
    by_ions[:, 0] = 1
    worth = 1 / np.maximum(1 - 2 * gate.loss * np.arange(len(by_ions) - 1), _LEAST_FREE_SHARE)
    for power in range(1, order + 1):
        by_ions[1:, power] = np.cumsum(worth * by_ions[:-1, power - 1])
    # Dark counts are spread over the gate, and hide next to nothing. On average they apply exp(background·Δ) to any
    # function of the count, where Δ is its change with one more.
    kept = len(by_ions) - terms
    undone = (
        (-gate.background) ** n / math.factorial(n) * np.diff(by_ions, n, axis=0)[:kept] for n in range(terms + 1)
    )
    counted = np.sum(list(undone), axis=0)[ions]
    # Each atom, p or s, is counted with the chance from_s; a p atom's is higher by the contrast.
    binomials = counted.copy()
    for lower in range(min(order, gate.atoms) if gate.from_s else 0):
        for others in range(1, order - lower + 1):
            ways = math.comb(gate.atoms - lower, others)
            binomials[:, lower + others] += ways * (-gate.from_s * alive) ** others * counted[:, lower]
    return np.asarray(binomials / (gate.from_p - gate.from_s) ** np.arange(order + 1))


def numbers_from_binomials(atoms: int) -> Real:
    """The matrix that turns the means of C(n, 0), C(n, 1), … into the probabilities of n = 0, 1, …"""
    counts = range(atoms + 1)
    return np.array([[(-1) ** (order + n) * math.comb(order, n) for n in counts] for order in counts], dtype=float)


def outer(left: Real, right: Real) -> Real:
    """Every product of a number on the left with one on the right, entry by entry."""
    return (left[:, :, None] * right[:, None]).reshape(len(left), -1)
