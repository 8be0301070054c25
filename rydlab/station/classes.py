"""Finding the class that a station file names, and checking its arguments before anything is connected."""

import difflib
import importlib
import inspect
import math
import sys
import types
import typing
from functools import cache
from typing import Any

from pydantic import PydanticUserError, TypeAdapter, ValidationError

from rydlab.inputs.problems import KeyedInputError, explain
from rydlab.inputs.tables import plain_number, suggestion

from .config import StationFile

_SUPPLIED = ("self", "name", "world")


def instrument_class(file: StationFile, name: str) -> type:
    dotted = file.config.instruments[name].type.strip()
    module_name, _, class_name = dotted.rpartition(".")

    def refuse(problem: str) -> KeyedInputError:
        return KeyedInputError(file.label, f"instruments.{name}.type", problem, dotted)

    # A lab's own drivers may lie beside the station file. Last in the path, they shadow nothing.
    if file.path and str(file.path.parent) not in sys.path:
        sys.path.append(str(file.path.parent))
    if not module_name:
        raise refuse("must be written as module.Class")
    try:
        module = importlib.import_module(
            module_name.lower() if module_name.lower().startswith("rydlab_") else module_name
        )
    except Exception as error:
        raise refuse(f"cannot be imported: {type(error).__name__}: {error}") from None
    names = [known for known in getattr(module, "__all__", dir(module)) if known[0].isupper()]
    spelt = next((known for known in names if known.lower() == class_name.lower()), class_name)
    found = getattr(module, class_name, None)
    found = found if isinstance(found, type) else getattr(module, spelt, None)
    if not isinstance(found, type):
        raise refuse(f"is not a class of {module_name}; {suggestion(class_name, names)}")
    return found


def checked_arguments(file: StationFile, name: str, cls: type) -> dict[str, Any]:
    """The entry's `init`, spelt and typed as the constructor declares it."""
    entry, declared = file.config.instruments[name], _declared_arguments(cls)
    arguments = {}
    for key, value in entry.init.items():
        where = f"instruments.{name}.init.{key}"
        spelt = key if key in declared else next((known for known in declared if known.lower() == key.lower()), None)
        if spelt is not None:
            arguments[spelt] = _checked(value, declared[spelt], file.label, where)
        # Another library's constructor may take keys that it does not declare.
        elif key != "name" and (
            cls.__module__.startswith("rydlab_") or difflib.get_close_matches(key, declared, cutoff=0.8)
        ):
            raise KeyedInputError(file.label, where, f"is not a known key; {suggestion(key, declared)}", value)
        else:
            arguments[key] = value
    return arguments


@cache
def _declared_arguments(cls: type) -> dict[str, Any]:
    """Names and annotations, through every constructor that passes its keywords on."""
    declared: dict[str, Any] = {}
    for constructor in (vars(base)["__init__"] for base in cls.__mro__[:-1] if "__init__" in vars(base)):
        try:
            hints = typing.get_type_hints(constructor)
        except (NameError, TypeError):
            hints = {}
        parameters = inspect.signature(constructor).parameters.values()
        for parameter in parameters:
            if parameter.name not in _SUPPLIED and parameter.kind not in (
                parameter.VAR_KEYWORD,
                parameter.VAR_POSITIONAL,
            ):
                declared.setdefault(parameter.name, hints.get(parameter.name, Any))
        if not any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters):
            break
    return declared


def _checked(value: Any, annotation: Any, source: str, key: str) -> Any:
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    kinds = typing.get_args(annotation) if is_union else (annotation,)
    try:
        if value is not None and all(kind in (int, float, type(None)) for kind in kinds):
            if not math.isfinite(number := plain_number(value)):
                raise ValueError("must be a finite number")
            value = number
        if typing.get_origin(annotation) is typing.Literal and isinstance(value, str):
            choices = typing.get_args(annotation)
            value = next((choice for choice in choices if str(choice).lower() == value.lower()), value)
        return TypeAdapter(annotation).validate_python(value)
    except ValidationError as error:
        raise explain(error, value, source, key) from None
    except PydanticUserError:
        return value
    except (ValueError, TypeError) as error:
        problem = str(error) if isinstance(error, ValueError) else "must be a number"
        raise KeyedInputError(source, key, problem, value) from None
