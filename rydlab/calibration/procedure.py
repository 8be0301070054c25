"""`calibrate`: checks its arguments and connects the station. A `Sitting` then runs the routines."""

import numbers
import os
import secrets
import tempfile
import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from rydlab.analysis.drawing import figures
from rydlab.experiment import ExperimentSource, load_experiment
from rydlab.inputs.errors import InputError, RydlabWarning
from rydlab.inputs.tables import suggestion
from rydlab.inputs.wording import duration
from rydlab.station.calibration import ROUTINES, Calibration, calibration_path
from rydlab.station.config import StationSource, load_station
from rydlab.station.connected import Station
from rydlab.station.connection import Connections
from rydlab.store import locked
from rydlab_sequences.passes import one_digit

from .fitting import CalibrationFailed
from .scans import VISITS, OnScan
from .sitting import Sitting

_DEFAULT_EXPERIMENT = "dimer"
_USUAL_SHOTS, _FEWEST_SHOTS, _LONGEST_POINT_S = 10_000, 100, 30.0
_NOT_KEPT = (
    "this station has no file, so its calibration is returned but not kept for later runs. To keep it, give a path: "
    "station={'instruments': ..., 'calibration': 'lab.calibration.json'}"
)


def calibrate(
    station: StationSource,
    experiment: ExperimentSource | None = None,
    *,
    only: str | Iterable[str] = (),
    shots: int | None = None,
    seed: int | None = None,
    figure: str | os.PathLike[str] | bool = True,
    progress: bool = True,
    on_scan: OnScan | None = None,
) -> Calibration:
    """Measure what a station's instruments do to the atoms, and store it where later runs find it.

    Args:
        station: As for `rydlab.acquire`. One without a file needs the key `calibration` to keep its results.
        experiment: Gives the carrier, the traps and the replicas. Unless the counter is real, `dimer` by default.
        only: Some of "resonance", "gates", "rabi", "ramsey" and "detector"; by default all.
        shots: For each point; the detector takes ten times as many. By default 10,000, or as few as 100 in a lab
            whose cycles would make a point last over 30 s.
        seed: Fixes the order of the points, and simulated counts.
        figure: Where to draw the fits, or whether to draw them beside the calibration file.
        progress: Whether to print the results as they come.
        on_scan: Called with each scan's run file before it is taken. It may return a `RunControl` to steer that scan;
            a scan that is stopped ends the calibration with `RunFailed`.

    Returns:
        The results in force, by routine.

    Raises:
        InputError: No routine can run, or the station is in use. Nothing was switched on.
        CalibrationFailed: A routine stored nothing. The others have run.
        RunFailed: An instrument or the disk failed. Results found before that are stored.
    """
    file, loaded = load_station(station), load_experiment(_DEFAULT_EXPERIMENT if experiment is None else experiment)
    if station is None:
        raise InputError("the built-in station is ideal and has no calibration; name a station file")
    asked, say = _names(only), _say if progress else lambda _: None
    shots = None if shots is None else _whole("shots", shots, _FEWEST_SHOTS)
    seed = secrets.randbits(32) if seed is None else _whole("seed", seed, 0)
    with ExitStack() as stack:
        if (path := calibration_path(file)) is None:
            warnings.warn(_NOT_KEPT, RydlabWarning, stacklevel=2)
            path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "station.calibration.json"
            figure = False if figure is True else figure
        figure_path = _figure_path(figure, path)
        connections = stack.enter_context(closing(Connections(file, loaded.sample())))
        connections.hold("rydlab calibrate")
        # Taking this lock also shows that the results can be written, before any time is spent on them.
        stack.enter_context(locked(path))
        for name in connections.names:
            connections.open(name)
        plain = connections.uncalibrated_station()
        if experiment is None and plain.role_kinds["counter"] == "real":
            raise InputError("name the experiment to calibrate for: it gives the carrier, the traps and the replicas")
        sitting = Sitting(plain, loaded, connections.calibration, path, say)
        try:
            sitting.run(
                asked,
                shots or _usual_shots(plain, say),
                seed,
                _beside(path, "-runs"),
                progress=progress,
                on_scan=on_scan,
            )
        finally:
            if figure_path and sitting.panels:
                sitting.draw(figure_path)
    if sitting.failures:
        raise CalibrationFailed("\n".join(f"{name} stored nothing: {why}" for name, why in sitting.failures.items()))
    return sitting.calibration


def _usual_shots(station: Station, say: Callable[[str], None]) -> int:
    timing = station.file.config.timing.of_shots()
    shot_s = timing.cycle_s / timing.shots_per_cycle
    if station.role_kinds["counter"] == "simulated" or _USUAL_SHOTS * shot_s <= _LONGEST_POINT_S:
        return _USUAL_SHOTS
    shots = VISITS * one_digit(max(_FEWEST_SHOTS, int(_LONGEST_POINT_S / shot_s)) // VISITS)
    say(f"Taking {shots} shots for each point, which last {duration(shots * shot_s)} in this lab.")
    return shots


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


def _whole(name: str, value: float, least: int) -> int:
    if not (isinstance(value, numbers.Real) and least <= value <= 10**12 and value == int(value)):
        raise InputError(f"{name} = {value!r} must be a whole number from {least} to 10^12")
    return int(value)


def _figure_path(figure: str | os.PathLike[str] | bool, calibration: Path) -> Path | None:
    if isinstance(figure, bool):
        return _beside(calibration, ".png") if figure else None
    figures().check_figure_path(path := Path(figure).expanduser())
    return path


def _beside(calibration: Path, ending: str) -> Path:
    name = calibration.stem if calibration.suffix.lower() == ".json" else calibration.name
    return calibration.with_name(name + ending)
