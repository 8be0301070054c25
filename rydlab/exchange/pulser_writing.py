"""One point of an experiment in Pulser's JSON. `pulser_reading` is the reverse, and explains the phases."""

import json
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rydlab.experiment import Experiment, ExperimentSource, load_experiment
from rydlab.inputs.errors import InputError, RydlabWarning
from rydlab.inputs.tables import suggestion
from rydlab_sequences import Pulse, PulseTable

from .pulser_reading import TURN, import_pulser, warn_of_c6

_WITHIN_A_NS = (np.arange(16) + 0.5) / 16
# Of the levels that Pulser knows, this has the weakest C6.
_LOWEST_LEVEL = 50
_CHANNEL = "microwave"


def to_pulser(experiment: ExperimentSource, at: Mapping[str, float] | None = None) -> str:
    """The atoms and the pulses of one point of `experiment`, as text for `pulser.Sequence.from_abstract_repr`.

    `at` picks the point by a value for each axis, as in `{"t": 0.2}`; `phase_set` is 0 unless given. Needs the extra
    `rydlab[pulser]`. Raises InputError if a time is no whole number of ns, and warns of what Pulser's JSON cannot hold.
    """
    pulser, experiment = import_pulser(), load_experiment(experiment)
    row, phase_set = _point(experiment, dict(at or {}))
    table, here = (
        experiment.program.pulses([row]),
        experiment.program.experiment_at(int(experiment.program.setting_of(row))),
    )
    places_um, c3 = np.array(here.aggregate.positions_um), TURN * (here.aggregate.c3_mhz_um3 or 0.0)
    atoms = {f"q{index}": place for index, place in enumerate(places_um if places_um[:, 2].any() else places_um[:, :2])}
    has_own_c3 = len(atoms) > 1 and not np.isclose(c3, pulser.MockDevice.interaction_coeff_xy, rtol=1e-9)
    device = replace(pulser.MockDevice, rydberg_level=_LOWEST_LEVEL) if has_own_c3 else pulser.MockDevice
    sequence = pulser.Sequence((pulser.Register3D if places_um[:, 2].any() else pulser.Register)(atoms), device)
    sequence.declare_channel(_CHANNEL, "mw_global")
    sequence.set_magnetic_field(*here.aggregate.axis)
    for length_ns, rabi_mhz, detuning_mhz, turns in _stretches(table, phase_set, here.pulses.detuning_mhz):
        if np.any(rabi_mhz) or np.any(detuning_mhz):
            waveforms = (_waveform(length_ns, TURN * np.asarray(values)) for values in (rabi_mhz, detuning_mhz))
            sequence.add(pulser.Pulse(*waveforms, TURN * (turns % 1)), _CHANNEL)
        else:
            sequence.delay(length_ns, _CHANNEL)
    sequence.measure("XY")
    written = json.loads(sequence.to_abstract_repr(seq_name=here.name))
    if has_own_c3:
        written["device"]["interaction_coeff_xy"] = c3
    tables: dict[str, object] = {"environment": here.environment, "disorder": here.disorder}
    tables |= {f"aggregate.{key}": value for key, value in here.aggregate if key.startswith(("couplings", "c6"))}
    if left := [key for key, value in tables.items() if value] + here.scene().medium.extras():
        warnings.warn(f"Pulser's JSON has no place for {', '.join(left)}", RydlabWarning, stacklevel=2)
    warn_of_c6(sequence)
    return json.dumps(written)


def _point(experiment: Experiment, at: dict[str, float]) -> tuple[int, int]:
    program = experiment.program
    axes = {axis.name: axis.values for axis in program.axes} | {"phase_set": np.arange(program.sets)}
    if unknown := [name for name in at if name not in axes]:
        raise InputError(f"{experiment.name}: has no axis {unknown[0]!r}; {suggestion(unknown[0], axes)}")
    indices = []
    for name, values in axes.items():
        if name not in at and len(values) > 1 and name != "phase_set":
            raise InputError(
                f"{experiment.name}: Pulser's JSON holds one point; pick it, as in --at {name}={values[1]:g}"
            )
        index = int(np.abs(values - at.get(name, values[0])).argmin())
        if not np.isclose(values[index], at.get(name, values[0]), rtol=1e-9, atol=1e-12):
            raise InputError(
                f"{experiment.name}: {name} = {at[name]:g} is not scanned; the nearest is {values[index]:g}"
            )
        indices.append(index)
    return divmod(int(np.ravel_multi_index(indices, (*program.shape, program.sets))), program.sets)


def _stretches(table: PulseTable, phase_set: int, source_mhz: float) -> Iterator[tuple[int, Any, Any, float]]:
    """End to end: the length in ns, the Rabi frequency and the detuning (one value, or one for each ns), the phase."""
    now, gathered = 0, 0.0
    for first, end, pulses in _clusters(table.pulses(0, phase_set)):
        if first > now:
            yield first - now, 0.0, source_mhz, 0.0
        pulse, now = pulses[0], end
        times_us = (np.arange(first, end)[:, None] + _WITHIN_A_NS) / 1000
        from_centre_us = times_us - (first + end) / 2000
        heights_mhz = pulse.rabi_mhz * pulse.shape.envelope(from_centre_us).mean(axis=1)
        if len(pulses) == 1 and heights_mhz.min() >= 0:
            chirp_mhz, length_us = pulse.shape.chirp_mhz, pulse.duration_us
            offsets_mhz = pulse.offset_mhz + chirp_mhz * from_centre_us.mean(axis=1) / length_us
            turns = pulse.phase_rad / TURN - pulse.offset_mhz * first / 1000 - chirp_mhz * length_us / 8
            yield end - first, heights_mhz, source_mhz + offsets_mhz, turns + gathered
            gathered += pulse.offset_mhz * length_us
            continue
        # Pulser's pulses neither overlap nor change sign. So the summed field is cut wherever its phase changes.
        field_mhz = table.field_mhz(0, phase_set, times_us).mean(axis=1)
        phases = (np.angle(field_mhz) / TURN).round(9)
        for run in np.split(np.arange(end - first), np.flatnonzero(np.diff(phases)) + 1):
            yield len(run), np.abs(field_mhz[run]), source_mhz, phases[run[0]] + gathered
    if (read_ns := _whole_ns(table.read_us[0])) > now:
        yield read_ns - now, 0.0, source_mhz, 0.0


def _clusters(pulses: list[Pulse]) -> list[tuple[int, int, list[Pulse]]]:
    """The pulses that overlap each other, with their first ns and their end."""
    clusters: list[tuple[int, int, list[Pulse]]] = []
    for pulse in pulses:
        first, end, others = _whole_ns(pulse.start_us), _whole_ns(pulse.start_us + pulse.duration_us), []  # type: ignore[var-annotated]
        if clusters and first < clusters[-1][1]:
            first, earlier_end, others = clusters.pop()
            end = max(end, earlier_end)
        clusters.append((first, end, [*others, pulse]))
    return clusters


def _whole_ns(time_us: float) -> int:
    if abs(1000 * time_us - round(1000 * time_us)) > 1e-6:
        raise InputError(f"Pulser counts in whole ns, but this point has an edge at {1000 * time_us:.10g} ns")
    return round(1000 * time_us)


def _waveform(length_ns: int, values: Any) -> Any:
    from pulser import ConstantWaveform, CustomWaveform

    return CustomWaveform(values) if np.ptp(values) > 1e-12 else ConstantWaveform(length_ns, float(np.mean(values)))
