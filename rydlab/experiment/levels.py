"""Names of atomic states, such as 43P3/2,1/2, and the rules that need no atomic data. `atomic` has the numbers."""

import re
from fractions import Fraction
from typing import NamedTuple

from scipy.constants import physical_constants

from rydlab.inputs.tables import suggestion

SPECIES = {
    "Li6": "Lithium6",
    "Li7": "Lithium7",
    "Na23": "Sodium",
    "K39": "Potassium39",
    "K40": "Potassium40",
    "K41": "Potassium41",
    "Rb85": "Rubidium85",
    "Rb87": "Rubidium87",
    "Cs133": "Caesium",
}
"""Each with the name of its class in ARC."""
MASSES_U = {
    "Li6": 6.01512,
    "Li7": 7.01600,
    "Na23": 22.98977,
    "K39": 38.96371,
    "K40": 39.96400,
    "K41": 40.96183,
    "Rb85": 84.91179,
    "Rb87": 86.90918,
    "Cs133": 132.90545,
}
LOWEST_N, HIGHEST_N = 15, 150

_LETTERS = "SPDFGHI"
_NAME = re.compile(r"(\d{1,3}) ?([A-Z])_?(\d+)/2 ?, ?(?:M_?J? ?= ?)?([-+]?\d+)/2")
_ONLY_ISOTOPES = {"na": "Na23", "cs": "Cs133"}
_BOHR_MHZ_PER_GAUSS = physical_constants["Bohr magneton in Hz/T"][0] * 1e-10
_SPIN_G = -physical_constants["electron g factor"][0]


class Level(NamedTuple):
    """One sublevel of an alkali atom's fine structure. In a Rydberg state the nucleus hardly matters."""

    n: int
    orbital: int
    j: float
    m: float

    def __str__(self) -> str:
        return f"{self.n}{_LETTERS[self.orbital]}{Fraction(self.j)},{Fraction(self.m)}"

    def zeeman_mhz(self, field_gauss: float) -> float:
        """To first order in a field along the quantisation axis."""
        j_squared, l_squared = self.j * (self.j + 1), self.orbital * (self.orbital + 1)
        lande = 1 + (_SPIN_G - 1) * (j_squared - l_squared + 0.75) / (2 * j_squared)
        return float(lande * self.m * _BOHR_MHZ_PER_GAUSS * field_gauss)


def sublevels(n: int, orbital: int) -> list[Level]:
    """Of both fine-structure levels."""
    momenta = [j for j in (orbital - 0.5, orbital + 0.5) if j > 0]
    return [Level(n, orbital, j, step - j) for j in momenta for step in range(round(2 * j) + 1)]


def parse_level(name: str) -> Level:
    """Raises `ValueError` with a clause that says what is wrong."""
    found = _NAME.fullmatch(name.strip().upper().replace("−", "-"))
    if not found or found[2] not in _LETTERS:
        raise ValueError("is no state; write n, the letter of l, j, a comma and m, as in 43P3/2,-1/2")
    level = Level(int(found[1]), _LETTERS.index(found[2]), int(found[3]) / 2, int(found[4]) / 2)
    if not LOWEST_N <= level.n <= HIGHEST_N:
        raise ValueError(f"has n = {level.n}; Rydberg states from n = {LOWEST_N} to {HIGHEST_N} are known")
    if abs(level.j - level.orbital) != 0.5:
        raise ValueError(f"does not exist: j must be l ± 1/2, and {found[2]} is l = {level.orbital}")
    if level not in sublevels(level.n, level.orbital):
        raise ValueError("does not exist: m must be one of -j, -j + 1, ..., j")
    return level


def parse_species(name: str) -> str:
    """Rb87, rb-87 and 87Rb are the same."""
    letters, digits = ("".join(re.findall(kind, name.lower())) for kind in ("[a-z]", r"\d"))
    known = {species.lower(): species for species in SPECIES} | _ONLY_ISOTOPES
    if letters + digits not in known:
        raise ValueError(f"is not a known species; {suggestion(name, SPECIES)}")
    return known[letters + digits]


def broken_rule(one: Level, other: Level) -> str | None:
    """Why no electric dipole joins the two, if none does."""
    if abs(one.orbital - other.orbital) != 1:
        return f"l must change by 1 (Δl = ±1), but it changes by {abs(one.orbital - other.orbital)}"
    for name, change in (("j", one.j - other.j), ("m", one.m - other.m)):
        if abs(change) > 1:
            return f"{name} may change by at most 1 (Δ{name} = 0, ±1), but it changes by {abs(change):g}"
    return None
