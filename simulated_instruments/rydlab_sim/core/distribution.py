"""What a solver answers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .interactions import P


@dataclass(frozen=True, eq=False)
class Distribution:
    """The joint distribution of one aggregate's p and s counts at the end of a shot."""

    p_atoms: NDArray[np.int64]
    """(outcomes,)"""
    s_atoms: NDArray[np.int64]
    """(outcomes,); without decay, the atoms that are not in p."""
    probabilities: NDArray[np.float64]
    """(..., outcomes)"""

    @property
    def mean_p(self) -> NDArray[np.float64]:
        return self._moment(1)

    @property
    def variance_p(self) -> NDArray[np.float64]:
        variance, mean = self._moment(2), self._moment(1)
        variance -= np.square(mean, out=mean)
        return variance.clip(0.0, np.inf, out=variance)

    def _moment(self, power: int) -> NDArray[np.float64]:
        return np.asarray(np.einsum("...o,o", self.probabilities, self.p_atoms.astype(float) ** power))


@dataclass(frozen=True, eq=False)
class Patterns:
    """The joint distribution of the states of one aggregate's atoms at the end of a shot."""

    sites: NDArray[np.intp]
    """(patterns, atoms): 0 for s, 1 for p and 2 for an atom that has decayed. In counting order, first atom highest."""
    probabilities: NDArray[np.float64]
    """(..., patterns)"""

    @property
    def site_p(self) -> NDArray[np.float64]:
        """(..., atoms)"""
        return self.probabilities @ (self.sites == P)
