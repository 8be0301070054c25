"""Setting and comparing nested tables by dotted keys."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from rydlab.inputs.errors import InputError


def apply_changes(data: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `data` with each dotted key set. A number in a key picks a list's entry: `positions_um.1.0`."""
    data = copy.deepcopy(data)
    for key, value in changes.items():
        *parents, last = key.strip().replace("[", ".").replace("]", "").split(".")
        holder: Any = data
        for step in parents:
            slot = _slot(holder, step, key)
            holder = holder.setdefault(slot, {}) if isinstance(holder, dict) else holder[slot]
        slot = _slot(holder, last, key)
        if value is None and isinstance(holder, dict):
            holder.pop(slot, None)
        else:
            holder[slot] = _plain(value)
    return data


def _slot(holder: Any, step: str, key: str) -> Any:
    if isinstance(holder, dict):
        return next((name for name in holder if name.lower() == step.lower()), step)
    if isinstance(holder, list) and step.isdecimal() and int(step) < len(holder):
        return int(step)
    raise InputError(f"{key} cannot be set: {str(holder)[:60]} has no entry {step!r}; set the whole value instead")


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [_plain(entry) for entry in value] if isinstance(value, list | tuple | range) else copy.deepcopy(value)


def flatten(data: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in data.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def differences(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    """One line for each dotted key whose value differs."""
    old, new = flatten(before), flatten(after)
    pairs = {key: [repr(side[key]) if key in side else "not set" for side in (old, new)] for key in old | new}
    return [f"{key} was {was[:200]}, is {now[:200]}" for key, (was, now) in pairs.items() if was != now]
