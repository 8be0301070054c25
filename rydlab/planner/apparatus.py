"""What a station file tells about the instruments without a connection to them."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rydlab.errors import InputError
from rydlab.station.classes import checked_arguments, instrument_class
from rydlab.station.config import StationFile, StationSource, load_station
from rydlab.station.connected import _LONGEST_REAL_BLOCK_S
from rydlab_drivers import Awg5208, CounterLimits, Sr400, sr400
from rydlab_drivers.awg5208_memory import STEPS_PER_POINT
from rydlab_drivers.roles import ROLES, AwgLimits
from rydlab_sequences import PulseTrains, ShotTiming
from rydlab_sequences.iq import Modulation
from rydlab_sim.detection import Detector
from rydlab_sim.emulators.awg_assets import MAX_REPEATS, MAX_STEPS
from rydlab_sim.instruments import SimulatedAwg, SimulatedCounter, SimulatedInstrument
from rydlab_sim.instruments.base import MAX_POINTS, MAX_SHOTS

_DETECTOR_KEYS = ("efficiency", "s_to_p", "p_to_s", "dark_counts", "dead_time_ns", "arrival_spread_ns")


@dataclass(frozen=True)
class Apparatus:
    timing: ShotTiming
    longest_block_s: float
    simulated: bool
    awg: AwgLimits
    counter: CounterLimits
    max_rabi_mhz: float = math.inf
    sample_rate_gsps: float | None = None
    detector: Detector = field(default_factory=Detector)
    assumes_equal_pulses: bool = False
    """Whether the AWG judges overlapping pulses as if each were as strong as the strongest."""

    def headroom(self, trains: PulseTrains) -> float:
        """By what factor the pulses could grow before they exceed the AWG's full scale where they overlap."""
        gaps_us = np.unique(np.minimum(trains.delays_us, 2 * trains.shape.duration_us), axis=0)
        centres_us = np.cumsum(np.pad(gaps_us, ((0, 0), (1, 0))), axis=1)
        times_us = centres_us[:, :, None] + np.linspace(-0.5, 0.5, 21) * trains.shape.duration_us
        envelopes = trains.shape.envelope(times_us[..., None] - centres_us[:, None, None])
        rabi_mhz = np.abs(trains.rabi_mhz).max(axis=0)
        needed_mhz = float((envelopes * (rabi_mhz.max() if self.assumes_equal_pulses else rabi_mhz)).sum(axis=-1).max())
        return self.max_rabi_mhz / needed_mhz if needed_mhz else math.inf


def apparatus_of(station: StationSource) -> Apparatus:
    """A lab's own drivers tell their limits only once connected, so they are taken to have those of simulated ones."""
    file = load_station(station)
    classes = {role: instrument_class(file, file.config.name_of(role)) for role in ROLES}
    awg, counter, microwave = (_settings(file, role, classes[role]) for role in ("awg", "counter", "microwave"))
    simulated = all(issubclass(cls, SimulatedInstrument) for cls in classes.values())
    facts: dict[str, Any] = {
        "awg": AwgLimits(awg.get("max_points", MAX_POINTS), MAX_SHOTS),
        "counter": CounterLimits(10 * MAX_POINTS, MAX_SHOTS),
        "assumes_equal_pulses": issubclass(classes["awg"], SimulatedAwg),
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
        facts["awg"] = AwgLimits(MAX_STEPS // STEPS_PER_POINT, MAX_REPEATS)
        facts["sample_rate_gsps"] = awg.get("sample_rate_gsps", 1.0)
    if issubclass(classes["counter"], Sr400):
        most_shots = (sr400._FULL_COUNTER - 1) // counter.get("max_ions_per_shot", 100)
        facts["counter"] = CounterLimits(sr400._MAX_POINTS, most_shots, 1, round(sr400._DWELL_US * sr400._DWELL_MARGIN))
    if issubclass(classes["counter"], SimulatedCounter):
        try:
            facts["detector"] = Detector(**{key: counter[key] for key in _DETECTOR_KEYS if key in counter})
        except InputError as error:
            raise InputError(f"{file.label}: instruments.{file.config.name_of('counter')}: {error}") from None
    timing = file.config.timing
    longest_block_s = timing.longest_block_s or (math.inf if simulated else _LONGEST_REAL_BLOCK_S)
    return Apparatus(timing.of_shots(), longest_block_s, simulated, **facts)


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
