import itertools
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rydlab_drivers import Arrangement, EitLight
from rydlab_sequences import PulseShape, PulseTrains
from rydlab_sim.core import Solver, grids
from tests.sim.core.qutip_model import QutipModel
from tests.sim.core.scenes import (
    CYCLE_27,
    PATHWAYS,
    TANH,
    chain,
    cycled,
    grid_trains,
    random_scene,
    reference_case,
    reference_results,
    with_medium,
)

SQUARE = PulseShape("square", 50)


def solve(scene, trains):
    return Solver(scene).distribution(trains)


def random_trains(rng, shape, pulses, rows, sets, rabi_mhz=20):
    """Each delay is zero, overlapping, exactly touching or apart; some pulses are left out."""
    size = (rows, pulses - 1)
    choices = [0, rng.uniform(0, shape.duration_us, size), shape.duration_us, rng.uniform(0.05, 0.6, size)]
    delays_us = np.choose(rng.integers(4, size=size), choices)
    amplitudes = rng.uniform(0, rabi_mhz, (sets, pulses)) * (rng.random((sets, pulses)) > 0.15)
    return PulseTrains(shape, delays_us, rng.uniform(0, 2 * np.pi, (sets, pulses)), amplitudes)


def assert_matches_qutip(scene, trains, points=None):
    found, model = solve(scene, trains), QutipModel(scene)
    for row, phase_set in points or np.ndindex(trains.rows, trains.sets):
        rho = model.after_train(trains.shape, trains.centres_us[row], trains.fields_mhz[phase_set])
        np.testing.assert_allclose(found.probabilities[row, phase_set], model.probabilities(rho, found), atol=1e-7)


@pytest.mark.parametrize("name", ["dimer", "trimer_waiting", "detuned_overlapping", "dimer_full_environment"])
def test_reference_cases(name):
    mean_p, signals = reference_results(name)
    found = solve(*reference_case(name)).mean_p
    np.testing.assert_allclose(found, mean_p, atol=1e-7, rtol=0)
    for key, pathway in PATHWAYS.items():
        np.testing.assert_allclose(cycled(found, pathway), signals[key], atol=1e-7, rtol=0)


@settings(max_examples=20)
@given(
    seed=st.integers(0, 10**6),
    atoms=st.integers(1, 4),
    environment=st.integers(0, 3),
    pulses=st.integers(1, 6),
    shape=st.sampled_from([TANH, SQUARE, PulseShape("tanh", 90, 4)]),
)
def test_random_trains_match_qutip(seed, atoms, environment, pulses, shape):
    rng = np.random.default_rng(seed)
    trains = random_trains(rng, shape, pulses, rows=5, sets=3)
    assert_matches_qutip(random_scene(rng, atoms, environment), trains, [(0, 0), (4, 2)])


@pytest.mark.parametrize(
    ("atoms", "environment", "changes"),
    [
        (6, 3, {}),
        (1, 1, {"model": "full"}),
        (1, 2, {"model": "full"}),
        (2, 1, {"model": "full", "lifetime_us": 1.5}),
        (2, 2, {"lifetime_us": 1.5}),
        (4, 1, {"lifetime_us": 3.0}),
        (2, 2, {"couplings_mhz": ((0.4, -2), (-2, 1.1))}),
    ],
)
def test_every_model_matches_qutip(atoms, environment, changes):
    rng = np.random.default_rng(atoms + environment)
    delays_us = np.array([[0.02, 0.13, 0.03], [0.11, 0, 0.07]])
    trains = replace(random_trains(rng, TANH, 4, rows=2, sets=2), delays_us=delays_us)
    assert_matches_qutip(random_scene(rng, atoms, environment, **changes), trains, [(0, 0), (1, 1)])


@pytest.mark.parametrize(
    ("shape", "rabi_mhz", "detuning_mhz", "spacing_um"),
    [
        (TANH, 400, 0, 10),
        (PulseShape("tanh", 1000, 2), 16, 0, 10),
        (PulseShape("tanh", 600, 90), 30, 5, 10),
        (PulseShape("square", 1000), 20, 0, 10),
        (SQUARE, 60, 200, 10),
        (TANH, 100, 0, 2),
    ],
)
def test_strong_long_and_fast_cases_match_qutip(shape, rabi_mhz, detuning_mhz, spacing_um):
    scene = chain(2)
    sites = scene.arrangement.aggregate_um * spacing_um / 10
    scene = replace(scene, arrangement=Arrangement(sites, np.array([[0, 1.5, 0]])), detuning_mhz=detuning_mhz)
    delays_us = shape.duration_us * np.array([[0.3, 1.2]])
    assert_matches_qutip(scene, PulseTrains(shape, delays_us, np.array([[0, 1, 2.5]]), rabi_mhz))


def test_one_atom_follows_rabis_formula():
    scene = replace(chain(1), light=EitLight(), detuning_mhz=3.0)
    rabi_mhz = np.linspace(0, 40, 9)
    found = solve(scene, PulseTrains(SQUARE, np.empty((1, 0)), np.zeros((9, 1)), rabi_mhz[:, None])).mean_p[0]
    flopping_mhz = np.hypot(rabi_mhz, 3)
    np.testing.assert_allclose(found, (rabi_mhz / flopping_mhz * np.sin(np.pi * flopping_mhz * 0.05)) ** 2, atol=1e-7)


