"""Reasons why an experiment may not show what its user hopes for, one sentence each."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rydlab.analysis.spectroscopy.interest import SHARE_OF_STRONGEST
from rydlab.analysis.spectroscopy.transform import DEFAULT_WIDTH, gaussian_blur_mhz
from rydlab.experiment import Experiment
from rydlab_sequences import PATHWAYS, PulseShape
from rydlab_sim.core import PredictedPeak, levels, predicted_peaks, validity_concerns

from .apparatus import Apparatus

_VISIBLE_SHARE = 0.05
_REALISATIONS_FOR_WIDTH = 20
_LEAST_EXCITATION = 0.9
_TYPICAL_LIFETIME_US = 44.0


def apparatus_cautions(experiment: Experiment, apparatus: Apparatus) -> Iterator[str]:
    trains = experiment.trains()
    if (headroom := apparatus.headroom(trains)) < 1:
        yield (
            f"Full scale: the pulses, added where they overlap, need {apparatus.max_rabi_mhz / headroom:.3g} MHz, but "
            f"the AWG gives {apparatus.max_rabi_mhz:.3g} MHz. The run will be refused."
        )
    if apparatus.sample_rate_gsps:
        samples = trains.delays_us * apparatus.sample_rate_gsps * 1000
        if len(between := trains.delays_us[np.abs(samples - np.rint(samples)) > 1e-4]):
            yield f"Clock: the delay {between[0]:.10g} µs is no whole number of AWG samples. The run will be refused."
    yield from apparatus.doubts


def model_cautions(experiment: Experiment) -> Iterator[str]:
    longest_us, scene = float(experiment.trains().durations_us.max()), experiment.scene()
    yield from validity_concerns(scene, longest_us)
    if scene.medium.lifetime_us is None and longest_us * experiment.atoms > _TYPICAL_LIFETIME_US:
        yield (
            f"Lifetime: the longest pulse train takes {longest_us:.3g} µs, and {experiment.atoms} atoms that each live "
            f"{_TYPICAL_LIFETIME_US:g} µs rarely all last that long. Give aggregate.lifetime_us to include their decay."
        )


def line_cautions(experiment: Experiment, pathway: str) -> Iterator[str]:
    """From the lines of the aggregate without disorder, since a spectrum cannot show what it aliases or blurs."""
    tau_us, waiting_us, t_prime_us = experiment.scan.grid().axes_us
    scene = experiment.scene()
    scene = replace(scene, medium=replace(scene.medium, model="effective"))
    peaks = predicted_peaks(scene, PATHWAYS[pathway], float(waiting_us[0]))
    if not (visible := [peak for peak in peaks if abs(peak.weight) >= _VISIBLE_SHARE]):
        return
    lines_mhz = np.array([(peak.f_tau_mhz, peak.f_t_prime_mhz) for peak in visible])
    for name, delays_us, along_mhz in zip(("tau_us", "t_prime_us"), (tau_us, t_prime_us), lines_mhz.T, strict=True):
        yield from _aliasing(name, delays_us, along_mhz)
    if (longest_us := max(tau_us.max(), t_prime_us.max())) > 0:
        strong = [peak for peak in visible if abs(peak.weight) >= SHARE_OF_STRONGEST]
        yield from _resolution(experiment, strong, longest_us)
    yield from _bandwidth(experiment.trains().shape, float(np.abs(lines_mhz).max()))


def _aliasing(name: str, delays_us: NDArray[np.float64], lines_mhz: NDArray[np.float64]) -> Iterator[str]:
    if len(delays_us) < 2:
        return
    nyquist_mhz, line_mhz = 0.5 / np.diff(np.sort(delays_us)).min(), lines_mhz[np.abs(lines_mhz).argmax()]
    if abs(line_mhz) > nyquist_mhz:
        folded_mhz = (line_mhz + nyquist_mhz) % (2 * nyquist_mhz) - nyquist_mhz
        yield (
            f"Aliasing: scan.{name} covers ±{nyquist_mhz:.3g} MHz, so the line at {line_mhz:.3g} MHz will appear at "
            f"{folded_mhz:.3g} MHz. Use a step below {0.5 / abs(line_mhz):.3g} µs."
        )


def _disorder_width_mhz(experiment: Experiment) -> float:
    scenes = map(experiment.scene, range(min(experiment.realisations, _REALISATIONS_FOR_WIDTH)))
    energies_mhz = [levels(scene, max_p=1).manifolds[1].energies_mhz for scene in scenes]
    return float(2 * math.sqrt(2 * math.log(2)) * np.std(energies_mhz, axis=0).min())


def _resolution(experiment: Experiment, peaks: list[PredictedPeak], longest_us: float) -> Iterator[str]:
    window_mhz = gaussian_blur_mhz(DEFAULT_WIDTH * longest_us)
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
        yield f"{blurred}, which merges peaks {min(gaps_mhz):.2g} MHz apart. Scan to {needed_us:.2g} µs or more."
    elif not experiment.jitter and window_mhz > 2 * max(widths_mhz):
        yield f"{blurred}, but they are at most {max(widths_mhz):.2g} MHz wide. The peaks' shape will be the window's."


def _bandwidth(shape: PulseShape, line_mhz: float) -> Iterator[str]:
    times_us = np.linspace(-0.5, 0.5, 2001) * shape.duration_us
    excitation = abs(np.average(np.cos(2 * np.pi * line_mhz * times_us), weights=shape.envelope(times_us) + 1e-300))
    if excitation < _LEAST_EXCITATION:
        yield (
            f"Pulse bandwidth: pulses of {shape.duration_ns:g} ns drive the line {line_mhz:.3g} MHz off the source "
            f"with {excitation:.0%} of their area, so its peaks will be too low. Use shorter pulses."
        )
