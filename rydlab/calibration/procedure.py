"""Running the routines in turn, and keeping what they find."""

import numbers
import os
import secrets
import warnings
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from rydlab.analysis.figures import check_figure_path
from rydlab.experiment import Experiment, ExperimentSource, load_experiment
from rydlab.inputs.errors import InputError, RunFailed, RydlabWarning
from rydlab.inputs.problems import KeyedInputError, validate
from rydlab.inputs.tables import suggestion
from rydlab.station.adjustment import GATE_SETTINGS, Conditions, adjusted, parameter
from rydlab.station.calibration import ROUTINES, Calibration, Detection, Gates, Outcome, Rabi, Ramsey, calibration_path
from rydlab.station.config import StationSource, load_station
from rydlab.station.connected import Station
from rydlab.station.connection import Connections
from rydlab.store.lifecycle import locked
from rydlab_drivers.sample import Sample

from . import detector, gates, rabi, ramsey
from .bench import Bench
from .figure import draw
from .fitting import CalibrationFailed, Panel
from .storing import store

_DEFAULT_EXPERIMENT = "dimer"


class _Routine(NamedTuple):
    measure: Callable[[Bench, Panel], dict[str, Any]]
    outcome: type[Outcome]
    role: str = ""
    sets: tuple[str, ...] = ()
    """The QCoDeS parameters of that role which it needs."""


_ROUTINES = {
    "gates": _Routine(gates.measure, Gates, "counter", GATE_SETTINGS),
    "rabi": _Routine(rabi.measure, Rabi, "awg", ("full_scale_rabi_mhz",)),
    "ramsey": _Routine(ramsey.measure, Ramsey),
    "detector": _Routine(detector.measure, Detection),
}


def calibrate(
    station: StationSource,
    experiment: ExperimentSource | None = None,
    *,
    only: str | Iterable[str] = (),
    shots: int = 10_000,
    seed: int | None = None,
    figure: str | os.PathLike[str] | bool = True,
    progress: bool = True,
) -> Calibration:
    """Run the routines named in `only`, or all, store each result where runs find it, and return those in force.

    The experiment gives the carrier, the traps and the replicas. `figure` is a path, or whether to draw the fits beside
    the calibration file. If a routine fails, the others still run, and `CalibrationFailed` is raised at the end.
    """
    file, loaded = load_station(station), load_experiment(_DEFAULT_EXPERIMENT if experiment is None else experiment)
    if (path := calibration_path(file)) is None:
        raise InputError("the built-in station is ideal and has no calibration; name a station file")
    asked, say = _names(only), _say if progress else lambda _: None
    shots, seed = _whole("shots", shots, 100), secrets.randbits(32) if seed is None else _whole("seed", seed, 0)
    figure_path = _figure_path(figure, path)
    # Taking the lock also shows that the results can be written, before any time is spent on them.
    with locked(path), closing(Connections(file, _lone_atoms(loaded))) as connections:
        connections.hold("rydlab calibrate")
        for name in connections.names:
            connections.open(name)
        plain = connections.uncalibrated_station()
        if experiment is None and plain.role_kinds["counter"] == "real":
            raise InputError("name the experiment to calibrate for: it gives the carrier, the traps and the replicas")
        sitting = _Sitting(plain, loaded, connections.calibration, path, say)
        try:
            sitting.run(_possible(plain, asked, say), shots, seed)
        finally:
            if figure_path and sitting.panels:
                sitting.draw(figure_path)
    if sitting.failures:
        raise CalibrationFailed("\n".join(f"{name} stored nothing: {why}" for name, why in sitting.failures.items()))
    return sitting.calibration


