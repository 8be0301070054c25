"""Everything that decides how the atoms evolve, except the microwave pulses."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers import Arrangement, EitLight


@dataclass(frozen=True)
class Medium:
    """What the atoms are: the part of an experiment that no instrument sets."""

    c3_mhz_um3: float = 0.0
    axis: tuple[float, ...] = (0.0, 0.0, 1.0)
    """The quantisation axis, of any length."""
    couplings_mhz: tuple[tuple[float, ...], ...] | None = None
    """Replaces the dipole formula. A diagonal entry shifts that atom's transition."""
    c6_rs_mhz_um6: float = 0.0
    c4_rp_mhz_um4: float = 0.0
    c6_rp_mhz_um6: float = 0.0
    decay_mhz: float = 0.0
    model: Literal["effective", "full"] = "effective"
    lifetime_us: float | None = None
    """Of an aggregate atom, in s and p alike. A decayed atom is gone: it neither interacts nor is counted."""
    jitter_um: float = 0.0
    """The standard deviation, along x and along y, of every atom's new offset in every shot."""
    dephasing_scale: float = 1.0
    """Multiplies the real, damping part of the effective model's dissipator, and leaves its shifts."""


@dataclass(frozen=True, eq=False)
class Scene:
    medium: Medium
    arrangement: Arrangement
    light: EitLight
    detuning_mhz: float = 0.0
    """Microwave frequency minus the bare s → p frequency."""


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
