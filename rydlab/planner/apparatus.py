"""What a station file tells about the instruments without a connection to them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from rydlab.acquisition.detector import keeping_for
from rydlab.analysis.observables import Observable
from rydlab.experiment import Experiment, Program
from rydlab.inputs.errors import InputError
from rydlab.simulation.drive import STRONGEST_MHZ, Drive
from rydlab.simulation.readout import Detector, ideal_detector
from rydlab.simulation.response import Response
from rydlab.station.calibration import Calibration, calibration_path, read_calibration
from rydlab.station.classes import checked_arguments, instrument_class
from rydlab.station.config import StationFile, StationSource, load_station
from rydlab.store import Keeping
from rydlab_drivers import Awg5208, CounterLimits, LimitError, Sr400
from rydlab_drivers.detection import Readout
from rydlab_drivers.roles import AwgLimits
from rydlab_drivers.vendors.awg5208_memory import STEPS_PER_POINT
from rydlab_drivers.vendors.sr400 import MAX_IONS_PER_SHOT, sr400_limits
from rydlab_sequences import PulseTable, PulseTrains, ShotTiming
from rydlab_sequences.iq import Modulation
from rydlab_sequences.sampling import sampled_peak_mhz
from rydlab_sim.emulators.awg_assets import MAX_REPEATS, MAX_STEPS
from rydlab_sim.instruments import SimulatedInstrument
from rydlab_sim.instruments.base import MAX_POINTS, MAX_SHOTS

from .detectors import detector_of, measured, readout_of_class

_MOST_PARTS_CHECKED = 1000


@dataclass(frozen=True)
class Apparatus:
    timing: ShotTiming
    longest_block_s: float
    simulated: bool
    awg: AwgLimits
    counter: CounterLimits
    max_rabi_mhz: float = math.inf
    sample_rate_gsps: float | None = None
    detector: Detector | None = None
    """None without a station, when any ideal detector is to be had."""
    readout: Readout = Readout()  # noqa: RUF009, frozen
    simulated_atoms: bool = True
    doubts: tuple[str, ...] = ()

    def headroom(self, pulses: PulseTable | PulseTrains) -> float:
        """By what factor the pulses could grow before they exceed the AWG's full scale where they overlap."""
        if self.sample_rate_gsps:
            needed_mhz = sampled_peak_mhz(PulseTable.of(pulses), 1000 * self.sample_rate_gsps)
        else:
            needed_mhz = pulses.peak_mhz
        return self.max_rabi_mhz / needed_mhz if needed_mhz else math.inf

    def headrooms(self, response: Response, drive: Drive) -> list[float]:
        """The same for the main and any second drive of a four-pulse scan, within what an experiment file takes."""
        drives_deg, factors = np.array([each for each in (drive.angles_deg, drive.second_angles_deg) if each]), []
        if not self.sample_rate_gsps:
            # An AWG that does not work out its samples adds up each pulse's strongest value in any phase set.
            drives_deg = drives_deg.max(axis=0, keepdims=True)
        for angles_deg in drives_deg:
            rabi_mhz = np.multiply(angles_deg, response.mhz_per_degree)
            factors.append(STRONGEST_MHZ / (rabi_mhz.max() or 1.0))
            if self.max_rabi_mhz < math.inf:
                factors[-1] = min(factors[-1], self.headroom(replace(response.overlaps, rabi_mhz=rabi_mhz)))
        return factors

    @property
    def most_points(self) -> int:
        """In one block."""
        return min(self.awg.max_points, self.counter.max_points)

    def detector_for(self, observable: Observable) -> Detector:
        """Raises `InputError`, naming a detector that could, if the station's cannot give the observable."""
        if self.detector is None:
            return ideal_detector(observable)
        if not self.detector.gives(observable):
            able = "a camera" if observable.site is not None else "a time tagger, an oscilloscope or a camera"
            raise InputError(
                f"this station has {self.detector.name}, which cannot give the {observable.label}; that takes {able}, "
                "such as rydlab_sim.SimulatedCamera"
            )
        return self.detector

    def keeping(self, experiment: Experiment) -> Keeping:
        """What a run of it would keep of each shot."""
        scan, readout = experiment.scan, self.readout
        if self.detector is None and (scan.observable not in (None, "mean") or scan.keep in ("shots", "histograms")):
            readout = Readout("sites")
        # Whether an oscilloscope counts ions is for the run to check.
        readout = replace(readout, atoms=experiment.atoms, replicas=scan.replicas, ion_area_v_ns=1.0)
        return keeping_for(experiment, readout, self.timing, is_dry_run=self.simulated_atoms)

    def concerns(self, program: Program) -> Iterator[str]:
        """What these instruments will refuse, and what the prediction takes for granted about them."""
        parts = islice(program.parts(), _MOST_PARTS_CHECKED) if self.max_rabi_mhz < math.inf else ()
        if (headroom := min((self.headroom(program.pulses(rows)) for _, rows in parts), default=1)) < 1:
            yield (
                f"Full scale: the pulses, added where they overlap, need {self.max_rabi_mhz / headroom:.3g} MHz, but "
                f"the AWG gives {self.max_rabi_mhz:.3g} MHz. The run will be refused."
            )
        try:
            program.check_clock(1 / self.sample_rate_gsps if self.sample_rate_gsps else 0)
        except LimitError as error:
            yield f"Clock: {error}. The run will be refused."


