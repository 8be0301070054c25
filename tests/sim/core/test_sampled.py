import numpy as np
import pytest

from rydlab_sequences import InputError, PulseShape, PulseTrains
from rydlab_sim.core import SampledSolver, Solver
from tests.sim.core.qutip_model import QutipModel
from tests.sim.core.scenes import CYCLE_27, chain, random_scene


def waveforms(rng, leakage):
    bursts = [20 * (rng.normal(size=size) + 1j * rng.normal(size=size)) for size in (5, 9)]
    return [
        np.concatenate([bursts[0], np.zeros(300), bursts[1], np.zeros(2), bursts[0]]) + leakage,
        np.concatenate([bursts[0], np.zeros(300), np.full(70, 3 - 4j), bursts[1], np.zeros(40)]) + leakage,
        np.concatenate([np.zeros(3), bursts[1]]) + leakage,
    ]


@pytest.mark.parametrize("leakage", [0, 0.05 - 0.02j])
@pytest.mark.parametrize(
    ("atoms", "environment", "changes"),
    [(1, 0, {}), (3, 2, {}), (2, 2, {"lifetime_us": 2.0}), (1, 1, {"model": "full"})],
)
def test_waveforms_match_qutip(atoms, environment, changes, leakage):
    rng = np.random.default_rng(atoms)
    scene, fields = random_scene(rng, atoms, environment, **changes), waveforms(rng, leakage)
    found, model = SampledSolver(scene, 0.001).distribution(fields), QutipModel(scene)
    expected = [model.probabilities(model.after_samples(samples, 0.001), found) for samples in fields]
    np.testing.assert_allclose(found.probabilities, expected, atol=1e-9)


@pytest.mark.parametrize("scene", [chain(2), chain(2, jitter_um=0.2), chain(5), chain(2, model="full")])
def test_sampled_square_pulses_match_the_train_solver(scene):
    shape = PulseShape("square", 20)
    trains = PulseTrains(shape, np.array([[0.1, 0.01, 0.023]]), CYCLE_27[[5, 16]], 6)
    times_us = 0.001 * (np.arange(round(1000 * trains.durations_us[0])) + 0.5)
    fields = trains.fields_mhz @ shape.envelope(times_us - trains.centres_us.T)
    sampled = SampledSolver(scene, 0.001).distribution(list(fields))
    expected = Solver(scene).distribution(trains).probabilities[0]
    np.testing.assert_allclose(sampled.probabilities, expected, atol=1e-7)


def test_remembered_bursts_change_nothing():
    fields = waveforms(np.random.default_rng(0), 0)
    solver = SampledSolver(chain(2), 0.001)
    together = solver.distribution(fields).probabilities
    singly = [solver.distribution([samples]).probabilities[0] for samples in fields]
    np.testing.assert_allclose(together, singly, atol=1e-13)


def test_silence_leaves_the_atoms_in_s():
    solver = SampledSolver(chain(2), 0.001)
    assert solver.distribution([]).probabilities.shape == (0, 3)
    np.testing.assert_allclose(solver.distribution([[]]).probabilities, [[1, 0, 0]])
    np.testing.assert_allclose(solver.distribution([[], np.zeros(500)]).probabilities, [[1, 0, 0]] * 2, atol=1e-12)


@pytest.mark.parametrize(
    ("period_us", "waveform", "cause"),
    [(0, [1], "sample_period_us"), (0.001, [1, np.nan], "finite"), (0.001, [[1]], "one dimension")],
)
def test_bad_input_is_named(period_us, waveform, cause):
    with pytest.raises(InputError, match=cause):
        SampledSolver(chain(1), period_us).distribution([waveform])
