"""Numbers from the station file, kept as QCoDeS parameters so that they are settable and appear in snapshots."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

from qcodes.instrument import InstrumentBase
from qcodes.parameters import ManualParameter
from qcodes.validators import Validator

from rydlab_sequences import InputError

_UNITS = {"mhz": "MHz", "ghz": "GHz", "ns": "ns", "v": "V", "vpp": "Vpp", "dbm": "dBm", "deg": "°", "gsps": "GS/s"}


class Setting(NamedTuple):
    value: float
    low: float
    high: float


def require_between(what: str, value: object, low: float, high: float, *, whole: bool = False) -> None:
    kind = numbers.Integral if whole else numbers.Real
    if isinstance(value, bool) or not isinstance(value, kind) or not low <= float(value) <= high:
        raise InputError(f"{what} = {value!r} must be a {'whole ' * whole}number from {low:g} to {high:g}")


class _Between(Validator[float]):
    is_numeric = True

    def __init__(self, what: str, low: float, high: float) -> None:
        self._what, self._valid_values = what, (low, high)

    def validate(self, value: float, context: str = "") -> None:
        require_between(self._what, value, *self._valid_values)

    def __repr__(self) -> str:
        return "<Numbers {:g}<=v<={:g}>".format(*self._valid_values)


class _Bounded(ManualParameter):
    """Its bounds hold although a station file's `limits`, or a script, can replace a parameter's validator."""

    def __init__(self, name: str, *, bounds: _Between, **options: Any) -> None:
        self._bounds = bounds
        super().__init__(name, vals=bounds, **options)

    def validate(self, value: Any) -> None:
        self._bounds.validate(value)
        super().validate(value)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        value: Any = super().__call__(*args, **kwargs)
        if not (args or kwargs):
            # A `scale` or an `offset` changes the value without setting it.
            self._bounds.validate(value)
        return value


def check_settings(owner: str, settings: Mapping[str, Setting]) -> None:
    for key, setting in settings.items():
        require_between(f"{owner}: {key}", *setting)


def add_settings(instrument: InstrumentBase, settings: Mapping[str, Setting]) -> None:
    for key, (value, low, high) in settings.items():
        instrument.add_parameter(
            key,
            _Bounded,
            initial_value=value,
            unit=_UNITS.get(key.rpartition("_")[2], ""),
            bounds=_Between(f"{instrument.name}: {key}", low, high),
        )
