"""An experiment from a sequence in Pulser's JSON. `pulser_writing` is the reverse.

Pulser gives each pulse a detuning of its own, and its delays have none. rydlab's source keeps one frequency. The two
agree once each pulse gets the difference as its offset, and the phase that the differences before it have gathered.
"""

import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rydlab.experiment import Experiment, ExperimentSource, load_experiment
from rydlab.inputs.errors import InputError, RydlabWarning
from rydlab.inputs.tables import suggestion
from rydlab.inputs.text import read_text
from rydlab.inputs.wording import rounded

TURN = 2 * np.pi
_MOST_NS = 10**7
_MOST_VALUES = 1000
_NOTABLE_RAD = 0.05
# Pulser's JSON has neither of these. The carrier is that of the presets.
_CARRIER_GHZ, _REPETITIONS = 49, 1000

Real = NDArray[np.float64]
Step = dict[str, Any]


def import_pulser() -> ModuleType:
    try:
        import pulser
    except ImportError:
        raise InputError('Pulser\'s JSON needs an extra: pip install "rydlab[pulser]"') from None
    return pulser


def warn_of_c6(sequence: Any) -> None:
    """Pulser's XY mode shifts each pair of s atoms by C6/r⁶."""
    places_um = np.array([np.asarray(place) for place in sequence.register.qubits.values()])
    distances_um = np.linalg.norm(places_um[:, None] - places_um, axis=-1)
    rate = sequence.device.interaction_coeff / distances_um[distances_um > 0].min(initial=np.inf) ** 6
    if (phase_rad := rate * sequence.get_duration() / 1000) > _NOTABLE_RAD:
        message = "Pulser adds a C6 term between s atoms, which the experiment lacks"
        warnings.warn(f"{message}; it gathers {rounded(phase_rad)} rad", RydlabWarning, stacklevel=3)


def from_pulser(
    source: str | os.PathLike[str],
    experiment: ExperimentSource | None = None,
    *,
    variables: Mapping[str, ArrayLike] | None = None,
) -> Experiment:
    """An experiment that plays a Pulser sequence of one global channel. Needs the extra `rydlab[pulser]`.

    `source` is the text of `Sequence.to_abstract_repr()`, or a file that holds it. The atoms and C3 are Pulser's,
    unless an `experiment` is given: then all but its pulses and sweep stay. `variables` gives the values of Pulser's
    variables, in Pulser's units; a list for one of them makes it the sweep's axis.

    Raises InputError for what is no such sequence, or cannot be played by one microwave source.
    """
    pulser = import_pulser()
    is_text = isinstance(source, str) and source.lstrip().startswith("{")
    label = "the Pulser sequence" if is_text else os.fspath(source)
    text = str(source) if is_text else read_text(Path(source).expanduser())
    try:
        written = json.loads(text)
        declared = written.get("variables", {})
        if written.get("slm_mask_targets") or any("slm" in step["op"] for step in written.get("operations", ())):
            raise InputError("has a mask, but one source drives all atoms")
        with warnings.catch_warnings():
            # Its remarks on its own versions are of no use to someone who only has a file.
            warnings.simplefilter("ignore")
            template = pulser.Sequence.from_abstract_repr(text)
            axis, points = _points(declared, variables or {})
            built = [template.build(**point) if template.is_parametrized() else template for point in points]
            played = [_steps(*_samples(sequence)) for sequence in built]
    except Exception as error:  # Pulser and its schema checker raise many kinds.
        cause = str(error) if isinstance(error, InputError) else f"is no sequence that Pulser reads: {error}"
        raise InputError(f"{label}: {cause.splitlines()[0][:300]}") from None
    steps, swept = _merged([steps for steps, _ in played], label)
    if len(set(detunings_mhz := [detuning_mhz for _, detuning_mhz in played])) > 1:
        swept["pulses.detuning_mhz"] = detunings_mhz
    tables: dict[str, Any] = {"sequence": {"steps": steps}, "sweep": None}
    if axis:
        is_time = declared[axis]["type"] == "int" and len({sequence.get_duration() for sequence in built}) > 1
        leader = {"values": [point[axis][0] for point in points], "unit": "ns" if is_time else "1"}
        tables["sweep"] = {axis: leader} | {key: {"values": values, "zip": axis} for key, values in swept.items()}
    base = load_experiment(experiment).to_dict() if experiment else _atoms(built[-1], label)
    if not experiment:
        base["name"] = "pulser" if is_text else Path(label).stem
        warn_of_c6(built[-1])
    tables["pulses"] = {"carrier_ghz": base["pulses"]["carrier_ghz"], "detuning_mhz": detunings_mhz[0]}
    tables["scan"] = {key: value for key, value in base["scan"].items() if key in ("repetitions", "replicas")}
    return load_experiment(base | tables)


