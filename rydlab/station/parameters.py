"""The QCoDeS parameters that a station file or a sweep names: finding, setting and restoring them.

`connection` makes a `Swept` for each `Station`. `readings` logs parameters.
"""

import numbers
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rydlab.inputs.errors import InputError
from rydlab.inputs.problems import KeyedInputError
from rydlab.inputs.tables import suggestion
from rydlab_drivers import InstrumentFault, LimitError

from .config import StationFile

_SHARE_OF_SPAN, _SHARE_OF_VALUE = 0.01, 0.001


def find_parameter(file: StationFile, instruments: Mapping[str, Any], dotted: str, key: str = "parameter") -> Any:
    """`key` says in a message where `dotted` was written."""

    def refuse(problem: str) -> KeyedInputError:
        return KeyedInputError(file.label, key, problem, dotted)

    name, *steps = re.sub(r"\[(\d+)\]", r".\1", dotted.strip()).split(".")
    if (found := instruments.get(file.config.find(name) or name)) is None:
        raise refuse(f"names no instrument; {suggestion(name, instruments)}")
    for step in steps:
        known = [*getattr(found, "parameters", ()), *getattr(found, "submodules", ())]
        spelt = step if step in known else next((member for member in known if member.lower() == step.lower()), step)
        try:
            found = found[int(step)] if step.isdecimal() else getattr(found, spelt)
        except (AttributeError, LookupError, TypeError):
            raise refuse(f"has no part {step!r}; {suggestion(step, known)}") from None
    if not hasattr(found, "gettable"):
        raise refuse("is no QCoDeS parameter")
    return found


def assign(parameter: Any, value: Any, *, read_only: bool = False) -> None:
    """With `read_only`, a value that would be sent to an instrument is only validated."""
    if read_only and _is_sent(parameter):
        parameter.validate(value)
    else:
        parameter.set(value)


def _is_sent(parameter: Any) -> bool:
    """Whether setting it reaches an instrument, and not just the driver's memory."""
    source = getattr(parameter, "root_source", None) or parameter
    is_in_memory = getattr(getattr(source, "set_raw", None), "__name__", "") == "_set_manual_parameter"
    return not (is_in_memory or getattr(source.root_instrument, "simulated", False))


class Preset(NamedTuple):
    """An `initial_value` of the station file, or a calibrated setting."""

    name: str
    parameter: Any
    value: Any
    tolerance: float | None = None
    """Without one it is not watched: a reading may be noisy, and a run may move the parameter through its driver."""

    def send(self) -> None:
        if _is_sent(self.parameter):
            self.parameter.set(self.value)

    def differences(self) -> list[str]:
        return [] if self.tolerance is None else _differences(self.name, self.parameter, self.value, self.tolerance)


def _differences(name: str, parameter: Any, wanted: Any, tolerance: float) -> list[str]:
    found = parameter.get() if parameter.gettable else wanted
    if isinstance(found, numbers.Real | np.bool_) and isinstance(wanted, numbers.Real):
        return [f"{name} was set to {wanted:.12g} but reads {found}"] * (
            not abs(float(found) - float(wanted)) <= tolerance
        )
    return [] if np.array_equal(found, wanted) else [f"{name} was set to {wanted} but reads {found}"]


def cause_of(error: Exception) -> str:
    # QCoDeS adds the parameter's name to an error's arguments.
    return f"{type(error).__name__}: {error.args[0] if error.args and isinstance(error.args[0], str) else error}"


