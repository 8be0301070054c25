"""Naming a spectrum's peaks after the transitions that the effective model predicts."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rydlab.experiment import Experiment
from rydlab.theory.level_table import state_name
from rydlab_sequences import PATHWAYS
from rydlab_sim.core import Transition, predicted_peaks

_MOST_REALISATIONS = 200
# A predicted peak with this share of the assigned one's pull on a measured peak is part of it.
_BLENDED = 0.05

_Names = tuple[tuple[str, str], tuple[str, str]]


@dataclass(frozen=True)
class Assignment:
    during_tau: tuple[str, str]
    """The lower and the upper state, named as by `rydlab levels`."""
    during_t_prime: tuple[str, str]
    f_tau_mhz: float
    """Predicted; the mean over any disorder."""
    f_t_prime_mhz: float
    blended: bool
    """Whether other predicted peaks lie under the same measured one."""


def assign(
    experiment: Experiment, pathway: str, waiting_us: float, peaks_mhz: Sequence[tuple[float, float, float]]
) -> list[Assignment | None]:
    """For each (f_τ, f_t′, full width), the predicted peak that adds most there; None if none is within that width."""
    found: dict[_Names, list[tuple[float, float, float]]] = defaultdict(list)
    # Disorder shifts the lines as well as spreading them, so the trap centres alone would mislead.
    for realisation in range(min(experiment.realisations, _MOST_REALISATIONS)):
        for peak in predicted_peaks(experiment.scene(realisation), PATHWAYS[pathway], waiting_us):
            first, last = peak.transitions[0]
            found[_states(first), _states(last)].append((peak.f_tau_mhz, peak.f_t_prime_mhz, abs(peak.weight)))
    if not found:
        return [None] * len(peaks_mhz)
    names, samples = list(found), [np.array(each) for each in found.values()]
    centres_mhz = np.array([np.average(each[:, :2], axis=0, weights=each[:, 2]) for each in samples])
    strengths = np.array([each[:, 2].sum() for each in samples])
    tau_us, _, t_prime_us = experiment.scan.grid().axes_us
    periods_mhz = np.array([_period_mhz(tau_us), _period_mhz(t_prime_us)])
    assignments: list[Assignment | None] = []
    for *place_mhz, width_mhz in peaks_mhz:
        apart_mhz = centres_mhz - place_mhz
        # A line beyond the Nyquist frequency shows at its alias.
        apart_mhz -= periods_mhz * np.round(apart_mhz / periods_mhz)
        distances = np.linalg.norm(apart_mhz, axis=1) / width_mhz
        pulls = strengths * (distances <= 1) * 0.5 ** (2 * distances) ** 2
        best = int(pulls.argmax())
        blended = bool((pulls > _BLENDED * pulls[best]).sum() > 1)
        f_tau_mhz, f_t_prime_mhz = centres_mhz[best].tolist()
        assignments.append(Assignment(*names[best], f_tau_mhz, f_t_prime_mhz, blended) if pulls[best] else None)
    return assignments


def _period_mhz(delays_us: np.ndarray) -> float:
    """Of the spectrum. A single delay tells no frequencies apart."""
    return float(1 / np.diff(np.sort(delays_us)).min()) if len(delays_us) > 1 else 1e-9


def _states(transition: Transition) -> tuple[str, str]:
    return state_name(transition.manifold, transition.lower), state_name(transition.manifold + 1, transition.upper)
