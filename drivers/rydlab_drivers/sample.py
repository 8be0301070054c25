"""What the instruments act on, as plain data: an experiment describes it, and a simulated lab is filled with it."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .roles import Arrangement, EitLight


@dataclass(frozen=True)
class Motion:
    """Every atom starts in the thermal state of a harmonic trap."""

    temperature_uk: float
    trap_khz: tuple[float, ...]
    """Along x, y and z."""
    mass_u: float
    released: bool = True
    """Whether the traps are off from the start of the sequence."""
    quantum: bool = False
    """If so, only the distance of two aggregate atoms moves, and feels their forces. If not, all atoms fly freely."""
    longest_us: float = 0.0
    """The longest sequence that the quantum states must last for."""
    levels: int | None = None
    """The number of those states, if it is not to follow from `longest_us`."""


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
    c6_ss_mhz_um6: float = 0.0
    """V = +C6/r⁶ for each pair of aggregate atoms that are both in s, at every angle."""
    c6_sp_mhz_um6: float = 0.0
    c6_pp_mhz_um6: float = 0.0
    lifetime_s_us: float | None = None
    """Replaces `lifetime_us` for an atom in s."""
    lifetime_p_us: float | None = None
    aggregate_filling: float = 1.0
    """The chance that a site of the aggregate holds an atom in a shot. A camera sees beforehand whether it does."""
    environment_filling: float = 1.0
    rydberg_share: float = 1.0
    """The chance that such an atom reaches s. One that fails is like one that decays at once."""
    detuning_noise_mhz: float = 0.0
    """The standard deviation from shot to shot. All atoms and pulses of a shot have the same detuning."""
    rabi_noise_share: float = 0.0
    """The same for the Rabi frequency, as a share of it."""
    motion: Motion | None = None

    @property
    def decay_rates_per_us(self) -> tuple[float, float]:
        """Of s and of p."""
        s_us, p_us = (own or self.lifetime_us or np.inf for own in (self.lifetime_s_us, self.lifetime_p_us))
        return 1 / s_us, 1 / p_us

    @property
    def decays(self) -> bool:
        return (self.lifetime_us, self.lifetime_s_us, self.lifetime_p_us) != (None, None, None)

    @property
    def taking_part(self) -> float:
        """The chance that a site of the aggregate starts a shot with an atom in s."""
        return self.aggregate_filling * self.rydberg_share

    @property
    def loses_atoms(self) -> bool:
        """Whether a site can end a shot in neither s nor p."""
        return self.decays or self.taking_part < 1

    @property
    def flies(self) -> bool:
        """Whether the atoms move along classical paths."""
        return self.motion is not None and not self.motion.quantum

    @property
    def varies(self) -> bool:
        """Whether shots differ, so that a result is an average."""
        is_full = self.taking_part == self.environment_filling == 1
        return bool(self.jitter_um or self.detuning_noise_mhz or self.rabi_noise_share or self.flies or not is_full)

    def steady(self) -> "Medium":
        """With every shot alike: fully loaded, and without jitter, noise or flight."""
        full = replace(self, aggregate_filling=1.0, environment_filling=1.0, rydberg_share=1.0)
        quiet = replace(full, jitter_um=0.0, detuning_noise_mhz=0.0, rabi_noise_share=0.0)
        return replace(quiet, motion=None) if self.flies else quiet

    def ideal(self) -> "Medium":
        """Steady, with atoms that neither move nor decay."""
        return replace(self.steady(), lifetime_us=None, lifetime_s_us=None, lifetime_p_us=None, motion=None)

    def extras(self) -> list[str]:
        """The keys and tables of an experiment file that `ideal` takes away."""
        names = [f"aggregate.{name}" for name in ("lifetime_us", "lifetime_s_us", "lifetime_p_us") if vars(self)[name]]
        others = {
            "jitter.sigma_um": self.jitter_um,
            "[loading]": self.taking_part * self.environment_filling < 1,
            "[noise]": self.detuning_noise_mhz or self.rabi_noise_share,
            "[motion]": self.motion,
        }
        return names + [name for name, is_set in others.items() if is_set]


@dataclass(frozen=True, eq=False)
class Scene:
    """Everything that decides how the atoms evolve, except the microwave pulses."""

    medium: Medium
    arrangement: Arrangement
    light: EitLight
    detuning_mhz: float = 0.0
    """Microwave frequency minus the bare s → p frequency."""

    def only(self, is_kept: ArrayLike) -> "Scene":
        """With just those atoms of the aggregate for which `is_kept` is true."""
        kept, medium = np.flatnonzero(is_kept), self.medium
        if (rows := medium.couplings_mhz) is not None and len(kept) < len(self.arrangement.aggregate_um):
            medium = replace(medium, couplings_mhz=tuple(tuple(rows[n][m] for m in kept) for n in kept))
        aggregate_um = np.asarray(self.arrangement.aggregate_um)[kept]
        return replace(self, medium=medium, arrangement=replace(self.arrangement, aggregate_um=aggregate_um))


@dataclass(frozen=True)
class Sample:
    """All that a simulated lab is told beforehand. The rest it learns from its instruments."""

    medium: Medium
    transition_ghz: float
    replicas: int = 1
    p_below_s: bool = False
    """Then the atoms see every phase and detuning of the instruments with the opposite sign."""
