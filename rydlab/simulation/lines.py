"""Whether a scan can show the atoms' lines: aliasing, resolution and the pulses' bandwidth. For `concerns`.

The lines are those of the effective model without disorder, since a spectrum cannot show what it aliases or blurs.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rydlab.analysis.spectroscopy.interest import SHARE_OF_STRONGEST
from rydlab.analysis.spectroscopy.transform import DEFAULT_WIDTH, gaussian_blur_mhz
from rydlab.experiment import Experiment
from rydlab.inputs.wording import rounded
from rydlab_sequences import PATHWAYS, Axis, PulseShape
from rydlab_sim.core import PredictedPeak, Scene, levels, predicted_peaks

_VISIBLE_SHARE = 0.05
_REALISATIONS_FOR_WIDTH = 20
_LEAST_EXCITATION = 0.9
# Beyond this many atoms, only the lines from the all-s state are quick to find.
_MOST_ATOMS_FOR_PAIRS = 16


class Remark(str):
    """Worth reading in a plan, but true of many a good experiment, so that no run warns of it."""


def line_concerns(experiment: Experiment, setting: int, pathway: str | None) -> Iterator[str]:
    """At one setting of the slow axes. `pathway` is by default the first that a four-pulse scan's cycle separates."""
    at_setting = experiment.program.experiment_at(setting)
    scene = at_setting.scene()
    scene = replace(scene, medium=replace(scene.medium, model="effective"))
    if experiment.is_four_pulse:
        name = pathway or next(iter(experiment.scan.cycle().separated()), "rephasing")
        yield from _of_spectrum(at_setting, scene, name)
        return
    for number, axis in enumerate(experiment.program.axes):
        if axis.values_us is None or axis.slow or len(axis) < 3:
            continue
        if len(frequencies_mhz := _frequencies_along(experiment, scene, setting, number, axis)):
            yield from _aliasing(axis.name, axis.values_us, frequencies_mhz)


def _of_spectrum(experiment: Experiment, scene: Scene, pathway: str) -> Iterator[str]:
    tau_us, waiting_us, t_prime_us = experiment.scan.grid().axes_us
    if experiment.atoms > _MOST_ATOMS_FOR_PAIRS:
        peaks, lines_mhz = [], np.tile(_bright_lines_mhz(scene, 1)[:, None], 2)
    else:
        peaks = predicted_peaks(scene, PATHWAYS[pathway], float(waiting_us[0]))
        lines_mhz = np.array([peak[:2] for peak in peaks if abs(peak.weight) >= _VISIBLE_SHARE])
    if not len(lines_mhz):
        return
    for name, delays_us, along_mhz in zip(("tau_us", "t_prime_us"), (tau_us, t_prime_us), lines_mhz.T, strict=True):
        yield from _aliasing(f"scan.{name}", delays_us, along_mhz)
    if peaks and (longest_us := max(tau_us.max(), t_prime_us.max())) > 0:
        strong = [peak for peak in peaks if abs(peak.weight) >= SHARE_OF_STRONGEST]
        yield from _resolution(experiment, strong, longest_us)
    yield from _bandwidth(experiment.trains([0]).shape, float(np.abs(lines_mhz).max()))


def _frequencies_along(
    experiment: Experiment, scene: Scene, setting: int, number: int, axis: Axis
) -> NDArray[np.float64]:
    """What oscillates along a time axis of a flop, of Ramsey fringes or of a pathway. Empty for other sequences."""
    program, last = experiment.program, int(experiment.program.rows_of(setting)[-1])
    assert axis.values_us is not None
    if not (span_us := axis.values_us[-1] - axis.values_us[-2]):
        return np.empty(0)
    table = program.pulses([last - math.prod(program.shape[number + 1 :]), last])
    before, after = table.pulses(0), table.pulses(1)
    if program.pathway:
        quanta = abs(program.winding(axis.name, program.pathway) / (np.ptp(axis.values_us)))
        return _bright_lines_mhz(scene, round(quanta)) if np.isclose(quanta, [1, 2]).any() else np.empty(0)
    if len(before) != len(after) or len(after) not in (1, 2):
        return np.empty(0)
    lines_mhz = _bright_lines_mhz(scene, 1) - after[-1].offset_mhz
    if len(after) == 2:
        stretch_us = (after[1].start_us - after[0].start_us) - (before[1].start_us - before[0].start_us)
        return lines_mhz * stretch_us / span_us
    stretch_us = after[0].shape.area_us - before[0].shape.area_us
    is_flop = after[0].rabi_mhz == before[0].rabi_mhz
    return np.hypot(after[0].rabi_mhz, np.abs(lines_mhz).min(keepdims=True)) * is_flop * stretch_us / span_us


