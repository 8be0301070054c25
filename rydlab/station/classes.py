"""Finding the class that a station file names, and checking its arguments before anything is connected."""

import difflib
import inspect
import math
import types
import typing
from functools import cache
from typing import Any

from pydantic import PydanticUserError, TypeAdapter, ValidationError

from rydlab.inputs.problems import KeyedInputError, explain
from rydlab.inputs.tables import plain_number, suggestion

from .config import StationFile
from .modules import import_driver

_SUPPLIED = ("self", "name", "world")


def instrument_class(file: StationFile, name: str) -> type:
    if name in file.live:
        return type(file.live[name])
    dotted = file.config.instruments[name].type.strip()
    module_name, _, class_name = dotted.rpartition(".")

    def refuse(problem: str) -> KeyedInputError:
        return KeyedInputError(file.label, f"instruments.{name}.type", problem, dotted)

    if not module_name:
        raise refuse("must be written as module.Class")
    try:
        module = import_driver(module_name, file.path.parent if file.path else None)
    except Exception as error:
        raise refuse(f"cannot be imported: {type(error).__name__}: {error}") from None
    names = [known for known in getattr(module, "__all__", dir(module)) if known[0].isupper()]
    spelt = next((known for known in names if known.lower() == class_name.lower()), class_name)
    found = getattr(module, class_name, None)
    if inspect.isfunction(found):
        # QCoDeS calls whatever the file names, so a function that returns an instrument will do.
        make = found
        return type(class_name, (), {"__new__": lambda _, **init: make(**init), "__module__": module.__name__})
    found = found if isinstance(found, type) else getattr(module, spelt, None)
    if not isinstance(found, type):
        raise refuse(f"is not a class of {module_name}; {suggestion(class_name, names)}")
    return found


def checked_arguments(file: StationFile, name: str, cls: type) -> dict[str, Any]:
    """The entry's `init`, spelt and typed as the constructor declares it."""
    entry, declared = file.config.instruments[name], _declared_arguments(cls)
    is_ours, arguments = cls.__module__.startswith("rydlab_"), {}
    for key, value in entry.init.items():
        where = f"instruments.{name}.init.{key}"
        spelt = key if key in declared else next((known for known in declared if known.lower() == key.lower()), None)
        if spelt is not None:
            try:
                arguments[spelt] = _checked(value, declared[spelt], file.label, where)
            except KeyedInputError:
                # QCoDeS holds no driver to its annotations. But text for a number is a slip, as in "5 MHz".
                if is_ours or (isinstance(value, str) and _is_number(declared[spelt])):
                    raise
                arguments[spelt] = value
        # Another library's constructor may take keys that it does not declare.
        elif key != "name" and (is_ours or (difflib.get_close_matches(key, declared, cutoff=0.8) and _is_strict(cls))):
            raise KeyedInputError(file.label, where, f"is not a known key; {suggestion(key, declared)}", value)
        else:
            arguments[key] = value
    return arguments


def wants_station(cls: type) -> bool:
    """Whether its constructor takes the `qcodes.Station`, as a `DelegateInstrument`'s does."""
    return "station" in _declared_arguments(cls)


def _is_strict(cls: type) -> bool:
    return not any(parameter.kind == parameter.VAR_KEYWORD for parameter in inspect.signature(cls).parameters.values())


def _is_number(annotation: Any) -> bool:
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    return all(kind in (int, float, type(None)) for kind in (typing.get_args(annotation) if is_union else [annotation]))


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
    try:
        if value is not None and _is_number(annotation):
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
