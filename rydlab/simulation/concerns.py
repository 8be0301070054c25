"""The one list of doubts about an experiment. `plan` prints it; `run` and `simulate` warn of it before they start.

`slips` finds wrong units, `lines` compares the scan with the atoms' lines, and `response` knows noise and distortion.
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rydlab.experiment import Experiment
from rydlab.experiment.targets import plain_key
from rydlab.inputs.errors import InputError, RydlabWarning
from rydlab.inputs.wording import duration
from rydlab_sequences import PulseTable
from rydlab_sim.core import (
    Scene,
    Solver,
    TooLargeError,
    check_points,
    check_scene,
    least_seconds,
    state_size,
    validity_concerns,
)
from rydlab_sim.core.threads import ONE_BLAS_THREAD

from .lines import Remark, line_concerns
from .real_atoms import atom_concerns
from .response import Response
from .scope import is_one_spectrum
from .slips import unit_slips

_TYPICAL_LIFETIME_US = 44.0
_TRIAL_SECONDS, _NOTABLE_SECONDS = 0.5, 10.0
_SMALL_STATE, _SHORT_PULSE_NS = 64, 1000
# A spectrum is predicted beforehand if its points times the numbers in all its states are below these. That takes
# under half a second before a simulation, and some seconds before a run in the lab.
_PREVIEW_BEFORE_SIMULATION, _PREVIEW_BEFORE_LAB = 3e7, 2e9
_FEWEST_POINTS, _MOST_POINTS, _JITTER_MEMBERS = 100_000, 2_000_000, 512
# Below this angle over √atoms, the first three pulses distort a spectrum by well under the share that is warned of.
_HARMLESS_ANGLE_DEG = 36.0


class ScanWarning(RydlabWarning):
    """The scan is sound, but too short, too noisy or too strongly driven to show its peaks well."""


def check_run(experiment: Experiment, *, simulated: bool, noisy: bool = True) -> None:
    """Warn of every concern, and raise `TooLargeError` if the atoms are `simulated` and beyond the solver.

    Without `noisy`, as for an exact result, the noise of the shots is no concern.
    """
    # A small grid is solved, or refused, about as soon as its effort is estimated.
    is_quick = not noisy and is_one_spectrum(experiment) and _is_small(experiment)
    found = list(_solver_concerns(experiment, try_out=noisy)) if simulated and not is_quick else []
    found += concerns(experiment, simulated=simulated)
    if simulated and is_quick and any(concern.startswith("Units:") for concern in found):
        found += _solver_concerns(experiment, try_out=False)
    found += _previewed(experiment, simulated=simulated, noisy=noisy)
    for concern in found:
        if isinstance(concern, Remark):
            continue
        is_about_quality = concern.startswith(("Resolution:", "Noise:", "Distortion:"))
        warnings.warn(concern, ScanWarning if is_about_quality else RydlabWarning, stacklevel=3)


def _is_small(experiment: Experiment) -> bool:
    is_short = (experiment.pulses.duration_ns or 0) <= _SHORT_PULSE_NS
    return is_short and state_size(experiment.scene()) <= _SMALL_STATE


def check_model(experiment: Experiment) -> None:
    """For those who only borrow the solver: refuse too many atoms, and warn where its model is in doubt."""
    check_scene(scene := experiment.scene())
    for concern in validity_concerns(scene, float(experiment.program.durations_us.max())):
        warnings.warn(concern, RydlabWarning, stacklevel=3)


def concerns(experiment: Experiment, *, simulated: bool, pathway: str | None = None) -> list[str]:
    """One sentence for each doubt that needs no simulation. A sweep is judged at the ends of its slow axes."""
    program, found = experiment.program, dict[str, str]()
    for setting in _extreme_settings(experiment):
        rows = program.rows_of(setting)
        longest_us = float(program.durations_us[rows].max())
        scene = program.conditions(setting).scene
        for concern in (
            *unit_slips(experiment, setting),
            *_model_concerns(scene, longest_us, simulated=simulated),
            *atom_concerns(experiment, setting, simulated=simulated),
            *line_concerns(experiment, setting, pathway),
        ):
            placed = type(concern)(f"{concern} (At {program.slow.describe(setting)}.)") if setting else concern
            # Sentences that differ only in their numbers tell of one doubt.
            found.setdefault("".join(filter(str.isalpha, concern)), placed)
    return [*found.values(), *_sweep_concerns(experiment)]


def _extreme_settings(experiment: Experiment) -> list[int]:
    """The first, the last, and those in which one slow quantity is at its least or greatest."""
    slow = experiment.program.slow
    settings = {0, slow.rows - 1}
    for number, axis in enumerate(slow.axes):
        stride = int(np.prod(slow.shape[number + 1 :]))
        settings |= {stride * int(end(member.values)) for member in axis.members for end in (np.argmin, np.argmax)}
    return sorted(settings)


def _model_concerns(scene: Scene, longest_us: float, *, simulated: bool) -> Iterator[str]:
    # Real atoms do not care where the effective model fails.
    yield from validity_concerns(
        scene if simulated else replace(scene, medium=replace(scene.medium, model="full")), longest_us
    )
    atoms = len(scene.arrangement.aggregate_um)
    if not scene.medium.decays and longest_us * atoms > _TYPICAL_LIFETIME_US:
        who = f"{atoms} atoms that each live" if atoms > 1 else "atoms that live"
        yield (
            f"Lifetime: the longest pulse train takes {longest_us:.3g} µs, and {who} {_TYPICAL_LIFETIME_US:g} µs "
            f"rarely {'all ' * (atoms > 1)}last that long. Give aggregate.lifetime_us to include their decay."
        )


def _sweep_concerns(experiment: Experiment) -> Iterator[str]:
    program = experiment.program
    for name in program.idle_axes:
        yield f"Sweep: no step uses {name}, so all its values will give the same result."
    swept = {plain_key(member.name) for axis in program.axes for member in axis.members}
    if "pulses.carrier_ghz" in swept:
        yield (
            "Sweep: pulses.carrier_ghz says where the atoms' transition lies, so simulated atoms follow it and show no "
            "line. To look for a resonance, sweep pulses.detuning_mhz."
        )
    if experiment.is_four_pulse and not experiment.scan.cycle().separated():
        yield "The phase cycle separates no pathway, so there will be uncycled spectra only."


def _solver_concerns(experiment: Experiment, *, try_out: bool) -> Iterator[str]:
    """Raises `TooLargeError`. With `try_out`, the longest row is solved if that is quick, lest a run fail later."""
    program, seconds = experiment.program, 0.0
    for setting in _extreme_settings(experiment):
        scene, rows = program.conditions(setting).scene, program.rows_of(setting)
        check_scene(scene)
        check_points(scene, len(rows) * program.sets)
        longest = program.pulses(rows[[program.durations_us[rows].argmax()]])
        try:
            seconds = max(seconds, least_seconds(scene, longest, len(rows) * program.sets))
            if try_out and seconds < _TRIAL_SECONDS:
                one = replace(longest, rabi_mhz=longest.rabi_mhz[:, :1], phases_rad=longest.phases_rad[:, :1])
                Solver(replace(scene, medium=scene.medium.steady())).means(one)
        except TooLargeError as error:
            raise TooLargeError(". ".join([str(error), *unit_slips(experiment, setting)][:2])) from None
    if seconds > _NOTABLE_SECONDS:
        total_s = seconds * program.settings * program.realisations
        yield (
            f"Time: simulating {experiment.atoms} atoms through sequences of up to {program.durations_us.max():.3g} µs "
            f"will take {duration(total_s)} or more. Fewer atoms or shorter times are faster."
        )


def _previewed(experiment: Experiment, *, simulated: bool, noisy: bool) -> list[str]:
    """Noise and distortion of the first spectrum with an ideal detector, where predicting it costs little."""
    if not experiment.is_four_pulse or not (pathways := experiment.scan.cycle().separated()):
        return []
    first = experiment.program.experiment_at(0)
    trains = first.trains([0])
    angle_deg = 360 * trains.shape.area_us * trains.rabi_mhz[0, :3].max()
    if not noisy and angle_deg * np.sqrt(first.atoms) < _HARMLESS_ANGLE_DEG:
        return []
    points = first.scan.grid().size * trains.sets
    numbers = state_size(first.scene()) * first.realisations * (_JITTER_MEMBERS if first.scene().medium.varies else 1)
    budget = _PREVIEW_BEFORE_SIMULATION if simulated else _PREVIEW_BEFORE_LAB
    if points > _MOST_POINTS or numbers > budget / max(points, _FEWEST_POINTS) or (simulated and first.scan.sparse):
        return []
    with ONE_BLAS_THREAD, suppress(InputError):
        longest = PulseTable.of(first.trains([first.scan.grid().delays_us().sum(axis=1).argmax()]))
        if least_seconds(first.scene(), longest, points) > (_TRIAL_SECONDS if simulated else _NOTABLE_SECONDS):
            return []
        # A run without an end takes as many shots as it needs.
        is_limited = noisy and not first.scan.until_stopped
        return list(Response(first, pathways[0]).concerns(first, noisy=is_limited))
    return []
