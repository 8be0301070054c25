"""A station with its instruments connected: all that the sequencer sees of the lab."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from rydlab_drivers import Awg, Counter, EitLasers, MicrowaveSource, Traps
from rydlab_drivers.roles import ROLES
from rydlab_drivers.sample import Sample

from .calibration import Calibration
from .config import Interlock, StationFile
from .outputs import OUTPUT_ROLES, switch_off
from .parameters import Preset, Swept, find_parameter
from .plain import plain, snapshot
from .readings import NoAnswer, Readings

_SETTINGS = {
    "awg": "its amplitudes, clock or sequence",
    "microwave": "its frequency, level or modulation",
    "lasers": "the light",
    "traps": "their positions",
    "counter": "its gates or thresholds",
}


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
    swept: Swept
    """Checks, sets and restores the parameters that a sweep names."""
    logged: Readings
    set_sample: Callable[[Sample], None]
    """Tells the simulated instruments what the atoms are. It does nothing to real or emulated ones."""
    presets: tuple[Preset, ...]
    calibration: Calibration = field(default_factory=Calibration)
    """As it is in effect."""

    @property
    def role_kinds(self) -> dict[str, str]:
        """For each role that is filled: "simulated", "emulated" or "real"."""
        config = self.file.config
        instruments = {role: self.instruments[config.name_of(role)] for role in config.filled_roles}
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
            try:
                value = self.logged.latest[interlock.parameter] = read()
            except NoAnswer as silence:
                return f"{interlock.parameter} is unknown: {silence}"
            if value is None or not interlock.allows(value):
                bounds = interlock.model_dump(exclude={"parameter"}, exclude_none=True)
                limits = ", ".join(f"{name} {bound:g}" for name, bound in bounds.items())
                return f"{interlock.parameter} = {value} is out of range ({limits})"
        return None

    def parameter(self, dotted: str) -> Any:
        """The QCoDeS parameter `instrument.channel.parameter`, in any letter case. Raises `InputError`."""
        return find_parameter(self.file, self.instruments, dotted)

    def readings(self, complain: Callable[[str], None] | None = None) -> dict[str, float]:
        """The station file's readings, and the interlocks' values as `tripped` last saw them.

        One that fails is NaN, and `complain` is told why, once for each time that it drops out.
        """
        return self.logged.take(complain)

    @property
    def reading_units(self) -> dict[str, str]:
        """For each key of `readings`."""
        return self.logged.units

    def differences(self) -> list[str]:
        """Whatever is no longer as it was set, as far as the drivers can read it back."""
        lines = [f"{role}: {line}" for role in ROLES for line in getattr(getattr(self, role), "read_back", list)()]
        lines += [line for preset in self._presets_in_force() for line in preset.differences()]
        return lines + self.swept.differences()

    def set_up_again(self) -> None:
        """Send the station file's initial values and the calibrated settings, which an instrument may have lost."""
        for preset in self._presets_in_force():
            preset.send()

    def _presets_in_force(self) -> list[Preset]:
        latest = {id(preset.parameter): preset for preset in self.presets}
        return [preset for preset in latest.values() if not self.swept.holds(preset.parameter)]

    def unverified(self) -> list[tuple[str, str]]:
        """What `differences` cannot notice, as (role, sentence)."""
        found = []
        for role in self.file.config.filled_roles:
            driver = getattr(self, role)
            sentences = tuple(getattr(driver, "unverified", ()))
            if not sentences and not hasattr(driver, "read_back"):
                sentences = (f"its driver has no read_back(), so a change of {_SETTINGS[role]} goes unnoticed",)
            found += [(role, sentence) for sentence in sentences]
        return found

    def switch_off(self) -> list[str]:
        """Switch every output off and read it back. Returns what could not be confirmed; skips nothing."""
        return switch_off({role: getattr(self, role) for role in OUTPUT_ROLES}, self.file.config.recovery.switch_off_s)

    def describe(self) -> dict[str, Any]:
        """What the run file records, as plain JSON data."""
        in_roles = set(map(self.file.config.name_of, ROLES))
        snapshots = {
            name: snapshot(instrument) if name in in_roles else self.logged.snapshot(name, instrument)
            for name, instrument in self.instruments.items()
        }
        description = self.file.record() | {"roles": self.role_kinds, "snapshot": snapshots}
        if self.reading_units:
            description["reading_units"] = self.reading_units
        if self.calibration.outcomes():
            description["calibration"] = self.calibration.to_dict()
            description["snapshot"] = {"calibration": plain(_as_snapshot(self.calibration))} | snapshots
        return description


def _as_snapshot(calibration: Calibration) -> dict[str, Any]:
    """In the form of an instrument's, so that a resumed run lists what has changed among its other settings."""
    parameters = {
        f"{routine}.{name}": {"value": getattr(quantity, "value", quantity)}
        for routine, outcome in calibration.outcomes().items()
        for name, quantity in outcome.quantities().items()
    }
    return {"parameters": parameters}
