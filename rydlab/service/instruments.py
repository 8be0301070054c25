"""Reading a station's parameters between runs, and setting one. `service` does this on the thread that takes runs."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import Any

from rydlab.inputs.errors import InputError
from rydlab.station.config import StationFile
from rydlab.station.parameters import find_parameter
from rydlab.station.plain import snapshot

from .messages import Parameter

_LONGEST_VALUE = 200


def parameters_in(snapshots: Mapping[str, Any], prefix: str = "") -> Iterator[Parameter]:
    """From QCoDeS snapshots by instrument, as a run file holds them."""
    for name, part in snapshots.items():
        if failure := part.get("snapshot_failed"):
            yield Parameter(name=f"{prefix}{name}", value=f"not read: {failure}"[:_LONGEST_VALUE])
        for key, entry in part.get("parameters", {}).items():
            value = entry.get("value")
            if key == "IDN" and isinstance(value, dict):
                value = " ".join(str(word) for word in value.values() if word)
            text = "" if value is None else str(value)[:_LONGEST_VALUE]
            yield Parameter(name=f"{prefix}{name}.{key}", value=text, unit=str(entry.get("unit") or ""))
        yield from parameters_in(part.get("submodules", {}) | part.get("channels", {}), f"{prefix}{name}.")


def visit(file: StationFile, settings: Mapping[str, Any]) -> list[Parameter]:
    """Send these settings and no others, and read every parameter. Raises `StationInUse` during another's run."""
    from rydlab.station.connection import Connections

    with closing(Connections(file, read_only=True)) as connections:
        connections.hold("the console's panel of instruments")
        instruments = {name: connections.open(name) for name in connections.names}
        for name, value in settings.items():
            parameter = find_parameter(file, instruments, name)
            if not parameter.settable:
                raise InputError(f"{name} can only be read")
            if getattr(parameter.root_instrument, "simulated", False):
                raise InputError(f"{name} is simulated, and would forget the value; write it in the station file")
            try:
                parameter.validate(value)
            except (TypeError, ValueError) as error:
                raise InputError(f"{name} was not set: {error}") from None
            parameter.set(value)
        return list(parameters_in({name: snapshot(instrument) for name, instrument in instruments.items()}))
