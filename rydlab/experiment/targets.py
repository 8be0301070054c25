"""What each key of a sweep reaches, and so its unit and whether it is slow. The result is the sweep's axes."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from rydlab.inputs.tables import KeyProblem, suggestion
from rydlab_sequences import Axis, unit_in_name

from .changes import key_steps
from .expressions import parse
from .steps import NUMBERS, walk
from .sweep import MAX_AXES, problem, ranges

if TYPE_CHECKING:
    from .model import Experiment

PHYSICAL_TABLES = ("aggregate", "environment", "lasers", "pulses", "disorder", "jitter", "loading", "noise", "motion")
_STEP_DEFAULTS = ("pulses.rabi_mhz", "pulses.duration_ns", "pulses.rise_ns")
_NOT_PHYSICAL = ("disorder.realisations", "disorder.seed", "motion.levels")
_NAMES_OF_RESULTS = ("phase_set", "p_atoms", "site", "pattern")

Target = Literal["steps", "experiment", "station"]


def plain_key(name: str) -> str:
    """A variable as it is, and a dotted key in the one spelling that rydlab looks for."""
    return name if name.isidentifier() else ".".join(key_steps(name)).lower()


def target(experiment: "Experiment", name: str) -> Target:
    """Only what reaches the steps can change within a block."""
    key = plain_key(name)
    table = key.partition(".")[0]
    if name in _NAMES_OF_RESULTS:
        raise problem(name, "is the name of an axis that results add; choose another")
    if name.isidentifier() or table == "sequence":
        if experiment.sequence is None:
            raise problem(name, 'no step can use without a [sequence]. Write a dotted key, as in "pulses.rabi_mhz"')
        if table == "sequence" and key not in _step_keys(experiment):
            raise problem(name, f"is no number of a step; {suggestion(key, _step_keys(experiment))}")
        return "steps"
    if "." not in key:
        raise problem(name, "is neither a variable's name nor a dotted key; use letters, digits and underscores")
    if table == "station":
        if key.count(".") < 2:
            raise problem(name, "must name an instrument and its parameter, as in station.coils.current_a")
        return "station"
    if table not in PHYSICAL_TABLES or key in _NOT_PHYSICAL:
        raise problem(name, f"is no physical number; sweep one of {', '.join(PHYSICAL_TABLES)}, sequence or station")
    if getattr(experiment, table) is None:
        raise problem(name, f"needs the table [{table}]")
    return "steps" if experiment.sequence and key in _STEP_DEFAULTS else "experiment"


def sweep_axes(experiment: "Experiment") -> list[Axis]:
    """In the order written. A zipped key is a member of the axis that it names."""
    written, units = ranges(experiment.sweep), variable_units(experiment)
    if len({plain_key(name) for name in written}) < len(written):
        raise KeyProblem("sweep", "names one number twice")
    members = {
        name: Axis(
            name,
            entry.numbers(),
            entry.unit or unit_in_name(plain_key(name)) or units.get(name, "1"),
            slow=target(experiment, name) != "steps",
        )
        for name, entry in written.items()
    }
    axes = {name: members[name] for name, entry in written.items() if entry.zip is None}
    for name, entry in written.items():
        if not name.isidentifier() and entry.unit and (own := unit_in_name(plain_key(name))) not in (None, entry.unit):
            raise problem(name, f"is in {own}, as its name says, and cannot be given in {entry.unit}")
        if entry.zip is None:
            continue
        if (leader := axes.get(entry.zip)) is None:
            raise problem(name, f"is zipped with {entry.zip!r}, but that is no axis; {suggestion(entry.zip, axes)}")
        if len(member := members[name]) != len(leader):
            raise problem(name, f"has {len(member)} values, but is zipped with the {len(leader)} of {entry.zip!r}")
        axes[entry.zip] = replace(leader, slow=leader.slow or member.slow, zipped=(*leader.zipped, member))
    for name, axis in axes.items():
        if len(np.unique([member.values for member in axis.members], axis=1).T) < len(axis):
            raise problem(name, "has a value twice (is there a decimal comma, or a step of zero?)")
    if len(axes) > MAX_AXES:
        raise KeyProblem("sweep", f"has {len(axes)} axes; the limit is {MAX_AXES}")
    return list(axes.values())


def variable_units(experiment: "Experiment") -> dict[str, str]:
    """For each variable that the steps use, the unit that it takes from them."""
    uses: dict[str, list[tuple[int, str]]] = {}
    for _, step in walk(experiment.sequence.steps if experiment.sequence else ()):
        for key in NUMBERS:
            if isinstance(text := getattr(step, key), str):
                for name in parse(text).variables:
                    uses.setdefault(name, []).append(_claim(key, is_alone=text == name))
    return {name: min(claims, key=lambda claim: claim[0])[1] for name, claims in uses.items()}


def _claim(key: str, *, is_alone: bool) -> tuple[int, str]:
    """A rank, lowest first, and a unit. In `wait_us = "t / n"`, n stays a count if it is also a repeat."""
    unit = unit_in_name(key) or "1"
    if key == "repeat" and is_alone:
        return 0, unit
    if key in ("wait_us", "pulse_ns", "at_us"):
        return (1 if is_alone else 2), unit
    return (3, unit) if is_alone else (4, "1")


def _step_keys(experiment: "Experiment") -> list[str]:
    kinds = {"wait": ("wait_us",), "repeat": ("repeat",), "pulse": NUMBERS[2:]}
    steps = walk(experiment.sequence.steps if experiment.sequence else ())
    return [f"sequence.{key}.{number}" for key, step in steps for number in kinds[step.kind]]
