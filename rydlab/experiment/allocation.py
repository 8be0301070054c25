"""The tables that give grid rows unequal shots, or none.

A run is resumed by deriving its shots again, perhaps years later and on another computer. So these results must never
change, and use only raw random bits and arithmetic whose every digit is fixed by a standard.
"""

from decimal import Context, Decimal
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from rydlab.inputs.tables import Number, Table, Whole
from rydlab_sequences import cell_widths

_POWERS_OF_TEN = 10 ** np.arange(19, dtype=np.int64)


class Allocation(Table):
    """Shots in proportion to each point's weight in a spectrum with a Gaussian window."""

    window_width: Annotated[Number, Field(ge=0.01, le=100)] = 0.3
    floor: Annotated[Number, Field(ge=0, le=1)] = 0.001

    def shots(self, tau_us: NDArray[np.float64], t_prime_us: NDArray[np.float64], most: int) -> NDArray[np.int64]:
        """(τ, t′): at least one shot, and `most` for the heaviest point, rounded to few distinct values."""
        sigma_us = self.window_width * (max(tau_us.max(), t_prime_us.max()) or 1.0)
        weights = np.outer(*(_gaussian(axis / sigma_us) * cell_widths(axis) for axis in (tau_us, t_prime_us)))
        shares = weights / weights.max() if weights.max() else np.ones_like(weights)
        wanted = np.maximum(most * np.maximum(shares, self.floor), 1)
        # One significant digit, but two in the top decade, where most of the shots are.
        decades = np.searchsorted(_POWERS_OF_TEN, wanted, side="right") - 1
        units = _POWERS_OF_TEN[np.minimum(decades, max(len(str(most)) - 2, 0))]
        return np.minimum(np.rint(wanted / units).astype(np.int64) * units, most)


def _gaussian(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The last digit of NumPy's exp depends on the processor; that of the decimal module's does not."""
    context = Context(prec=20, rounding="ROUND_HALF_EVEN", Emin=-999, Emax=999, traps=[])
    return np.array([float(context.exp(Decimal.from_float(-value * value))) for value in values.tolist()])


class Sparse(Table):
    """A Poisson-gap schedule: a share of the (τ, t′) pairs, the same at every waiting time."""

    share: Annotated[Number, Field(gt=0, le=1)]
    seed: Annotated[Whole, Field(ge=0, le=2**63 - 1)] = 0

    def measured(self, tau_us: NDArray[np.float64], t_prime_us: NDArray[np.float64]) -> NDArray[np.bool_]:
        """(τ, t′). The gaps lie along a path that zigzags from the shortest delays to the longest."""
        ranks = (np.argsort(np.argsort(axis)) for axis in (tau_us, t_prime_us))
        first, second = (rank.ravel() for rank in np.meshgrid(*ranks, indexing="ij"))
        diagonal = first + second
        path = np.lexsort((np.where(diagonal % 2, first, second), diagonal))
        kept = max(1, round(self.share * len(path)))
        # Poisson gaps with a given sum are multinomial. Their mean rises like a quarter of a sine wave.
        along = np.arange(1, kept + 1) / kept
        edges = np.cumsum(along * (2 - along))
        draws = (np.random.PCG64(self.seed).random_raw(len(path) - kept) >> np.uint64(11)) / 2.0**53
        gaps = np.bincount(np.searchsorted(edges, draws * edges[-1]), minlength=kept)
        measured = np.zeros(len(path), dtype=bool)
        measured[path[np.arange(kept) + np.cumsum(gaps) - gaps]] = True
        return measured.reshape(len(tau_us), len(t_prime_us))
