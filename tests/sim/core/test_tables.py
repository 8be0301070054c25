"""The solver on tables of any pulses."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from rydlab_drivers import EitLight
from rydlab_sequences import PulseShape, PulseTable
from rydlab_sim.core import Solver, scripts
from tests.sim.core.plain_model import PlainModel
from tests.sim.core.scenes import TANH, chain, grid_trains, random_scene

SQUARES = (PulseShape("square", 20), PulseShape("square", 33.3), PulseShape("square", 150))
SHAPES = (
    *SQUARES,
    PulseShape("tanh", 40, 4),
    PulseShape("gaussian", 45),
    PulseShape("table", 30, samples=(0, 1, -0.5, 0.2, 0.9)),
    PulseShape("square", 25, chirp_mhz=60),
    PulseShape("gaussian", 30, chirp_mhz=-40),
)


def random_table(rng, shapes, rows, sets, slots, offset_mhz=30.0):
    """Pulses overlap, abut or stand apart, slots are out of order or empty, and there are waits at either end."""
    size = (rows, slots)
    index = rng.integers(-1, len(shapes), size)
    lengths_us = np.array([*(shape.duration_us for shape in shapes), 0])[index]
    gaps_us = np.choose(rng.integers(4, size=size), [0, 0, rng.uniform(-0.03, 0, size), rng.uniform(0, 0.5, size)])
    start_us = np.maximum((lengths_us + gaps_us).cumsum(axis=1) - lengths_us, 0)
    read_us = (start_us + lengths_us).max(axis=1, initial=0) + rng.choice([0, 0.2], rows)
    offsets_mhz = offset_mhz * rng.choice([0, 0, 0.37, -1], size)
    rabi_mhz, phases_rad = rng.uniform(0, 25, (rows, 1, slots)), rng.uniform(0, 7, (rows, sets, slots))
    order = rng.permutation(slots)
    return PulseTable(shapes, *(a[..., order] for a in (index, start_us, offsets_mhz, rabi_mhz, phases_rad)), read_us)


def assert_matches_exponentials(scene, table, points, atol=1e-7):
    solver, model = Solver(scene), PlainModel(scene)
    patterns, means = solver.patterns(table).probabilities, solver.means(table)
    for point in points:
        expected = model.patterns(table, *point)
        np.testing.assert_allclose(patterns[point], expected, atol=atol, rtol=0)
        assert means[point] == pytest.approx(expected @ (solver.sites == 1).sum(axis=1), abs=2 * atol)


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), atoms=st.integers(1, 3), environment=st.integers(0, 2), slots=st.integers(0, 9))
def test_square_pulses_match_a_matrix_exponential(seed, atoms, environment, slots):
    rng = np.random.default_rng(seed)
    table = random_table(rng, SQUARES, 4, 2, slots, offset_mhz=0)
    assert_matches_exponentials(random_scene(rng, atoms, environment), table, [(0, 0), (3, 1)])


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), atoms=st.integers(1, 2), environment=st.integers(0, 2), slots=st.integers(1, 5))
def test_any_pulses_match_matrix_exponentials(seed, atoms, environment, slots):
    rng = np.random.default_rng(seed)
    table = random_table(rng, SHAPES, 6, 2, slots)
    assert_matches_exponentials(random_scene(rng, atoms, environment), table, [(0, 0), (5, 1)])


@pytest.mark.parametrize(("atoms", "changes"), [(2, {"lifetime_us": 1.5}), (1, {"model": "full"})])
def test_loss_and_the_full_model_match_matrix_exponentials(atoms, changes):
    rng = np.random.default_rng(atoms)
    table = random_table(rng, SHAPES[3:], 2, 1, 3)
    assert_matches_exponentials(random_scene(rng, atoms, 1, **changes), table, [(1, 0)])


@pytest.mark.parametrize(("atoms", "changes"), [(4, {}), (6, {}), (4, {"lifetime_us": 2.0})])
def test_far_atoms_answer_as_one_does(atoms, changes):
    """Holds the large systems' forms of the generator against the small ones'."""
    table = random_table(np.random.default_rng(atoms), SHAPES, 3, 1, 4, offset_mhz=10)
    many, one = (replace(chain(n, c3_mhz_um3=0, **changes), light=EitLight(), detuning_mhz=1.0) for n in (atoms, 1))
    np.testing.assert_allclose(Solver(many).means(table) / atoms, Solver(one).means(table), atol=1e-7)


@pytest.mark.parametrize("scene", [chain(2), chain(4), chain(2, lifetime_us=3.0)])
def test_no_result_depends_on_the_batch_the_cache_or_the_cut(scene, monkeypatch):
    table = random_table(np.random.default_rng(1), SHAPES, 6, 2, 4, offset_mhz=5)
    whole, solver = Solver(scene).means(table), Solver(scene)
    for rows in ([3], [5, 0, 3], [4, 1, 2], [3]):
        np.testing.assert_allclose(solver.means(table.take(rows)), whole[rows], atol=1e-12, rtol=0)
    monkeypatch.setattr(scripts, "_VECTOR_BYTES", 8 * 4**4 * 8)
    for share in (0, 0.5, 1):
        monkeypatch.setattr(scripts, "_best_cut", lambda rows, _, share=share: int(share * rows.shape[1]))
        np.testing.assert_allclose(Solver(scene).means(table), whole, atol=1e-12, rtol=0)


def test_a_train_gives_the_same_digits_among_other_rows():
    alone = PulseTable.of(grid_trains(3, step_us=0.03))
    rabi_mhz, read_us = alone.rabi_mhz.copy(), alone.read_us.copy()
    rabi_mhz[0], read_us[1] = 5, 1
    mixed, solver = replace(alone, rabi_mhz=rabi_mhz, read_us=read_us), Solver(chain(2))
    np.testing.assert_allclose(solver.means(mixed)[2:], solver.means(alone)[2:], atol=1e-13, rtol=0)
    assert_matches_exponentials(chain(2), mixed, [(0, 5), (1, 7)])


def test_a_resonance_follows_rabis_formula():
    offsets_mhz, scene = np.linspace(-500, 500, 401), replace(chain(1), light=EitLight(), detuning_mhz=3.0)
    table = PulseTable((PulseShape("square", 700),), 0, np.full((401, 1), 0.3), offsets_mhz[:, None], 9, 0, 1.0)
    flopping_mhz = np.hypot(9, 3 + offsets_mhz)
    expected = (9 / flopping_mhz * np.sin(np.pi * flopping_mhz * 0.7)) ** 2
    np.testing.assert_allclose(Solver(scene).means(table)[:, 0], expected, atol=1e-10)


def test_a_slow_chirp_follows_landau_and_zener():
    shape, scene = PulseShape("tanh", 4000, 100, chirp_mhz=80), replace(chain(1), light=EitLight())
    found = Solver(scene).means(PulseTable((shape,), 0, np.zeros((1, 1)), 0, 1.5, 0, 4.0))
    assert found[0, 0] == pytest.approx(1 - np.exp(-(np.pi**2) * 1.5**2 / 20), abs=1e-3)


@pytest.mark.parametrize("shape", [SQUARES[0], TANH, SHAPES[5]])
def test_long_repeats_match_a_power_of_one_period(shape):
    def repeated(counts):
        slots = np.arange(4 * max(counts))
        index = np.where(slots < 4 * np.array(counts)[:, None], 0, -1)
        start_us = (0.1 * slots + 0.03 * (slots % 2)) * np.ones((len(counts), 1))
        return PulseTable((shape,), index, start_us, 0, 12, [0, 4.7, 1.6, 3] * max(counts), 0.4 * np.array(counts))

    scene, counts = replace(chain(2), light=EitLight(0.05, 30)), [0, 1, 2, 37, 500, 2500]
    model = PlainModel(scene)
    period = model.propagator(repeated([1]), 0, 0, step_us=2e-5)
    expected = [model.patterns_after(np.linalg.matrix_power(period, count)) for count in counts]
    np.testing.assert_allclose(Solver(scene).patterns(repeated(counts)).probabilities[:, 0], expected, atol=1e-7)


def test_the_longest_wait_matches_a_matrix_exponential():
    scene = replace(chain(4), light=EitLight(0.01, 30))
    table = PulseTable(SQUARES, 0, np.array([[0, 10_000.0]]), 0, 12, [0, 1], 10_000.02)
    model = PlainModel(scene)
    first, last = (expm(0.02 * model.liouvillian(12 * np.exp(1j * phase))) for phase in (0, 1))
    expected = model.patterns_after(last @ expm(9_999.98 * model.free) @ first)
    np.testing.assert_allclose(Solver(scene).patterns(table).probabilities[0, 0], expected, atol=1e-8)
