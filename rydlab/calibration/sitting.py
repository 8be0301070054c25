"""Running the routines in turn on a connected station, and keeping what they find.

Each routine is a module with `measure(scans, panel)`, which takes its runs through `scans` and returns its numbers.
"""

import time
import warnings
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from rydlab.analysis.drawing import figures
from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError, RunFailed, RunFileError, RydlabWarning
from rydlab.inputs.problems import validate
from rydlab.station.adjustment import GATE_SETTINGS, Conditions, adjusted, parameter
from rydlab.station.calibration import ROUTINES, Calibration, Carrier, Detection, Gates, Outcome, Rabi
from rydlab.station.connected import Station

from . import detector, gates, rabi, ramsey, resonance
from .fitting import CalibrationFailed, Panel
from .scans import OnScan, Scans
from .storing import store


class _Routine(NamedTuple):
    measure: Callable[[Scans, Panel], dict[str, Any]]
    outcome: type[Outcome]
    role: str = ""
    sets: tuple[str, ...] = ()
    """The QCoDeS parameters of that role which it needs."""


_ROUTINES = {
    "resonance": _Routine(resonance.measure, Carrier),
    "gates": _Routine(gates.measure, Gates, "counter", GATE_SETTINGS),
    "rabi": _Routine(rabi.measure, Rabi, "awg", ("full_scale_rabi_mhz",)),
    "ramsey": _Routine(ramsey.measure, Carrier),
    "detector": _Routine(detector.measure, Detection),
}


class Sitting:
    def __init__(
        self, plain: Station, experiment: Experiment, stored: Calibration, path: Path, say: Callable[[str], None]
    ) -> None:
        self._plain, self._experiment, self._path, self._say = plain, experiment, path, say
        self._counts, self._conditions = plain.role_kinds["counter"], Conditions(plain, experiment.sample())
        # What simulated counts gave says nothing about a real lab.
        usable = {name: outcome for name, outcome in stored.outcomes().items() if outcome.counts == self._counts}
        self.calibration = Calibration().model_copy(update=usable)
        self.panels: dict[str, Panel] = {}
        self.failures: dict[str, str] = {}
        self._captions: dict[str, str] = {}

    def run(
        self, asked: list[str], shots: int, seed: int, folder: Path, *, progress: bool, on_scan: OnScan | None
    ) -> None:
        """Without any `asked`, all that the station allows. The run files go into `folder`."""
        names = self._possible(asked)
        # Where the station file has changed since a result, it is the better guess to start from.
        outdated = [name for name in self._conditions.doubts(self.calibration) if name in names]
        start = adjusted(self._plain, self.calibration.model_copy(update=dict.fromkeys(outdated)))
        scans = Scans(
            start,
            self._experiment,
            shots,
            seed,
            folder / time.strftime("%Y%m%d-%H%M%S"),
            progress=progress,
            on_scan=on_scan,
        )
        scans.check(needs_lone_atoms=names != ["gates"])
        for name in names:
            self._attempt(name, scans)
            # Gates that missed every ion may have hidden the line.
            if name == "gates" and "resonance" in self.failures and "gates" not in self.failures:
                self._attempt("resonance", scans)
        if scans.taken:
            self._say(f"Runs:        {folder}")
        if set(names) - set(self.failures):
            self._say(f"Calibration: {self._path}")
        for doubt in self._conditions.doubts(self.calibration).values():
            warnings.warn(doubt, RydlabWarning, stacklevel=3)

    def draw(self, path: Path) -> None:
        try:
            figures().draw_calibration(
                path, f"{self._plain.file.label} ({self._counts} counts)", self.panels, self._captions
            )
            self._say(f"Figure:      {path}")
        except InputError as error:
            warnings.warn(str(error), RydlabWarning, stacklevel=3)

    def _possible(self, asked: list[str]) -> list[str]:
        names = []
        for name in (name for name in ROUTINES if name in asked or not asked):
            if not (obstacle := self._obstacle(name)):
                names.append(name)
            elif set(asked) == {name}:
                raise InputError(f"{name} cannot be calibrated: {obstacle}")
            else:
                self._say(f"{name}: skipped, since {obstacle}")
                self.failures |= {name: obstacle} if asked else {}
        return names

    def _obstacle(self, name: str) -> str | None:
        _, _, role, sets = _ROUTINES[name]
        readout = getattr(self._plain.counter, "readout", None)
        if readout and readout.is_camera and name == "gates":
            return "a camera has no gates"
        if readout and readout.is_analogue and readout.ion_area_v_ns is None:
            raise InputError("calibrating counts atoms: give the oscilloscope an ion_threshold_v or an ion_area_v_ns")
        missing = [key for key in sets if parameter(getattr(self._plain, role), key) is None]
        return f"the {role} has no QCoDeS parameter {missing[0]}" if missing else None

    def _attempt(self, name: str, scans: Scans) -> None:
        self._say(f"{name}: measuring")
        self.panels[name], self._captions[name] = Panel(), "not finished"
        self.failures.pop(name, None)
        try:
            outcome = self._measure(name, scans)
        except RunFileError:
            raise
        except (CalibrationFailed, InputError) as failure:
            self.failures[name], self._captions[name] = str(failure), f"FAILED: {failure}"
            self._say("  failed")
        else:
            self._keep(name, outcome)
            scans.station = adjusted(self._plain, scans.station.calibration.with_result(name, outcome))

    def _measure(self, name: str, scans: Scans) -> Outcome:
        runs_before = len(scans.taken)
        found = _ROUTINES[name].measure(scans, self.panels[name])
        found |= {
            "measured": datetime.now(UTC).replace(microsecond=0),
            "counts": self._counts,
            "conditions": self._conditions.of(name, scans.station.calibration),
            "runs": [path.relative_to(self._path.parent).as_posix() for path in scans.taken[runs_before:]],
        }
        return validate(_ROUTINES[name].outcome, found, "the fit makes no sense")

    def _keep(self, name: str, outcome: Outcome) -> None:
        quantities = outcome.quantities()
        self._captions[name] = ", ".join(
            f"{key} {value}".replace("+/-", "±").replace(" ", "\xa0") for key, value in quantities.items()
        )
        for key, value in quantities.items():
            self._say(f"  {key:<21}{value}")
        if isinstance(outcome, Detection) and outcome.of_camera:
            self._say("  A camera's efficiency is the share of the replicas that are fully loaded.")
        elif isinstance(outcome, Detection):
            self._say("  An efficiency includes the chance that a trap is filled; counts cannot tell the two apart.")
            if outcome.p_background is None:
                self._say("  The traps cannot be emptied, so the background is included in the cross-talk.")
        try:
            store(self._path, name, outcome)
        except OSError as error:
            raise RunFailed(f"{self._path}: cannot be written: {error}; {name} found {self._captions[name]}") from None
        self.calibration = self.calibration.with_result(name, outcome)
