"""Whether a detector can give what an experiment asks for, and what the run keeps of its data.

`store.Keeping` says how that is stored. This is asked before a run, on a station and in a lab's own loop alike.
"""

import math
from dataclasses import replace

from rydlab.experiment import Experiment
from rydlab.inputs.errors import RunFileError
from rydlab.station.config import InstrumentEntry, StationFile
from rydlab.station.connected import Station
from rydlab.store import Header, Keeping
from rydlab_drivers import LimitError
from rydlab_drivers.detection import Readout, kept_form, readout_of
from rydlab_sequences import ShotTiming

_WEEK_US = 7 * 24 * 3600e6
# Data that differ in one of these cannot be read with one description.
_FIXED_FOR_A_RUN = ("reports", "lost", "record_ns", "bin_ns", "sample_ns", "spare_ions")


def keeping_for(experiment: Experiment, readout: Readout, timing: ShotTiming, *, is_dry_run: bool = False) -> Keeping:
    """Raises `LimitError` if the detector cannot give the experiment's observable, or what it is to keep."""
    program = experiment.program
    shots = float(program.repetitions_by_row().sum(dtype=float)) * program.sets * program.realisations
    shots_in_a_week = _WEEK_US / float(timing.lab_times_us(program.durations_us.min()).clip(1e-3))
    if program.until_stopped:
        shots = math.inf
    # A slow lab never fills its disk, however much is planned. A dry run does not keep to the lab's rhythm.
    if program.until_stopped or not is_dry_run:
        shots = min(shots, shots_in_a_week)
    keeping = Keeping(readout, kept_form(readout, shots, experiment.scan.keep or "auto"))
    _check_observable(experiment.scan.observable, keeping)
    return keeping


def keeping_on(station: Station, experiment: Experiment) -> Keeping:
    """`keeping_for` this station's detector."""
    readout = readout_of(station.counter, experiment.atoms, experiment.scan.replicas)
    is_dry_run = station.role_kinds["counter"] == "simulated"
    return keeping_for(experiment, readout, station.file.config.timing.of_shots(), is_dry_run=is_dry_run)


def with_fitting_detector(station: StationFile, experiment: Experiment) -> StationFile:
    """The built-in station gets an ideal camera if its counter would not do. Any other is left as it is."""
    scan = experiment.scan
    if not station.is_built_in or (scan.observable in (None, "mean") and scan.keep not in ("shots", "histograms")):
        return station
    instruments = station.config.instruments | {"counter": InstrumentEntry(type="rydlab_sim.SimulatedCamera")}
    return replace(station, config=station.config.model_copy(update={"instruments": instruments}))


def refuse_other_detector(header: Header, readout: Readout, source: str) -> None:
    """Raise `RunFileError` if this detector's data could not stand beside those of the run."""
    kept = Keeping.of(header) or Keeping(Readout(), "sums")
    # Sums of ions can be added whatever counted them. A camera's sums are of the loaded replicas alone.
    if kept.keep == "sums" and not (kept.readout.is_camera or readout.is_camera):
        return
    for name in _FIXED_FOR_A_RUN:
        if (was := getattr(kept.readout, name)) != (now := getattr(readout, name)):
            raise RunFileError(
                f"{source}: was begun on a detector with {name} = {was!r}, and cannot go on with {now!r}"
            )


def _check_observable(observable: str | int | None, keeping: Keeping) -> None:
    readout = keeping.readout
    if observable in (None, "mean"):
        return
    asked = f'scan.observable = "{observable}"' if observable == "pairs" else f"scan.observable = {observable}, a site,"
    if isinstance(observable, int) and not readout.is_camera:
        raise LimitError(f"{asked} needs a camera, but this detector reports {readout.reports}")
    if readout.reports == "sums":
        raise LimitError(
            f"{asked} needs the outcome of each shot, but this detector reports only sums. "
            "A camera, a time tagger or an oscilloscope could give it"
        )
    if readout.is_analogue and readout.ion_area_v_ns is None:
        raise LimitError(f"{asked} needs numbers of ions: give the oscilloscope an ion_threshold_v or ion_area_v_ns")
    if keeping.keep == "sums":
        raise LimitError(f'{asked} needs shots or histograms, but scan.keep is "sums"')
