"""The keys of an experiment that a fit varies."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rydlab.experiment import Experiment
from rydlab.experiment.targets import plain_key
from rydlab.inputs.errors import InputError
from rydlab.inputs.tables import suggestion
from rydlab_sim.core.interactions import dipole_couplings_mhz

_WHAT_WAS_MEASURED = ("scan.", "sweep.", "reference.")
_COUPLINGS = "aggregate.couplings_mhz"


@dataclass(frozen=True)
class VariedKey:
    name: str
    """As the user wrote it."""
    paths: tuple[str, ...]
    """The dotted keys that take its value: two for a coupling."""
    start: float
    lowest: float
    highest: float

    @property
    def size(self) -> float:
        return abs(self.start) or 1.0

    @property
    def scope(self) -> float:
        """An error beyond this, and beyond the value itself, says nothing."""
        return max(self.size, 1.0)


def with_values(experiment: Experiment, keys: Iterable[VariedKey], values: Iterable[float]) -> Experiment:
    pairs = zip(keys, values, strict=True)
    return experiment.with_changes({path: float(value) for key, value in pairs for path in key.paths})


def varied_keys(experiment: Experiment, starts: Mapping[str, float | None]) -> tuple[Experiment, list[VariedKey]]:
    """The experiment at the starting values, and its varied keys. A start of None is the experiment's own value."""
    if not starts:
        raise InputError("name at least one key to vary, such as aggregate.c3_mhz_um3")
    keys: list[VariedKey] = []
    for name, start in starts.items():
        path = plain_key(name.strip()).lower()
        if path.startswith(_WHAT_WAS_MEASURED) or path.endswith(".repeat"):
            raise InputError(f"{name} cannot be varied: the scan says what was measured")
        if path in map(plain_key, experiment.sweep or ()) or name in (experiment.sweep or ()):
            raise InputError(f"{name} cannot be varied: it is swept, so it has a value for each point")
        paths = {path}
        if path.startswith(_COUPLINGS):
            experiment = _with_couplings(experiment)
            paths.add(".".join([_COUPLINGS, *reversed(path.split(".")[2:])]))
        if twin := next((key for key in keys if path in key.paths), None):
            raise InputError(f"{name} and {twin.name} are the same value; vary it once")
        start = _start(experiment, name, path, start)
        experiment = experiment.with_changes(dict.fromkeys(paths, start))
        if not isinstance(_leaves(experiment.to_dict())[path], float):
            raise InputError(f"{name} cannot be varied: it is not a continuous quantity")
        lowest = -math.inf if _takes(experiment, paths, -1e-9) else 0.0
        is_a_chance = start <= 1 and not _takes(experiment, paths, 1 + 1e-9) and _takes(experiment, paths, 1.0)
        keys.append(VariedKey(name, tuple(paths), start, lowest, 1.0 if is_a_chance else math.inf))
    return experiment, keys


def _takes(experiment: Experiment, paths: Iterable[str], value: float) -> bool:
    try:
        experiment.with_changes(dict.fromkeys(paths, value))
    except InputError:
        return False
    return True


def _start(experiment: Experiment, name: str, path: str, start: float | None) -> float:
    leaves = _leaves(experiment.to_dict())
    if entries := [leaf for leaf in leaves if leaf.startswith(f"{path}.")]:
        raise InputError(f"{name} holds several values; vary one at a time, such as {entries[-1]}")
    if not isinstance(own := leaves.get(path, 0.0), float):
        raise InputError(f"{name} cannot be varied: it is not a continuous quantity")
    if start is not None:
        return start
    if path not in leaves:
        numbers = [
            leaf
            for leaf, value in leaves.items()
            if isinstance(value, float) and not leaf.startswith(_WHAT_WAS_MEASURED)
        ]
        in_a_table = [leaf for leaf in numbers if leaf.partition(".")[2].startswith(path)]
        hint = f"did you mean {in_a_table[0]!r}?" if in_a_table else suggestion(path, numbers)
        raise InputError(f"the run's experiment has no {name} (a key that it leaves out needs a start); {hint}")
    return own


def _with_couplings(experiment: Experiment) -> Experiment:
    if experiment.aggregate.couplings_mhz is not None:
        return experiment
    if (experiment.jitter and experiment.jitter.sigma_um) or experiment.motion:
        raise InputError(f"{_COUPLINGS} cannot be varied, as jitter or motion changes them; vary C3 or a position")
    if any(plain_key(name).startswith("aggregate.") for name in experiment.sweep or ()):
        raise InputError(f"{_COUPLINGS} cannot be varied, as the sweep changes the aggregate; vary C3")
    scene = experiment.scene()
    couplings_mhz = dipole_couplings_mhz(scene.medium, np.asarray(scene.arrangement.aggregate_um))
    return experiment.with_changes({_COUPLINGS: couplings_mhz})


def _leaves(data: Any, prefix: str = "") -> dict[str, Any]:
    if not isinstance(data, dict | list):
        return {prefix[1:]: data}
    items = data.items() if isinstance(data, dict) else enumerate(data)
    return {path: leaf for key, value in items for path, leaf in _leaves(value, f"{prefix}.{key}").items()}
