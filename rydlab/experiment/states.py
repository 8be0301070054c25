"""The `[states]` table, which names the atoms' two states and fills in the numbers that the other tables leave out.

What it filled in stays in the experiment, so a run file opens and resumes without ARC.
"""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidationError, model_validator

from rydlab.inputs.errors import InputError
from rydlab.inputs.problems import explain
from rydlab.inputs.tables import KeyProblem, Number, Table, lower_keys

from .atoms import Aggregate
from .levels import broken_rule, parse_level, parse_species

_FILLED_KEYS = {
    "pulses": ("carrier_ghz", "p_below_s"),
    "aggregate": ("c3_mhz_um3", "c6_ss_mhz_um6", "c6_sp_mhz_um6", "c6_pp_mhz_um6", "lifetime_s_us", "lifetime_p_us"),
}
# A sublevel this many couplings away still shifts a peak by a tenth of the coupling or so.
_COUPLINGS_AWAY = 5

LevelName = Annotated[str, AfterValidator(lambda name: str(parse_level(name)))]


class Resolved(Table):
    """What ARC said, and to which question."""

    question: str
    nearest_sublevel: str
    sublevel_gap_mhz: Number
    filled: dict[str, bool | float]
    """The dotted keys that were left out, with the values that they got."""


class States(Table):
    species: Annotated[str, AfterValidator(parse_species)]
    s: LevelName
    p: LevelName
    field_gauss: Annotated[Number, Field(ge=-1000, le=1000)] = 0.0
    temperature_k: Annotated[Number, Field(ge=0, le=1000)] = 300.0
    resolved: Resolved | None = None

    @model_validator(mode="after")
    def _dipole_coupled(self) -> Self:
        if rule := broken_rule(parse_level(self.s), parse_level(self.p)):
            raise KeyProblem("p", f"cannot be reached from {self.s}, since the transition is forbidden: {rule}")
        return self

    def numbers(self, angle_deg: float = 90.0) -> dict[str, Any]:
        """By the names of the experiment's keys. Raises `InputError` without ARC."""
        from .atomic import pair_numbers

        levels = parse_level(self.s), parse_level(self.p)
        return pair_numbers(self.species, *levels, self.field_gauss, self.temperature_k, angle_deg)._asdict()

    def sublevel_concern(self, drive_mhz: float, coupling_mhz: float) -> str | None:
        """`drive_mhz` is how far from the carrier the pulses act, and `coupling_mhz` the strongest of a pair."""
        reach_mhz, cause = max((drive_mhz, "pulses"), (_COUPLINGS_AWAY * coupling_mhz, "couplings"))
        if not self.resolved or (gap_mhz := self.resolved.sublevel_gap_mhz) >= reach_mhz:
            return None
        return (
            f"Sublevels: at {self.field_gauss:g} G, {self.resolved.nearest_sublevel} lies {gap_mhz:.3g} MHz from the "
            f"chosen states, within the {reach_mhz:.3g} MHz that the {cause} reach. rydlab's two-level atoms leave it "
            "out. Raise states.field_gauss."
        )


def with_states_resolved(data: Any) -> Any:
    """An experiment's tables, with the numbers of its `[states]` wherever it gives none of its own."""
    if not isinstance(data, dict) or not isinstance((data := lower_keys(data)).get("states"), dict):
        return data
    if not all(isinstance(data.get(name, {}), dict) for name in _FILLED_KEYS):
        return data
    tables = {name: lower_keys(data.get(name, {})) for name in _FILLED_KEYS}
    try:
        states, angle_deg = States.model_validate(data["states"]), _closest_pairs_angle_deg(tables["aggregate"])
    except ValidationError as error:
        raise _blame(error) from None
    surroundings = f"{states.field_gauss:.10g} G {states.temperature_k:g} K {angle_deg:g} deg"
    question = f"{states.species} {states.s} {states.p} {surroundings}"
    if states.resolved:
        is_overruled = "lifetime_us" in tables["aggregate"] and "aggregate.lifetime_s_us" in states.resolved.filled
        if states.resolved.question == question and not _left_out(tables) and not is_overruled:
            return data
        for key, value in states.resolved.filled.items():
            name, _, leaf = key.partition(".")
            if tables.get(name, {}).get(leaf) == value:
                del tables[name][leaf]
    try:
        numbers = states.numbers(angle_deg)
    except InputError as error:
        raise KeyProblem("states", f"cannot be looked up: {error}") from None
    filled = {}
    for name, key in _left_out(tables):
        tables[name][key] = filled[f"{name}.{key}"] = numbers[key]
    resolved = {key: numbers[key] for key in ("nearest_sublevel", "sublevel_gap_mhz")}
    resolved |= {"question": question, "filled": filled}
    return data | tables | {"states": states.model_dump() | {"resolved": resolved}}


def _left_out(tables: dict[str, dict[str, Any]]) -> list[tuple[str, str]]:
    absent = [(name, key) for name, keys in _FILLED_KEYS.items() for key in keys if tables[name].get(key) is None]
    return [(name, key) for name, key in absent if not (key.startswith("lifetime") and "lifetime_us" in tables[name])]


def _blame(error: ValidationError) -> KeyProblem:
    found = explain(error, {}, "", "states" if error.title == States.__name__ else "aggregate")
    return KeyProblem(found.key.replace("[", ".").replace("]", ""), found.problem)


def _closest_pairs_angle_deg(aggregate: dict[str, Any]) -> float:
    """rydlab's C6 has no angle, so it takes that of the pair that feels it most."""
    geometry = {key: aggregate[key] for key in ("positions_um", "axis") if key in aggregate}
    checked = Aggregate.model_validate(geometry | {"c3_mhz_um3": 0})
    positions_um, axis = np.array(checked.positions_um), np.array(checked.axis)
    first, second = np.triu_indices(len(positions_um), 1)
    if not len(first):
        return 90.0
    lines_um = positions_um[first] - positions_um[second]
    line_um = lines_um[np.linalg.norm(lines_um, axis=1).argmin()]
    cosine = abs(line_um @ axis) / np.linalg.norm(line_um) / np.linalg.norm(axis)
    return round(math.degrees(math.acos(min(cosine, 1.0))), 1)
