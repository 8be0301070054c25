"""Making one instrument from its entry in a station file. QCoDeS does it, so that the entry means the same to both.

`connection` decides which instruments to make, and keeps them.
"""

import copy
import json
import threading
import warnings
from collections.abc import Sequence
from typing import Any

import qcodes.station
from qcodes.instrument import Instrument

from rydlab.inputs.errors import InputError

from .config import StationFile
from .parameters import assign, find_parameter
from .yaml_text import format_yaml

_WARNING_FILTERS = threading.Lock()
_PARAMETER_TABLES = ("parameters", "add_parameters")


class Loader(qcodes.station.Station):
    """With `read_only`, no `initial_value` is sent to an instrument.

    `limiters` put limits on the parameters of their parts, whose initial values therefore wait until they are made.
    """

    def __init__(self, file: StationFile, *, read_only: bool, limiters: Sequence[str] = ()) -> None:
        super().__init__(default=False, use_monitor=False)
        self._file, self._read_only = file, read_only
        # For each such part, the last of its limiters.
        self._waits_for = {
            part: name for name in limiters if name not in file.live for part in file.config.parts_of(name)
        }
        self._initial_values: dict[str, dict[str, Any]] = {}
        entries = {name: self._entry(name) for name in file.config.instruments if name not in file.live}
        text = format_yaml({"instruments": entries}) or json.dumps({"instruments": entries}, default=float)
        with _WARNING_FILTERS, warnings.catch_warnings():
            # QCoDeS only warns of a misspelt key, but that may be the one that limits a current.
            warnings.simplefilter("error", qcodes.station.ValidationWarning)
            try:
                self.load_config(text)
            except qcodes.station.ValidationWarning as problem:
                raise InputError(f"{file.label}: QCoDeS refuses it: {str(problem).splitlines()[0]}") from None
        self.components.update(file.live)

    def load_config_files(self, *filenames: str) -> None:
        """QCoDeS would otherwise swap in the user's default station before each instrument."""

    def make(self, name: str, cls: type, arguments: dict[str, Any]) -> Any:
        place = self._file.config.instruments[name].model_dump(include={"address", "port"}, exclude_none=True)
        if self._read_only and arguments.get("set_initial_values_on_load"):
            arguments = arguments | {"set_initial_values_on_load": False}
        made: list[Any] = []
        try:
            self.load_instrument(name, update_snapshot=False, _cls=cls, _made=made, **arguments | place)
            self._set_initial_values(name, {**self.components, name: made[0]})
        except BaseException:
            # QCoDeS leaves the instrument open if one of its `parameters` cannot be set.
            for instrument in made:
                self.components.pop(getattr(instrument, "full_name", name), None)
                getattr(instrument, "close", lambda: None)()
            raise
        # A DelegateInstrument looks its parts up here, by the file's names.
        self.components[name] = made[0]
        return made[0]

    def _set_initial_values(self, just_made: str, instruments: dict[str, Any]) -> None:
        """Those that were kept from QCoDeS, and are due."""
        for name, values in self._initial_values.items():
            if self._waits_for.get(name, name) == just_made:
                for key, value in values.items():
                    assign(find_parameter(self._file, instruments, f"{name}.{key}"), value, read_only=self._read_only)

    def _entry(self, name: str) -> dict[str, Any]:
        entry = self._file.config.instruments[name]
        tables = {key: copy.deepcopy(getattr(entry, key)) for key in _PARAMETER_TABLES}
        self._initial_values[name] = {
            key: options.pop("initial_value")
            for table in tables.values()
            for key, options in table.items()
            if (self._read_only or name in self._waits_for) and isinstance(options, dict) and "initial_value" in options
        }
        reconnect = entry.model_dump(include={"enable_forced_reconnect"}, exclude_none=True)
        return (
            {key: table for key, table in tables.items() if table}
            | reconnect
            | {"type": f"{__name__}.{construct.__name__}"}
        )

    def close_and_remove_instrument(self, instrument: Instrument | str) -> None:
        """For `enable_forced_reconnect`: the instrument to be closed was opened by someone else."""
        (Instrument.find_instrument(instrument) if isinstance(instrument, str) else instrument).close()


def construct(_cls: type, _made: list[Any], **arguments: Any) -> Any:
    """QCoDeS calls this in place of importing the class by name, which may mean another folder's by then."""
    _made.append(_cls(**arguments))
    return _made[0]
