"""Setting and comparing nested tables by dotted keys."""

import copy
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from rydlab.inputs.errors import InputError


def apply_changes(data: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `data` with each dotted key set. A number in a key picks a list's entry: `positions_um.1.0`."""
    data = copy.deepcopy(data)
    for key, value in changes.items():
        holder: Any = data
        slot, steps = _slot(holder, key_steps(key), key)
        while steps:
            holder = holder.setdefault(slot, {}) if isinstance(holder, dict) else holder[slot]
            slot, steps = _slot(holder, steps, key, any_case=holder is not data.get("sweep"))
        if value is None and isinstance(holder, dict):
            holder.pop(slot, None)
        else:
            holder[slot] = plain(value)
    return data


def key_steps(key: str) -> list[str]:
    return re.sub(r"[\]\"']", "", key.strip().replace("[", ".")).split(".")


def _slot(holder: Any, steps: list[str], key: str, *, any_case: bool = True) -> tuple[Any, list[str]]:
    """The entry that the first steps name, and the steps that are left. A sweep's keys have dots of their own."""
    if isinstance(holder, dict):
        for length in range(len(steps), 0, -1):
            wanted = ".".join(steps[:length])
            for name in holder:
                # The variables n and N of a sweep are two.
                if name == wanted or ((any_case or length > 1) and name.lower() == wanted.lower()):
                    return name, steps[length:]
        return steps[0], steps[1:]
    if isinstance(holder, list) and steps[0].isdecimal() and int(steps[0]) < len(holder):
        return int(steps[0]), steps[1:]
    raise InputError(f"{key} cannot be set: {str(holder)[:60]} has no entry {steps[0]!r}; set the whole value instead")


def plain(value: Any) -> Any:
    """A copy made of dictionaries, lists and Python's own numbers."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    return [plain(entry) for entry in value] if isinstance(value, list | tuple | range) else copy.deepcopy(value)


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
