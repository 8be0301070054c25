"""What a solver answers."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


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