@dataclass
class Swept:
    """Each method takes one setting of a sweep, as {"coils.current_a": 0.5}."""

    find: Callable[[str], Any]
    """Looks a parameter up, and takes the lock of its instrument."""
    tolerances: Mapping[str, float] = field(default_factory=dict)
    """From the station file, by names in lower case."""
    before: dict[str, Any] = field(default_factory=dict)
    """What each parameter is put back to: its value when it was first checked, unless the caller knows better."""
    _parameters: dict[str, Any] = field(default_factory=dict)
    _values: dict[str, set[float]] = field(default_factory=dict)
    _resolutions: dict[str, float] = field(default_factory=dict)
    _found: dict[str, Any] = field(default_factory=dict)
    _wanted: dict[str, float] = field(default_factory=dict)

    def unit(self, name: str) -> str:
        return str(getattr(self._parameter(name), "unit", ""))

    def check(self, setting: Mapping[str, float]) -> None:
        """Raise `InputError` if a parameter is unknown, cannot be set and put back, or refuses its value."""
        for name, value in setting.items():
            self._typed(name, value)
            if name not in self._found:
                parameter = self._parameter(name)
                self._found[name] = parameter.get() if parameter.gettable else parameter.cache.get(False)
                self.before.setdefault(name, self._found[name])
            if value not in (values := self._values.setdefault(name, set())):
                values.add(float(value))
                self._resolutions.pop(name, None)

    def set(self, setting: Mapping[str, float]) -> None:
        """Set and read back, or raise `InstrumentFault`."""
        self.check({name: value for name, value in setting.items() if name not in self._values})
        for name, value in setting.items():
            self._wanted[name] = value
            self._parameter(name).set(self._typed(name, value))
        if lines := self.differences():
            raise InstrumentFault(f"{'; '.join(lines)}. If that is near enough, say so under the station's tolerances")

    def differences(self) -> list[str]:
        return [
            line
            for name, wanted in self._wanted.items()
            for line in _differences(name, self._parameter(name), wanted, self._tolerance(name, wanted))
        ]

    def holds(self, parameter: Any) -> bool:
        """Whether a sweep has set this QCoDeS parameter."""
        return any(self._parameter(name) is parameter for name in self._wanted)

    def restore(self) -> list[str]:
        """Put every parameter back, the last one first. Returns one line for each that failed."""
        problems = []
        due = {
            name: value for name, value in self.before.items() if name in self._wanted or value != self._found.get(name)
        }
        for table in (self.before, self._found, self._wanted, self._values):
            table.clear()
        for name, value in reversed(due.items()):
            try:
                if value is not None:
                    self._parameter(name).set(value)
            except Exception as error:
                problems.append(f"{name} could not be put back to {value}: {cause_of(error)}")
        return problems

    def _parameter(self, name: str) -> Any:
        if name not in self._parameters:
            parameter = self.find(name)
            if not parameter.settable:
                raise InputError(f"station.{name} cannot be swept: it can only be read")
            if not parameter.gettable and parameter.cache.get(False) is None:
                raise InputError(f"station.{name} cannot be read, so it needs an initial_value to be put back to")
            self._parameters[name] = parameter
        return self._parameters[name]

    def _typed(self, name: str, value: float) -> Any:
        """An axis holds floats, but a parameter may insist on a whole number or a switch."""
        parameter, refusals = self._parameter(name), []
        kinds = [float] + [int] * float(value).is_integer() + [bool] * (value in (0, 1))
        for kind in kinds:
            try:
                parameter.validate(kind(value))
            except (ValueError, TypeError) as error:
                refusals.append(error)
            else:
                return kind(value)
        raise LimitError(f"station.{name} cannot be swept to {value:.12g}: {refusals[0].args[0]}", value=value)

    def _tolerance(self, name: str, wanted: float) -> float:
        """Instruments round, so by default a value need only be unmistakable among the sweep's."""
        if name.lower() in self.tolerances:
            return self.tolerances[name.lower()]
        if len(self._values[name]) == 1:
            return _SHARE_OF_VALUE * abs(wanted) + 1e-12
        if name not in self._resolutions:
            values = np.sort(list(self._values[name]))
            self._resolutions[name] = float(min(_SHARE_OF_SPAN * np.ptp(values), np.diff(values).min() / 2))
        return self._resolutions[name]