def _points(declared: dict[str, Any], given: Mapping[str, ArrayLike]) -> tuple[str | None, list[dict[str, Any]]]:
    """The variable that is swept, if any, and the values of all variables at each point."""
    if unknown := [name for name in given if name not in declared]:
        raise InputError(f"has no variable {unknown[0]!r}" + f"; {suggestion(unknown[0], declared)}" * bool(declared))
    # A variable without a default is written with zeros.
    if unset := [name for name, variable in declared.items() if name not in given and not any(variable["value"])]:
        raise InputError(f"has the variable {unset[0]!r}; give its values, as in --variable {unset[0]}=[100,200]")
    values = {name: np.ravel(given.get(name, variable["value"])).tolist() for name, variable in declared.items()}
    swept = [name for name, variable in declared.items() if len(variable["value"]) == 1 < len(values[name])]
    if not swept:
        return None, [values]
    if len(swept) > 1 or len(values[swept[0]]) > _MOST_VALUES:
        raise InputError(f"can be swept in one variable, over at most {_MOST_VALUES:,} values")
    return swept[0], [values | {swept[0]: [value]} for value in values[swept[0]]]


def _atoms(sequence: Any, label: str) -> dict[str, Any]:
    if "XY" not in sequence.get_addressed_bases():
        raise InputError(f"{label}: is not in XY mode, so its atoms are not rydlab's; give --experiment for the atoms")
    aggregate = {
        "positions_um": [np.asarray(place).tolist() for place in sequence.register.qubits.values()],
        "axis": (sequence.magnetic_field / np.linalg.norm(sequence.magnetic_field)).tolist(),
        "c3_mhz_um3": sequence.device.interaction_coeff_xy / TURN,
    }
    return {"aggregate": aggregate, "pulses": {"carrier_ghz": _CARRIER_GHZ}, "scan": {"repetitions": _REPETITIONS}}


def _samples(sequence: Any) -> tuple[Real, Real, list[tuple[int, int, float]]]:
    """The Rabi frequency and the detuning in each ns, in MHz; and each pulse's first ns, end and phase in turns."""
    from pulser.sampler import sample

    if (duration_ns := sequence.get_duration()) > _MOST_NS:
        raise InputError(f"lasts {duration_ns / 1000:,.0f} µs; the limit is {_MOST_NS // 1000:,}")
    sampled = sample(sequence)
    used = [name for name, channel in sampled.channel_samples.items() if channel.slots]
    is_global = len(used) == 1 and sequence.declared_channels[used[0]].addressing == "Global"
    if used and not is_global:
        raise InputError("must have its pulses on one global channel, as one source drives all atoms")
    if not used:
        return np.zeros(duration_ns), np.zeros(duration_ns), []
    channel = sampled.channel_samples[used[0]].extend_duration(duration_ns)
    rabi_mhz, detuning_mhz, turns = (np.asarray(each) / TURN for each in (channel.amp, channel.det, channel.phase))
    return rabi_mhz, detuning_mhz, [(slot.ti, slot.tf, float(turns[slot.ti])) for slot in channel.slots]


