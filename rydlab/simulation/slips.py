"""For `concerns`: numbers that are allowed, but so unlike any Rydberg experiment's that their unit must be doubted."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rydlab.experiment import Experiment
from rydlab.experiment.steps import walk
from rydlab.experiment.targets import plain_key


class _Usual(NamedTuple):
    """The range of a quantity's magnitude, and the units that would explain a value below and above it."""

    unit: str
    least: float
    most: float
    if_below: str
    if_above: str

    def slip(self, subject: str, value: float | None) -> Iterator[str]:
        if value and not self.least <= abs(value) <= self.most:
            other = self.if_below if abs(value) < self.least else self.if_above
            yield f"Units: {subject} {value:.4g} {self.unit}. Was that meant in {other}?"


_DISTANCE = _Usual("µm", 0.1, 400, "mm or m", "nm")
_SPREAD = _Usual("µm", 1e-5, 5, "m", "nm")
_RABI = _Usual("MHz", 1e-4, 900, "GHz", "kHz or Hz")
_DETUNING = _Usual("MHz", 0, 900, "", "kHz or Hz")
_TRAP = _Usual("kHz", 0.9, 5000, "MHz", "Hz")
_PULSE = _Usual("ns", 0.9, np.inf, "µs or s", "")
_WAIT = _Usual("µs", 1e-4, 400, "ms or s", "ns")
_KEYS = {
    "pulses.carrier_ghz": _Usual("GHz", 0.5, 1500, "THz", "MHz"),
    "pulses.detuning_mhz": _DETUNING,
    "aggregate.c3_mhz_um3": _Usual("MHz µm³", 20, 5e5, "GHz µm³", "kHz µm³ or Hz µm³"),
    **{f"aggregate.lifetime{state}_us": _Usual("µs", 0.2, 2e4, "ms or s", "ns") for state in ("", "_s", "_p")},
    "environment.decay_mhz": _Usual("MHz", 0.01, 900, "GHz", "kHz"),
    "lasers.probe_rabi_mhz": _RABI,
    "lasers.coupling_rabi_mhz": _RABI,
    "disorder.sigma_um": _SPREAD,
    "jitter.sigma_um": _SPREAD,
    "noise.detuning_mhz": _Usual("MHz", 0, 9, "", "kHz or Hz"),
    "motion.temperature_uk": _Usual("µK", 0.02, 2000, "mK or K", "nK"),
}
_FAINTEST_ANGLE_DEG = 0.05
_RADIANS = np.pi * np.array([1 / 4, 1 / 2, 1, 3 / 2, 2])


def unit_slips(experiment: Experiment, setting: int) -> Iterator[str]:
    """One sentence for each suspect number at this setting of the slow axes."""
    program = experiment.program
    at_setting = program.experiment_at(setting)
    swept = {plain_key(member.name) for axis in program.axes for member in axis.members}
    for key, usual in _KEYS.items():
        table, name = key.split(".")
        # A search for a resonance may well be wide.
        if not (usual is _DETUNING and key in swept):
            yield from usual.slip(f"{key} is", getattr(getattr(at_setting, table), name, None))
    if at_setting.motion:
        yield from _TRAP.slip("motion.trap_khz reaches", max(at_setting.motion.trap_khz))
    yield from _distances(at_setting)
    yield from _times_and_drive(experiment, setting)
    yield from _angles(experiment)


def _distances(experiment: Experiment) -> Iterator[str]:
    arrangement = experiment.arrangement()
    aggregate_um = arrangement.aggregate_um
    if len(aggregate_um) > 1 and experiment.aggregate.couplings_mhz is None:
        apart_um = np.linalg.norm(aggregate_um[:, None] - aggregate_um, axis=-1)
        yield from _DISTANCE.slip(
            "the nearest atoms of aggregate.positions_um are apart by", apart_um[apart_um > 0].min()
        )
    if len(arrangement.environment_um):
        apart_um = np.linalg.norm(aggregate_um[:, None] - arrangement.environment_um, axis=-1)
        yield from _DISTANCE.slip("environment.positions_um come as near to the aggregate as", apart_um.min())


def _times_and_drive(experiment: Experiment, setting: int) -> Iterator[str]:
    program = experiment.program
    rows = program.rows_of(setting)
    longest = int(rows[program.durations_us[rows].argmax()])
    pulses = program.pulses(np.unique([rows[0], longest, rows[-1]]))
    has_slip = False
    for axis in program.axes:
        if (values_us := axis.values_us) is not None and axis.unit != "ns" and not axis.slow:
            steps_us = np.diff(np.unique(values_us))
            if len(steps_us) and steps_us.max() < _WAIT.least:
                has_slip = True
                yield from _WAIT.slip(f"{axis.name} has steps of", steps_us.max())
    starts_us = np.where(pulses.lengths_us > 0, pulses.start_us, pulses.read_us[:, None])
    starts_us, ends_us = np.sort(starts_us, axis=1), np.sort(starts_us + pulses.lengths_us, axis=1)
    waits_us = np.column_stack([starts_us, pulses.read_us]) - np.pad(ends_us, ((0, 0), (1, 0)))
    if not has_slip and waits_us.max() > 1e-10:
        yield from _WAIT.slip("the longest wait is", waits_us.max())
    if not pulses.lengths_us.any():
        return
    rabi_mhz = np.abs(pulses.rabi_mhz).max(axis=1) * (pulses.lengths_us > 0)
    slips = [
        *_PULSE.slip("the longest pulse lasts", 1000 * pulses.lengths_us.max()),
        *_RABI.slip("the strongest pulse has a Rabi frequency of", rabi_mhz.max()),
    ]
    # A table's samples may cancel, so only its length counts.
    areas_us = [shape.duration_us if shape.kind == "table" else shape.area_us for shape in pulses.shapes]
    angle_deg = 360 * (rabi_mhz * np.array([*areas_us, 0.0])[pulses.shape_index]).max()
    if not slips and 0 < angle_deg < _FAINTEST_ANGLE_DEG:
        slips.append(
            f"Units: the strongest pulse turns an atom by only {angle_deg:.2g}°. Is rabi_mhz in MHz, and are its "
            "length and rise in ns?"
        )
    yield from slips[:1]


def _angles(experiment: Experiment) -> Iterator[str]:
    for _, step in walk(experiment.sequence.steps if experiment.sequence else ()):
        for name in ("angle_deg", "phase_deg"):
            value = getattr(step, name)
            if isinstance(value, float) and np.isclose(abs(value), _RADIANS, rtol=1e-3).any():
                yield f"Units: a step's {name} is {value:.4g} degrees. Was that meant in radians?"
    for axis in experiment.program.axes:
        if axis.unit == "deg" and 0.95 * np.pi < np.ptp(axis.values) <= 2.01 * np.pi > np.abs(axis.values).max():
            yield f"Units: {axis.name} spans {np.ptp(axis.values):.3g} degrees. Was that meant in radians?"
