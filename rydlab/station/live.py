"""Stations that are given in Python, as a dictionary or a `qcodes.Station`: `config` gets their tables from here."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rydlab.inputs.errors import InputError
from rydlab_drivers.roles import ROLES

_TABLES = (
    "instruments",
    "roles",
    "timing",
    "interlocks",
    "readings",
    "tolerances",
    "recovery",
    "calibration",
    "alerts",
)


def is_qcodes_station(source: object) -> bool:
    # Whoever has one has imported QCoDeS, which takes seconds.
    return isinstance(source, getattr(sys.modules.get("qcodes.station"), "Station", ()))


def missing_members(instrument: Any, role: str) -> list[str]:
    """What keeps the instrument from filling the role."""
    return [name for name in dir(ROLES[role]) if not name.startswith("_") and not hasattr(instrument, name)]


def split_open_instruments(source: Any) -> tuple[dict[str, Any], dict[str, Any], Path | None]:
    """A station file's tables, the instruments that are open already, and the file that QCoDeS read, if any."""
    given = {"instruments": source} if is_qcodes_station(source) else dict(source)
    tables = {str(key).lower(): _copy(value) for key, value in given.items()}
    if "instruments" not in tables:
        loose = {key: value for key, value in given.items() if str(key).lower() not in _TABLES}
        tables = {key: value for key, value in tables.items() if key in _TABLES} | {"instruments": _copy(loose)}
    unopened: dict[str, Any] = {}
    path = None
    if is_qcodes_station(station := tables["instruments"]):
        stored = {str(key).lower(): _copy(value) for key, value in (station.config or {}).items()}
        unopened = stored.get("instruments") or {}
        # QCoDeS lists a closed instrument until its next snapshot.
        components = {name: part for name, part in station.components.items() if not _is_closed(part)}
        tables = stored | tables | {"instruments": components}
        path = next((Path(name).absolute() for name in station.config_file if Path(name).is_file()), None)
    if not isinstance(tables["instruments"], dict):
        return tables, {}, path
    live = {name: entry for name, entry in tables["instruments"].items() if _is_object(entry)}
    for name, instrument in live.items():
        if _is_closed(instrument):
            raise InputError(f"the given station: the instrument {name} has been closed")
        tables["instruments"][name] = {"type": f"{type(instrument).__module__}.{type(instrument).__name__}"}
    if isinstance(roles := tables.get("roles") or {}, dict):
        named = {str(role).lower(): getattr(name, "name", name) for role, name in roles.items()}
        tables["roles"] = _evident_roles(live, [*tables["instruments"], *unopened]) | named
        is_open = {str(name).lower() for name in tables["instruments"]}
        wanted = {str(tables["roles"].get(role, role)).lower() for role in ROLES}
        if (wanted - is_open) & {str(name).lower() for name in unopened}:
            tables["instruments"] = unopened | tables["instruments"]
    return tables, live, path


def _evident_roles(live: dict[str, Any], names: list[str]) -> dict[str, str]:
    """A role that no instrument is named after goes to the only open one that can fill it."""
    unnamed = [role for role in ROLES if role not in {str(name).lower() for name in names}]
    able = {role: [name for name in live if not missing_members(live[name], role)] for role in unnamed}
    return {role: candidates[0] for role, candidates in able.items() if len(candidates) == 1}


def _is_closed(instrument: Any) -> bool:
    qcodes = sys.modules.get("qcodes.instrument")
    return bool(qcodes and isinstance(instrument, qcodes.Instrument) and not qcodes.Instrument.is_valid(instrument))


def _is_object(entry: Any) -> bool:
    return not (entry is None or isinstance(entry, Mapping | str | int | float | list))


def _copy(value: Any) -> Any:
    """Plain tables and lists of our own, with paths as text. Instruments and other objects stay themselves."""
    if isinstance(value, Mapping):
        return {key: _copy(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_copy(entry) for entry in value]
    return str(value) if isinstance(value, Path) else value
