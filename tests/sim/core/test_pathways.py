from dataclasses import replace

import numpy as np
import pytest

from rydlab_drivers import EitLight
from rydlab_sequences import DelayGrid, InputError, PulseShape, PulseTrains
from rydlab_sim.core import Solver, predicted_peaks, weak_drive_signal
from tests.sim.core.scenes import CYCLE_27, PATHWAYS, TANH, chain, cycled, random_scene

SHORT = PulseShape("square", 0.01)


@pytest.mark.parametrize(("atoms", "environment"), [(1, 1), (2, 0), (2, 2), (3, 3), (4, 2)])
def test_weak_short_pulses_give_the_pathway_sum(atoms, environment):
    scene = random_scene(np.random.default_rng(atoms), atoms, environment)
    delays_us = DelayGrid(tuple(np.array([[0, 0.13, 0.7], [0, 0.21, 0.5], [0, 0.17, 0.9]]))).delays_us()
    mean_p = Solver(scene).distribution(PulseTrains(SHORT, delays_us, CYCLE_27, 150)).mean_p
    for pathway in PATHWAYS.values():
        expected = cycled(mean_p, pathway)
        found = weak_drive_signal(scene, SHORT, 150, pathway, delays_us)
        np.testing.assert_allclose(found, expected, atol=2e-3 * np.abs(expected).max())


def test_dimer_has_a_diagonal_peak_and_a_cross_peak_of_opposite_sign():
    diagonal, cross = predicted_peaks(chain(2), PATHWAYS["rephasing"])
    assert diagonal[:2] == pytest.approx((1.515, 1.515), abs=0.001)
    assert cross[:2] == pytest.approx((1.515, -1.723), abs=0.001)
    assert (abs(diagonal.weight), cross.weight / diagonal.weight) == pytest.approx((1, -0.5))
    assert [(first.manifold, last.manifold) for first, last in cross.transitions] == [(0, 1)]


def test_dimer_peaks_are_where_the_solvers_signal_rings():
    pathway, t_prime = PATHWAYS["rephasing"], 0.08 * np.arange(1, 30)
    delays_us = np.column_stack([np.full(29, 0.1), np.zeros(29), t_prime])
    signal = cycled(Solver(chain(2)).distribution(PulseTrains(TANH, delays_us, CYCLE_27, 2)).mean_p, pathway)
    # Prony's method: two damped lines obey a recurrence whose roots are their phase factors per step.
    recurrence = np.linalg.lstsq(np.column_stack([signal[1:-1], signal[:-2]]), signal[2:])[0]
    ringing_mhz = -np.angle(np.roots([1, *-recurrence])) / (2 * np.pi * 0.08)
    predicted_mhz = [peak.f_t_prime_mhz for peak in predicted_peaks(chain(2), pathway)]
    np.testing.assert_allclose(sorted(predicted_mhz), sorted(ringing_mhz), atol=0.002)


@pytest.mark.parametrize("waiting_us", [0, 0.3])
@pytest.mark.parametrize("pathway", PATHWAYS.values())
def test_peaks_add_up_to_the_signal_without_dephasing(pathway, waiting_us):
    rng = np.random.default_rng(1)
    scene, (tau, t_prime) = random_scene(rng, 4, 0), rng.uniform(0.1, 2, (2, 20))
    signal = weak_drive_signal(scene, TANH, 1, pathway, np.column_stack([tau, np.full(20, waiting_us), t_prime]))
    rebuilt = sum(
        weight * np.exp(-2j * np.pi * (pathway[0] * f_tau * tau + f_t_prime * t_prime))
        for f_tau, f_t_prime, weight, _ in predicted_peaks(scene, pathway, waiting_us)
    )
    np.testing.assert_allclose(rebuilt / np.abs(rebuilt).max(), signal / np.abs(signal).max(), atol=1e-4)


def test_coinciding_peaks_merge_and_cancel():
    uncoupled = replace(chain(2, couplings_mhz=((1, 0), (0, -2))), light=EitLight())
    peaks = predicted_peaks(uncoupled, PATHWAYS["rephasing"])
    np.testing.assert_allclose(sorted(peak[:2] for peak in peaks), [(-2, -2), (1, 1)], atol=1e-12)
    assert predicted_peaks(chain(1), PATHWAYS["double_quantum"], 0.1) == []


def test_bad_input_is_named():
    with pytest.raises(InputError, match="fourth order"):
        predicted_peaks(chain(2), (1, -1))
    with pytest.raises(InputError, match="mirrors"):
        predicted_peaks(chain(2), (1, -1, -1, 1))
    with pytest.raises(InputError, match="negative"):
        weak_drive_signal(chain(2), TANH, 1, PATHWAYS["rephasing"], [[0, -1, 0]])
    with pytest.raises(InputError, match="at most 16"):
        predicted_peaks(chain(17), PATHWAYS["rephasing"])


@pytest.mark.parametrize("atoms", [1, 2, 5])
def test_kets_and_bras_give_the_sum_over_blocks(atoms, monkeypatch):
    scene = random_scene(np.random.default_rng(atoms), atoms, 0)
    delays_us = DelayGrid(tuple(np.array([[0, 0.13], [0, 0.21], [0, 0.17]]))).delays_us()
    found = [weak_drive_signal(scene, TANH, 50, pathway, delays_us) for pathway in PATHWAYS.values()]
    monkeypatch.setattr("rydlab_sim.core.pathways.is_watched", lambda scene: True)
    expected = [weak_drive_signal(scene, TANH, 50, pathway, delays_us) for pathway in PATHWAYS.values()]
    np.testing.assert_allclose(found, expected, atol=1e-11, rtol=0)
