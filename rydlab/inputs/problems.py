"""Turning a failed validation into one message that names the file, the key and the value."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from rydlab.inputs.errors import InputError

from .tables import KeyProblem

_Model = TypeVar("_Model", bound=BaseModel)
_ABSENT = object()
_WORDING = {
    "missing": "is missing",
    "finite_number": "must be a finite number",
    "int_from_float": "must be a whole number",
    "model_type": "must be a table",
    "dict_type": "must be a table",
    "tuple_type": "must be a list",
    "too_long": "has {actual_length} entries; the limit is {max_length}",
    "too_short": "has {actual_length} entries and needs at least {min_length}",
    "greater_than": "must be greater than {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than_equal": "is above the limit of {le:g}",
}


class KeyedInputError(InputError):
    """A mistake in one key, for forms that show it beside its field."""

    def __init__(self, source: str, key: str, problem: str, value: object = _ABSENT) -> None:
        shown = "" if value is _ABSENT else f" = {_shorten(value)}"
        super().__init__(f"{source}: {key}{shown} {problem}" if key else f"{source}: {problem}")
        self.source, self.key, self.problem = source, key, problem


def validate(model: type[_Model], data: Any, source: str) -> _Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise explain(error, data, source) from None


def explain(error: ValidationError, data: Any, source: str, prefix: str = "") -> KeyedInputError:
    """`data` is what was validated; it stands at the dotted key `prefix` of the file."""
    return _explained(error.errors()[0], data, source, prefix)


def explain_all(error: ValidationError, data: Any, source: str) -> list[KeyedInputError]:
    """Every mistake, for a form that marks them all."""
    return [_explained(each, data, source, "") for each in error.errors()]


def _explained(first: Mapping[str, Any], data: Any, source: str, prefix: str) -> KeyedInputError:
    context = first.get("ctx", {})
    # Pydantic labels the members of a union with steps that are no keys; ours are in angle brackets.
    path: list[str | int] = [step for step in first["loc"] if not str(step).startswith("<")]
    cause = context.get("error")
    if isinstance(cause, KeyProblem):
        path += [int(step) if step.isdecimal() else step for step in cause.key.split(".")]
    if cause is not None:
        problem = str(cause)
    elif first["type"] in _WORDING:
        problem = _WORDING[first["type"]].format(**context)
    else:
        problem = first["msg"].replace("Input should", "must").replace("String should", "must")
    key = prefix + "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)
    return KeyedInputError(source, key.lstrip("."), problem, _look_up(data, path))


def _look_up(data: Any, path: list[str | int]) -> object:
    for step in path:
        if isinstance(data, Mapping):
            data = {str(key).strip().lower(): value for key, value in data.items()}.get(str(step).lower(), _ABSENT)
        elif isinstance(data, list | tuple) and isinstance(step, int):
            data = data[step] if step < len(data) else _ABSENT
    return data


def _shorten(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 90 else f"{text[:86]} ..."
