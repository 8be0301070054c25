"""Finding and reading experiments."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rydlab.inputs.errors import InputError
from rydlab.inputs.problems import validate
from rydlab.inputs.tables import suggestion
from rydlab.inputs.text import read_text
from rydlab.inputs.toml_text import parse_toml

from .changes import apply_changes, plain
from .model import Experiment
from .stored import is_hdf5, stored_experiment

_PRESETS = Path(__file__).parent / "presets"

ExperimentSource = Experiment | Mapping[str, Any] | str | os.PathLike[str]


def preset_names() -> list[str]:
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def preset_text(name: str) -> str:
    """The preset as a commented experiment file, whose first line describes it."""
    if name.lower() not in preset_names():
        raise InputError(f"there is no preset {name!r}; {suggestion(name, preset_names())}")
    return read_text(_PRESETS / f"{name.lower()}.toml")


def load_experiment(source: ExperimentSource, changes: Mapping[str, Any] | None = None) -> Experiment:
    """Read and check an experiment.

    `source` is a preset's name, the path of an experiment file or a run file, or an experiment's tables as a
    dictionary. `changes` sets dotted keys, and `None` removes one.
    A mistake raises `InputError`, which names the key.

    Examples:
        >>> load_experiment("dimer", {"pulses.rabi_mhz": 8}).pulses.rabi_mhz
        8.0
    """
    if isinstance(source, Mapping):
        return validate(Experiment, apply_changes(plain(source), changes or {}), "the experiment")
    if isinstance(source, Experiment):
        return source.with_changes(changes) if changes else source
    path, label = Path(source).expanduser(), os.fspath(source)
    if isinstance(source, str) and source.lower() in preset_names():
        path = _PRESETS / f"{source.lower()}.toml"
    elif not os.path.exists(path):  # noqa: PTH110, as Path.exists raises on a name that is too long
        raise InputError(f"{label}: there is no such file or preset; {suggestion(label, preset_names())}")
    data = parse_toml(stored_experiment(path) if is_hdf5(path) else read_text(path), label)
    if "name" not in map(str.lower, data):
        data["name"] = path.stem
    if changes:
        data, label = apply_changes(data, changes), f"{label} (with changes)"
    return validate(Experiment, data, label)
