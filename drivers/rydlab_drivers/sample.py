"""What the instruments act on, as plain data: an experiment describes it, and a simulated lab is filled with it."""

from dataclasses import dataclass
from typing import Literal

from .roles import Arrangement, EitLight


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


@dataclass(frozen=True, eq=False)
class Scene:
    """Everything that decides how the atoms evolve, except the microwave pulses."""

    medium: Medium
    arrangement: Arrangement
    light: EitLight
    detuning_mhz: float = 0.0
    """Microwave frequency minus the bare s → p frequency."""


@dataclass(frozen=True)
class Sample:
    """All that a simulated lab is told beforehand. The rest it learns from its instruments."""

    medium: Medium
    transition_ghz: float
    replicas: int = 1
    p_below_s: bool = False
    """Then the atoms see every phase and detuning of the instruments with the opposite sign."""