def _bright_lines_mhz(scene: Scene, quanta: int) -> NDArray[np.float64]:
    """The frequencies of the strong coherences between states that differ by one p atom, or by two."""
    found = levels(scene, max_p=2 if len(scene.arrangement.aggregate_um) <= _MOST_ATOMS_FOR_PAIRS else 1).transitions
    first = {line.upper: line for line in found if line.manifold == 0}
    ladders = [(first[line.lower], line) for line in found if line.manifold == 1]
    if quanta == 1:
        weighed = [(line.dipole**4, line.frequency_mhz + line.shift_mhz) for line in first.values()]
        weighed += [((low.dipole * high.dipole) ** 2, high.frequency_mhz + high.shift_mhz) for low, high in ladders]
    else:
        weighed = [((low.dipole * high.dipole) ** 2, low.frequency_mhz + high.frequency_mhz) for low, high in ladders]
    weights, lines_mhz = np.reshape(weighed, (-1, 2)).T
    return np.asarray(lines_mhz[weights >= _VISIBLE_SHARE * weights.max(initial=0)])


def _aliasing(name: str, delays_us: NDArray[np.float64], lines_mhz: NDArray[np.float64]) -> Iterator[str]:
    if not len(steps_us := np.diff(np.unique(delays_us))):
        return
    nyquist_mhz, line_mhz = 0.5 / steps_us.min(), lines_mhz[np.abs(lines_mhz).argmax()]
    if abs(line_mhz) > nyquist_mhz:
        folded_mhz = round((line_mhz + nyquist_mhz) % (2 * nyquist_mhz) - nyquist_mhz, 9)
        yield (
            f"Aliasing: {name} covers ±{nyquist_mhz:.3g} MHz, so the line at {line_mhz:.3g} MHz will appear at "
            f"{folded_mhz:z.3g} MHz. Use a step below {0.5 / abs(line_mhz):.3g} µs."
        )


def _disorder_width_mhz(experiment: Experiment) -> float:
    if not experiment.disorder:
        return 0.0
    scenes = map(experiment.scene, range(min(experiment.realisations, _REALISATIONS_FOR_WIDTH)))
    energies_mhz = [levels(scene, max_p=1).manifolds[1].energies_mhz for scene in scenes]
    return float(2 * math.sqrt(2 * math.log(2)) * np.std(energies_mhz, axis=0).min())


def _resolution(experiment: Experiment, peaks: list[PredictedPeak], longest_us: float) -> Iterator[str]:
    # Delays that end before the window does blur a line as a box would.
    window_mhz = max(gaussian_blur_mhz(experiment.scan.window_us or DEFAULT_WIDTH * longest_us), 0.6 / longest_us)
    blurred = f"Resolution: with delays up to {longest_us:.3g} µs the window blurs lines by {window_mhz:.2g} MHz"
    disorder_mhz = _disorder_width_mhz(experiment)
    widths_mhz = [disorder_mhz + 2 * min(transition.width_mhz for transition in peak.transitions[0]) for peak in peaks]
    gaps_mhz = [
        gap
        for (one, width), (other, other_width) in itertools.combinations(zip(peaks, widths_mhz, strict=True), 2)
        if max(width, other_width) < (gap := math.dist(one[:2], other[:2])) < window_mhz
    ]
    if gaps_mhz:
        needed_us = longest_us * window_mhz / min(gaps_mhz)
        yield f"{blurred}, which merges peaks {min(gaps_mhz):.2g} MHz apart. Scan to {rounded(needed_us)} µs or more."
    elif not experiment.sample().medium.varies and window_mhz > 2 * max(widths_mhz):
        narrow = f"they are at most {max(widths_mhz):.2g} MHz wide"
        yield Remark(f"{blurred}, but {narrow}. The peaks' shape will be the window's.")


def _bandwidth(shape: PulseShape, line_mhz: float) -> Iterator[str]:
    times_us = np.linspace(-0.5, 0.5, 401) * shape.duration_us
    excitation = abs(np.average(np.cos(2 * np.pi * line_mhz * times_us), weights=shape.envelope(times_us) + 1e-300))
    if excitation < _LEAST_EXCITATION:
        yield (
            f"Pulse bandwidth: pulses of {shape.duration_ns:g} ns drive the line {line_mhz:.3g} MHz off the source "
            f"with {excitation:.0%} of their area, so its peaks will be too low. Use shorter pulses."
        )
