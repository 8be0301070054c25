"""An experiment at one setting of its slow axes, and the check that every swept value is a fair one for its key."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from rydlab.inputs.errors import InputError
from rydlab.inputs.problems import KeyedInputError, validate
from rydlab.inputs.tables import KeyProblem
from rydlab_sequences import Axis

from .changes import apply_changes
from .targets import plain_key, target

if TYPE_CHECKING:
    from .model import Experiment

# Beyond this many values, only the ends are tried on loading. A run still checks each before it starts.
_MOST_VALUES_TRIED = 200


def variant(experiment: "Experiment", changes: Mapping[str, float]) -> "Experiment":
    """Only the changed tables are checked again, since a sweep has many settings. Raises `InputError`."""
    source = f"{experiment.name} at {', '.join(f'{key} = {value:.10g}' for key, value in changes.items())}"
    keyed = _with_mirrored_couplings({plain_key(key): value for key, value in changes.items()})
    tables: dict[str, Any] = {name: getattr(experiment, name) for name in type(experiment).model_fields}
    for name in {key.partition(".")[0] for key in keyed}:
        own = {key: value for key, value in keyed.items() if key.startswith(f"{name}.")}
        data = apply_changes({name: tables[name].model_dump(mode="json", exclude_none=True)}, own)
        tables[name] = validate(type(tables[name]), data[name], source)
    fast = {name: entry for name, entry in (experiment.sweep or {}).items() if target(experiment, name) == "steps"}
    tables["sweep"] = fast or None
    changed = type(experiment).model_construct(**tables)
    try:
        changed.check_tables()
    except KeyProblem as wrong:
        raise KeyedInputError(source, wrong.key, str(wrong)) from None
    return changed


def check_values(experiment: "Experiment", axes: tuple[Axis, ...]) -> None:
    """Each axis by itself, with the others at their first values. Raises `KeyProblem`."""
    physical = {axis: [each for each in axis.members if target(experiment, each.name) == "experiment"] for axis in axes}
    first = {member.name: float(member.values[0]) for members in physical.values() for member in members}
    for axis, members in physical.items():
        ends = [int(end) for member in members for end in (member.values.argmin(), member.values.argmax())]
        for index in range(len(axis)) if members and len(axis) <= _MOST_VALUES_TRIED else ends:
            try:
                variant(experiment, first | {member.name: float(member.values[index]) for member in members})
            except InputError as error:
                cause = str(error).removeprefix(f"{experiment.name} ")
                raise KeyProblem("sweep", f"fails {cause}") from None


def _with_mirrored_couplings(changes: dict[str, float]) -> dict[str, float]:
    """A coupling is one physical number, though its matrix holds it twice."""
    mirrored = {}
    for key, value in changes.items():
        *parents, row, column = key.split(".")
        if parents == ["aggregate", "couplings_mhz"]:
            mirrored[".".join([*parents, column, row])] = value
    return mirrored | changes
