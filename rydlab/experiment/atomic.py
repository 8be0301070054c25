"""The numbers of a pair of named states, from the energies, dipoles and lifetimes of ARC (the extra `atomic`)."""

import math
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import constants

from rydlab.inputs.errors import InputError

from .levels import SPECIES, Level, broken_rule, sublevels

_ATOMIC_DIPOLE = constants.e * constants.value("Bohr radius")
_DIPOLES_MHZ_UM3 = _ATOMIC_DIPOLE**2 / (4 * math.pi * constants.epsilon_0 * constants.h) * 1e12
_NEIGHBOURS_IN_N = 5
_LEVELS_ABOVE_FOR_LIFETIME = 30
# A pair state as close as this exchanges energy, which is C3's part. It has no second-order shift.
_RESONANT_MHZ = 1.0


class PairNumbers(NamedTuple):
    carrier_ghz: float
    p_below_s: bool
    c3_mhz_um3: float
    c6_ss_mhz_um6: float
    c6_sp_mhz_um6: float
    c6_pp_mhz_um6: float
    lifetime_s_us: float
    lifetime_p_us: float
    nearest_sublevel: str
    """The unwanted sublevel that the pair can most easily be driven or coupled to."""
    sublevel_gap_mhz: float
    """How far its transition lies from the carrier."""


@lru_cache(maxsize=64)
def pair_numbers(
    species: str, s: Level, p: Level, field_gauss: float, temperature_k: float, angle_deg: float
) -> PairNumbers:
    """C6 is for atoms whose line makes `angle_deg` with the quantisation axis, without the field."""
    atom = _atom(species)

    def energy_mhz(level: Level) -> float:
        return _energy_mhz(atom, level) + level.zeeman_mhz(field_gauss)

    transition_mhz = energy_mhz(p) - energy_mhz(s)
    if abs(transition_mhz) < _RESONANT_MHZ:
        raise InputError(f"{s} and {p} of {species} have the same energy in ARC's data, so no carrier drives them")
    gaps_mhz = {
        other: abs(energy_mhz(other) - energy_mhz(own))
        for own, partner in ((s, p), (p, s))
        for other in sublevels(own.n, own.orbital)
        if other != own and not broken_rule(other, partner)
    }
    nearest = min(gaps_mhz, key=gaps_mhz.__getitem__)
    # A circular dipole radiates half as strongly along its plane, and with the other sign.
    c3_mhz_um3 = _DIPOLES_MHZ_UM3 * _dipole(atom, s, p) ** 2 * (1 if s.m == p.m else -0.5)
    from_s, from_p = _transitions(atom, s), _transitions(atom, p)

    def lifetime_us(level: Level) -> float:
        return _rounded(1e6 * atom.getStateLifetime(*level[:3], temperature_k, level.n + _LEVELS_ABOVE_FOR_LIFETIME))

    return PairNumbers(
        carrier_ghz=round(abs(transition_mhz) / 1000, 9),
        p_below_s=transition_mhz < 0,
        c3_mhz_um3=_rounded(c3_mhz_um3),
        c6_ss_mhz_um6=_rounded(_c6(from_s, from_s, angle_deg)),
        c6_sp_mhz_um6=_rounded(_c6(from_s, from_p, angle_deg)),
        c6_pp_mhz_um6=_rounded(_c6(from_p, from_p, angle_deg)),
        lifetime_s_us=lifetime_us(s),
        lifetime_p_us=lifetime_us(p),
        nearest_sublevel=str(nearest),
        sublevel_gap_mhz=round(gaps_mhz[nearest], 6),
    )


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")


def _atom(species: str) -> Any:
    import matplotlib

    try:
        # Importing ARC restyles every later figure.
        with matplotlib.rc_context(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import arc
    except ImportError:
        raise InputError(
            "states by name need the package ARC: install rydlab with its extra [atomic], or give the numbers yourself"
        ) from None
    return getattr(arc, SPECIES[species])()


def _energy_mhz(atom: Any, level: Level) -> float:
    return float(atom.getEnergy(*level[:3]) * constants.e / constants.h / 1e6)


def _dipole(atom: Any, one: Level, other: Level) -> float:
    """In e·a0."""
    return float(atom.getDipoleMatrixElement(*one, *other, round(other.m - one.m)))


def _transitions(atom: Any, level: Level) -> NDArray[np.float64]:
    """(3, transitions): to each nearby state, the energy in MHz, the squared dipole, and the change of m."""
    others = [
        other
        for n in range(level.n - _NEIGHBOURS_IN_N, level.n + _NEIGHBOURS_IN_N + 1)
        for orbital in (level.orbital - 1, level.orbital + 1)
        for other in (sublevels(n, orbital) if orbital >= 0 else ())
        if not broken_rule(level, other)
    ]
    own_mhz = _energy_mhz(atom, level)
    rows = [(_energy_mhz(atom, to) - own_mhz, _dipole(atom, level, to) ** 2, to.m - level.m) for to in others]
    return np.array(rows).T


def _c6(first: NDArray[np.float64], second: NDArray[np.float64], angle_deg: float) -> float:
    """The second-order shift of a pair by the dipole interaction. ARC's own refuses a pair of unlike states."""
    cosine, sine = math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))
    by_total_change = np.array([(1 - 3 * cosine**2) / 2, 3 * sine * cosine / math.sqrt(2), 3 * sine**2 / 2])
    angular = by_total_change[np.abs(np.add.outer(first[2], second[2])).round().astype(int)]
    angular[np.outer(first[2] == 0, second[2] == 0)] *= 2
    squared_couplings = np.outer(first[1], second[1]) * (_DIPOLES_MHZ_UM3 * angular) ** 2
    defects_mhz = np.add.outer(first[0], second[0])
    is_apart = np.abs(defects_mhz) > _RESONANT_MHZ
    return float(-(squared_couplings[is_apart] / defects_mhz[is_apart]).sum())