def _steps(rabi_mhz: Real, detuning_mhz: Real, pulses: list[tuple[int, int, float]]) -> tuple[list[Step], float]:
    """The steps, with a wait before each pulse and at the end; and the source's detuning: that of the waits."""
    resting_mhz = detuning_mhz[rabi_mhz == 0] if not rabi_mhz.all() else detuning_mhz
    source_mhz = float(resting_mhz[0]) if len(set(resting_mhz.round(9))) == 1 else 0.0
    offsets_mhz = detuning_mhz - source_mhz
    gathered = np.concatenate([[0], np.cumsum(offsets_mhz)]) / 1000
    steps, now = [], 0
    for first, end, turns in pulses:
        steps.append({"wait_us": (first - now) / 1000})
        heights, offsets, now = rabi_mhz[first:end], offsets_mhz[first:end], end
        slope = (offsets[-1] - offsets[0]) / max(len(offsets) - 1, 1)
        if np.allclose(np.diff(offsets), slope, rtol=0, atol=1e-9):
            offset_mhz, chirp_mhz = offsets.mean(), slope * (end - first)
            # An offset's phase counts from the start of the sequence, and a chirp's from the pulse's centre.
            turns += offset_mhz * first / 1000 - gathered[first] + chirp_mhz * (end - first) / 8000
            numbers = {"phase_deg": 360 * (turns % 1), "offset_mhz": offset_mhz, "chirp_mhz": chirp_mhz}
            steps.append(_envelope(heights) | numbers)
        else:
            # Any other course of the phase is two pulses at once, a quarter turn apart.
            field = heights * np.exp(1j * TURN * (turns - (gathered[first:end] + gathered[first + 1 : end + 1]) / 2))
            steps += [_envelope(field.real), _envelope(field.imag) | {"phase_deg": 90, "at_us": first / 1000}]
    return [*steps, {"wait_us": (len(rabi_mhz) - now) / 1000}], _rounded(source_mhz)


def _envelope(heights_mhz: Real) -> Step:
    top_mhz = np.abs(heights_mhz).max()
    step = {"pulse_ns": len(heights_mhz), "rabi_mhz": top_mhz}
    if (heights_mhz == top_mhz).all():
        return step
    # Pulser's samples fill a ns each. Their means at the edges keep the area.
    edges = np.concatenate([heights_mhz[:1], (heights_mhz[1:] + heights_mhz[:-1]) / 2, heights_mhz[-1:]])
    return step | {"samples": (edges / top_mhz).round(9).tolist()}


def _merged(points: list[list[Step]], label: str) -> tuple[list[Step], dict[str, list[float]]]:
    """One list of steps for all points, and the values of each number that differs between them, by its dotted key."""
    forms = [[(list(step), step.get("samples")) for step in steps] for steps in points]
    if any(form != forms[0] for form in forms):
        raise InputError(f"{label}: its variable changes the pulses' shapes or number; import one value at a time")
    columns: list[dict[str, Any]] = []
    for versions in zip(*points, strict=True):
        column = {key: np.array([step[key] for step in versions], dtype=float) for key in versions[0]}
        if "rabi_mhz" in column and not column["rabi_mhz"].any():
            # Pulser writes a wait with a detuning as a pulse without height.
            column = {"wait_us": column["pulse_ns"] / 1000 * ("at_us" not in column)}
        if "wait_us" in column and columns and "wait_us" in columns[-1]:
            column["wait_us"] += columns.pop()["wait_us"]
        columns.append(column)
    steps: list[Step] = []
    swept = {}
    for column in columns:
        step = {"samples": column.pop("samples")[0].tolist()} if "samples" in column else {}
        for key, values in column.items():
            numbers = [_rounded(value) % 360 if key == "phase_deg" else _rounded(value) for value in values]
            if len(set(numbers)) > 1:
                swept[f"sequence.steps.{len(steps)}.{key}"] = numbers
            if any(numbers) or key == "at_us":
                step[key] = numbers[0]
        steps += [step] * bool(step)
    return steps, swept


def _rounded(value: float) -> float:
    """So that 2π × 12.5 over 2π reads 12.5."""
    return round(float(value), 9) + 0.0