def apparatus_of(station: StationSource) -> Apparatus:
    """A lab's own drivers tell their limits only once connected, so they are taken to have those of simulated ones."""
    file = load_station(station)
    classes = {role: instrument_class(file, file.config.name_of(role)) for role in file.config.filled_roles}
    awg, counter, microwave = (_settings(file, role, classes[role]) for role in ("awg", "counter", "microwave"))
    simulated = all(issubclass(cls, SimulatedInstrument) for cls in classes.values())
    calibration = read_calibration(calibration_path(file)).current
    if calibration.rabi:
        awg["full_scale_rabi_mhz"] = calibration.rabi.full_scale_rabi_mhz.value
    where = f"{file.label}: instruments.{file.config.name_of('counter')}"
    facts: dict[str, Any] = {
        "detector": None if file.is_built_in else detector_of(where, classes["counter"], counter, calibration),
        "readout": readout_of_class(classes["counter"], counter),
        "simulated_atoms": issubclass(classes["counter"], SimulatedInstrument),
        "doubts": _doubts(classes, awg, counter, calibration),
        "awg": AwgLimits(awg.get("max_points", MAX_POINTS), MAX_SHOTS),
        "counter": CounterLimits(10 * MAX_POINTS, MAX_SHOTS),
    }
    if "full_scale_rabi_mhz" in awg:
        facts["max_rabi_mhz"] = Modulation(
            awg["full_scale_rabi_mhz"],
            awg.get("iq_gain_ratio", 1.0),
            awg.get("iq_skew_deg", 0.0),
            microwave.get("multiplier", 1),
            awg.get("multiplier_exponent", 1.0),
        ).max_rabi_mhz
    if issubclass(classes["awg"], Awg5208):
        facts["awg"] = AwgLimits(min(MAX_STEPS // STEPS_PER_POINT, awg.get("max_points", MAX_STEPS)), MAX_REPEATS)
        facts["sample_rate_gsps"] = awg.get("sample_rate_gsps", 1.0)
    if issubclass(classes["counter"], Sr400):
        facts["counter"] = sr400_limits(counter.get("max_ions_per_shot", MAX_IONS_PER_SHOT))
    timing = file.config.timing
    return Apparatus(timing.of_shots(), timing.block_limit_s(simulated=simulated), simulated, **facts)


def _doubts(
    classes: dict[str, type], awg: dict[str, Any], counter: dict[str, Any], calibration: Calibration
) -> tuple[str, ...]:
    loss = calibration.detector.dead_time_loss if calibration.detector else None
    readout, is_twin = (
        readout_of_class(classes["counter"], counter),
        issubclass(classes["counter"], SimulatedInstrument),
    )
    if readout.reports == "sums":
        is_stated = is_twin and "p_arrival_ns" not in counter
    else:
        is_stated = is_twin or bool(counter.keys() & {"efficiency", "false_loss", "false_survival"})
    is_unknown = not (is_stated or measured(calibration, readout))
    doubts = {
        "Detector: its dead time is left out here, and will lower the SNR.": (
            loss.value > 3 * loss.error if loss else counter.get("dead_time_ns")
        ),
        "Detector: it is taken to catch every ion that is due. rydlab calibrate measures how many it does.": (
            is_unknown and not readout.is_camera
        ),
        "Detector: the camera is taken to make no errors. rydlab calibrate measures them.": (
            is_unknown and readout.is_camera
        ),
        "Filling: every site is taken to be loaded. State the camera's filling, or loading.aggregate.": (
            readout.is_camera and not is_twin and "filling" not in counter
        ),
        "Drive: the AWG is taken to give what the station file believes. rydlab calibrate measures what it does.": (
            not calibration.rabi and awg.get("true_full_scale_rabi_mhz") not in (None, awg.get("full_scale_rabi_mhz"))
        ),
    }
    return tuple(doubt for doubt, applies in doubts.items() if applies)


def _settings(file: StationFile, role: str, cls: type) -> dict[str, Any]:
    name = file.config.name_of(role)
    settings = checked_arguments(file, name, cls)
    for key, options in file.config.instruments[name].parameters.items():
        if isinstance(options, dict) and isinstance(options.get("initial_value"), int | float):
            settings[key] = options["initial_value"]
    for key in ("full_scale_rabi_mhz", "iq_gain_ratio", "sample_rate_gsps", "max_points", "max_ions_per_shot"):
        if key in settings and not (isinstance(settings[key], int | float) and settings[key] > 0):
            raise InputError(f"{file.label}: instruments.{name}: {key} = {settings[key]!r} must be a positive number")
    return settings
