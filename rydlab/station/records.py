"""Reading the description of a station that a run file holds."""

from typing import Any

from rydlab.experiment.changes import differences


def station_kind(description: dict[str, Any]) -> str:
    """One of "simulated", "emulated", "real", "mixed" and "imported"."""
    kinds = set(description["roles"].values())
    return str(kinds.pop()) if len(kinds) == 1 else "mixed"


def changed_settings(stored: dict[str, Any], current: dict[str, Any]) -> list[str]:
    """One line for each key of the station file and each QCoDeS parameter that differs."""
    settings = [
        {"file": station["config"]} | {name: _values(snapshot) for name, snapshot in station["snapshot"].items()}
        for station in (stored, current)
    ]
    return differences(*settings)


def _values(snapshot: dict[str, Any]) -> dict[str, Any]:
    values = {name: parameter.get("value") for name, parameter in snapshot.get("parameters", {}).items()}
    parts = snapshot.get("submodules", {}) | snapshot.get("channels", {})
    return values | {name: _values(part) for name, part in parts.items()}