class _Sitting:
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

    def run(self, names: list[str], shots: int, seed: int) -> None:
        # Where the station file has changed since a result, it is the better guess to start from.
        outdated = [name for name in self._conditions.doubts(self.calibration) if name in names]
        start = self.calibration.model_copy(update=dict.fromkeys(outdated))
        bench = Bench(adjusted(self._plain, start), self._experiment, shots, seed, self._say)
        bench.check(needs_lone_atoms=names != ["gates"])
        for name in names:
            self._say(f"{name}: measuring")
            self.panels[name], self._captions[name] = Panel(), "not finished"
            try:
                outcome = self._measure(name, bench)
            except CalibrationFailed as failure:
                self.failures[name], self._captions[name] = str(failure), f"FAILED: {failure}"
                self._say("  failed")
            else:
                self._keep(name, outcome)
                bench.station = adjusted(self._plain, bench.station.calibration.model_copy(update={name: outcome}))
        if len(self.failures) < len(names):
            self._say(f"Calibration: {self._path}")
        for doubt in self._conditions.doubts(self.calibration).values():
            warnings.warn(doubt, RydlabWarning, stacklevel=3)

    def draw(self, path: Path) -> None:
        try:
            draw(path, f"{self._plain.file.label} ({self._counts} counts)", self.panels, self._captions)
            self._say(f"Figure:      {path}")
        except InputError as error:
            warnings.warn(str(error), RydlabWarning, stacklevel=3)

    def _measure(self, name: str, bench: Bench) -> Outcome:
        found = _ROUTINES[name].measure(bench, self.panels[name])
        now, in_effect = datetime.now(UTC).replace(microsecond=0), bench.station.calibration
        found |= {"measured": now, "counts": self._counts, "conditions": self._conditions.of(name, in_effect)}
        try:
            return validate(_ROUTINES[name].outcome, found, "the fit makes no sense")
        except KeyedInputError as error:
            raise CalibrationFailed(str(error)) from None

    def _keep(self, name: str, outcome: Outcome) -> None:
        quantities = outcome.quantities()
        self._captions[name] = ", ".join(
            f"{key} {value}".replace("+/-", "±").replace(" ", "\xa0") for key, value in quantities.items()
        )
        for key, value in quantities.items():
            self._say(f"  {key:<21}{value}")
        if isinstance(outcome, Detection):
            self._say("  An efficiency includes the chance that a trap is filled; counts cannot tell the two apart.")
            if outcome.p_background is None:
                self._say("  The traps cannot be emptied, so the background is included in the cross-talk.")
        try:
            store(self._path, name, outcome)
        except OSError as error:
            raise RunFailed(f"{self._path}: cannot be written: {error}; {name} found {self._captions[name]}") from None
        self.calibration = self.calibration.model_copy(update={name: outcome})


def _say(message: str) -> None:
    # A closed pipe must not end the calibration.
    with suppress(OSError):
        print(message, flush=True)


def _names(only: str | Iterable[str]) -> list[str]:
    names = " ".join([only] if isinstance(only, str) else only).lower().replace(",", " ").split()
    for name in names:
        if name not in ROUTINES:
            raise InputError(f"there is no calibration routine {name!r}; {suggestion(name, ROUTINES)}")
    return names


def _possible(station: Station, asked: list[str], say: Callable[[str], None]) -> list[str]:
    names = []
    for name in (name for name in ROUTINES if name in asked or not asked):
        _, _, role, sets = _ROUTINES[name]
        if not (missing := [key for key in sets if parameter(getattr(station, role), key) is None]):
            names.append(name)
        elif asked:
            raise InputError(f"{name} cannot be calibrated: the {role} has no QCoDeS parameter {missing[0]}")
        else:
            say(f"{name}: skipped, since the {role} has no QCoDeS parameter {missing[0]}")
    return names


def _whole(name: str, value: float, least: int) -> int:
    if not (isinstance(value, numbers.Real) and least <= value <= 10**12 and value == int(value)):
        raise InputError(f"{name} = {value!r} must be a whole number from {least} to 10^12")
    return int(value)


def _figure_path(figure: str | os.PathLike[str] | bool, calibration: Path) -> Path | None:
    if isinstance(figure, bool):
        name = calibration.stem if calibration.suffix.lower() == ".json" else calibration.name
        return calibration.with_name(f"{name}.png") if figure else None
    check_figure_path(path := Path(figure).expanduser())
    return path


def _lone_atoms(experiment: Experiment) -> Sample:
    """What a simulated station is filled with. A table of couplings would ignore that the traps have moved."""
    sample = experiment.sample()
    return replace(sample, medium=replace(sample.medium, couplings_mhz=None, jitter_um=0.0))