@pytest.mark.parametrize("model", ["effective", "full"])
@pytest.mark.parametrize("light", [EitLight(), EitLight(1.8, 0), EitLight(0, 30), EitLight(5, 0, 2, -2)])
def test_a_laser_left_off_hides_the_environment(light, model):
    scene, trains = replace(chain(2, model=model), light=light), grid_trains(3)
    bare = replace(chain(2), arrangement=Arrangement(scene.arrangement.aggregate_um, np.empty((0, 3))))
    np.testing.assert_allclose(solve(scene, trains).probabilities, solve(bare, trains).probabilities, atol=1e-12)


def test_atoms_are_lost_independently():
    trains = grid_trains(4, step_us=0.7)
    found = solve(chain(2, lifetime_us=4.0), trains)
    alive = np.exp(-trains.durations_us / 4)[:, None] * np.ones(27)
    for left, expected in enumerate([(1 - alive) ** 2, 2 * alive * (1 - alive), alive**2]):
        np.testing.assert_allclose(found.probabilities @ (found.p_atoms + found.s_atoms == left), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("scene", "trains"),
    [
        (chain(2), grid_trains(24, waiting_us=(0, 0.02, 0.3))),
        (chain(3), grid_trains(24, step_us=0.03)),
        (chain(5), grid_trains(4)),
    ],
)
def test_shuffled_blocks_give_the_whole_grids_digits(scene, trains):
    whole, solver = solve(scene, trains).probabilities, Solver(scene)
    for rows in np.array_split(np.random.default_rng(0).permutation(trains.rows), 7) * 2:
        block = solver.distribution(replace(trains, delays_us=trains.delays_us[rows]))
        np.testing.assert_allclose(block.probabilities, whole[rows], atol=1e-13, rtol=0)


@pytest.mark.parametrize("scene", [chain(1), chain(2), chain(2, lifetime_us=3.0), chain(4)])
def test_moments_are_those_of_the_distribution(scene):
    solver, trains = Solver(scene), grid_trains(4, waiting_us=(0, 0.1))
    found = solver.distribution(trains)
    np.testing.assert_allclose(solver.moments(trains), [found.mean_p, found.variance_p], atol=1e-12)


@pytest.mark.parametrize("atoms", [2, 3])
def test_the_whole_grid_matches_qutip(atoms):
    assert_matches_qutip(chain(atoms), grid_trains(), [(0, 7), (40, 11), (64 * 30, 5), (1234, 22)])


def test_one_solver_serves_different_drives():
    solver = Solver(chain(4))
    for trains in (grid_trains(3), grid_trains(3, rabi_mhz=8), replace(grid_trains(3), phases_rad=-CYCLE_27)):
        np.testing.assert_allclose(solver.distribution(trains).mean_p, solve(chain(4), trains).mean_p, atol=1e-13)


def test_scattered_delays_need_no_table_of_all_pairs():
    trains = PulseTrains(TANH, np.random.default_rng(0).uniform(0.05, 3, (2000, 3)), CYCLE_27, 16)
    assert_matches_qutip(chain(2), trains, [(0, 3), (1999, 20)])


def test_memory_grows_in_proportion_to_the_points():
    peaks = []
    for count in (64, 64, 202):
        trains = grid_trains(count)
        tracemalloc.start()
        solve(chain(2), trains)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 10 * peaks[1]


def test_jitter_matches_gauss_hermite_quadrature():
    scene, trains = chain(1), PulseTrains(TANH, np.array([[0.8], [2.4]]), np.array([[0, 0], [0, 1.5]]), 60)
    nodes, weights = np.polynomial.hermite_e.hermegauss(12)
    expected = 0
    for (x, y), weight in zip(itertools.product(nodes, nodes), np.outer(weights, weights).ravel(), strict=True):
        # Only the offset between the two atoms matters, and it has twice the variance of either.
        moved = replace(scene.arrangement, aggregate_um=0.2 * np.sqrt(2) * np.array([[x, y, 0]]))
        expected += weight / (2 * np.pi) * solve(replace(scene, arrangement=moved), trains).mean_p
    np.testing.assert_allclose(solve(with_medium(scene, jitter_um=0.2), trains).mean_p, expected, atol=1e-3)
    assert np.abs(solve(scene, trains).mean_p - expected).max() > 0.01


def test_a_pickled_scene_gives_the_same_jitter_average():
    scene, trains = chain(1, jitter_um=0.3), grid_trains(2)
    assert np.array_equal(solve(scene, trains).mean_p, solve(pickle.loads(pickle.dumps(scene)), trains).mean_p)


def test_no_rows_give_no_probabilities():
    assert solve(chain(2), grid_trains(0)).probabilities.shape == (0, 27, 3)


def test_one_solver_serves_different_shapes():
    solver = Solver(chain(2))
    for trains in (grid_trains(3), replace(grid_trains(3), shape=SQUARE)):
        np.testing.assert_allclose(solver.distribution(trains).mean_p, solve(chain(2), trains).mean_p, atol=1e-13)


@pytest.mark.parametrize("scene", [chain(2), chain(4), chain(1, jitter_um=0.2)])
def test_rows_paired_by_themselves_give_the_tables_digits(scene, monkeypatch):
    trains = grid_trains(12, step_us=0.03)
    whole, rows = solve(scene, trains).probabilities, np.random.default_rng(0).permutation(trains.rows)[:20]
    monkeypatch.setattr(grids.Cut, "spare_entries", 0)
    monkeypatch.setattr(grids, "_DENSE_ENTRIES_PER_ROW", 0)
    block = solve(scene, replace(trains, delays_us=trains.delays_us[rows]))
    np.testing.assert_allclose(block.probabilities, whole[rows], atol=1e-13, rtol=0)
