"""Turning whatever a driver reports into plain JSON data, so that no value can keep a run from starting."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

_DEEPEST = 40
# A trace or a camera frame among the parameters would otherwise swell every run file.
_MOST_ENTRIES, _LONGEST_TEXT = 10_000, 100_000


def snapshot(instrument: Any) -> dict[str, Any]:
    """The instrument's QCoDeS snapshot; failing that, the values that it remembers and the reason."""
    failure: dict[str, str] = {}
    for update in (True, False) if hasattr(instrument, "snapshot") else ():
        try:
            return dict(plain(dict(instrument.snapshot(update=update)))) | failure
        except Exception as error:
            failure = {"snapshot_failed": f"{type(error).__name__}: {_text(error)}"}
    return failure


def plain(value: Any, within: tuple[int, ...] = ()) -> Any:
    """Keys become text, and so does any value that JSON has no form for. `within` are the containers around it."""
    try:
        return _plain(value, within)
    except Exception:
        return _text(value)


def _plain(value: Any, within: tuple[int, ...]) -> Any:
    if isinstance(value, np.ndarray) and value.size > _MOST_ENTRIES:
        return f"<an array of shape {value.shape}>"
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, numbers.Integral):
        return int(value) if int(value).bit_length() < 1000 else "<a huge number>"
    if isinstance(value, numbers.Real):
        return float(value)
    if isinstance(value, complex):
        return {"__dtype__": "complex", "re": value.real, "im": value.imag}
    if not isinstance(value, Mapping | list | tuple | set | frozenset):
        return _text(value)
    if id(value) in within or len(within) > _DEEPEST or len(value) > _MOST_ENTRIES:
        return f"<a {type(value).__name__} of {len(value)} entries>"
    inside = (*within, id(value))
    if isinstance(value, Mapping):
        return {_text(key): plain(entry, inside) for key, entry in value.items()}
    return [plain(entry, inside) for entry in value]


def _text(value: Any) -> str:
    try:
        return str(value)[:_LONGEST_TEXT].encode("utf-8", "backslashreplace").decode()
    except Exception:
        return f"<a {type(value).__name__}>"
