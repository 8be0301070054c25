"""A station with its instruments connected: all that the sequencer sees of the lab."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from qcodes.utils import NumpyJSONEncoder

from rydlab_drivers import Awg, Counter, EitLasers, MicrowaveSource, Traps
from rydlab_drivers.roles import ROLES, Switchable

from .calibration import Calibration
from .config import Interlock, StationFile

_SWITCH_OFF_ATTEMPTS = 3


@dataclass(frozen=True)
class Station:
    file: StationFile
    instruments: dict[str, Any]
    awg: Awg
    microwave: MicrowaveSource
    lasers: EitLasers
    traps: Traps
    counter: Counter
    interlocks: list[tuple[Interlock, Callable[[], Any]]]
    calibration: Calibration = field(default_factory=Calibration)
    """As it is in effect."""

    @property
    def role_kinds(self) -> dict[str, str]:
        """For each role: "simulated", "emulated" or "real"."""
        instruments = {role: self.instruments[self.file.config.name_of(role)] for role in ROLES}
        return {
            role: next((kind for kind in ("simulated", "emulated") if getattr(instrument, kind, False)), "real")
            for role, instrument in instruments.items()
        }

    @property
    def longest_block_s(self) -> float:
        return self.file.config.timing.block_limit_s(simulated=set(self.role_kinds.values()) == {"simulated"})

    def tripped(self) -> str | None:
        """Why the run may not go on, if so."""
        if not self.lasers.is_locked():
            return "a laser is out of lock"
        for interlock, read in self.interlocks:
            if (value := read()) is None or not interlock.allows(value):
                bounds = interlock.model_dump(exclude={"parameter"}, exclude_none=True)
                limits = ", ".join(f"{name} {bound:g}" for name, bound in bounds.items())
                return f"{interlock.parameter} = {value} is out of range ({limits})"
        return None

    def differences(self) -> list[str]:
        """Whatever is no longer as it was set, as far as the roles' drivers can read it back."""
        instruments = {role: getattr(self, role) for role in ROLES}
        return [
            f"{role}: {line}"
            for role, instrument in instruments.items()
            for line in getattr(instrument, "read_back", list)()
        ]

    def switch_off(self) -> list[str]:
        """Switch every output off and read it back. Returns what could not be confirmed; skips nothing."""
        outputs: dict[str, Switchable] = {"microwave": self.microwave, "awg": self.awg, "lasers": self.lasers}
        problems = dict.fromkeys(outputs, "")
        # Every instrument gets its first attempt before a dead one gets its second.
        for _ in range(_SWITCH_OFF_ATTEMPTS):
            problems = {role: problem for role in problems if (problem := _switch_off(outputs[role]))}
        return [f"{role}: {problem}" for role, problem in problems.items()]

    def describe(self) -> dict[str, Any]:
        """What the run file records, as plain JSON data."""
        snapshots = {name: _snapshot(instrument) for name, instrument in self.instruments.items()}
        description: dict[str, Any] = {
            "path": str(self.file.path) if self.file.path else None,
            "config": self.file.config.model_dump(exclude_none=True),
            "roles": self.role_kinds,
            "snapshot": snapshots,
        }
        if self.calibration.outcomes():
            description["calibration"] = self.calibration.to_dict()
            description["snapshot"] = {"calibration": _as_snapshot(self.calibration)} | snapshots
        return dict(json.loads(json.dumps(description, cls=NumpyJSONEncoder)))


def _switch_off(output: Switchable) -> str | None:
    try:
        output.switch_off()
        return None if output.is_off() else "still reads back as on"
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def _as_snapshot(calibration: Calibration) -> dict[str, Any]:
    """In the form of an instrument's, so that a resumed run lists what has changed among its other settings."""
    parameters = {
        f"{routine}.{name}": {"value": getattr(quantity, "value", quantity)}
        for routine, outcome in calibration.outcomes().items()
        for name, quantity in outcome.quantities().items()
    }
    return {"parameters": parameters}


def _snapshot(instrument: Any) -> dict[str, Any]:
    return dict(instrument.snapshot(update=True)) if hasattr(instrument, "snapshot") else {}
