"""What real shots have, each against a closed form or a calculation that shares no code with the core."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants
from scipy.integrate import solve_ivp

from rydlab_drivers import Arrangement, EitLight
from rydlab_drivers.sample import Motion
from rydlab_sequences import PulseShape, PulseTable
from rydlab_sim.core import Medium, SampledSolver, Scene, Solver, ensemble, levels, predicted_peaks
from rydlab_sim.core.members import ensemble_members
from tests.sim.core.plain_model import PlainModel
from tests.sim.core.qutip_model import qutip
from tests.sim.core.scenes import PATHWAYS, chain, grid_trains, random_scene, with_medium

SHIFTS = {"c6_ss_mhz_um6": 3e5, "c6_sp_mhz_um6": 1e5, "c6_pp_mhz_um6": -7e5}
KICK = PulseShape("square", 1e-3)
RB87_U = 86.90918


def bare(*sites_um, detuning_mhz=0.0, **medium):
    return Scene(Medium(**medium), Arrangement(np.array(sites_um, float), np.zeros((0, 3))), EitLight(), detuning_mhz)


def ramsey(waits_us, angle_rad=np.pi / 2, phases_rad=(0.0,)):
    """Two pulses too short for anything else to act. The second has each of the phases."""
    starts_us = np.outer(waits_us, [0, 1])
    phases = np.outer(phases_rad, [0, 1])
    return PulseTable((KICK,), 0, starts_us, 0, angle_rad / (2 * np.pi * 1e-6), phases, starts_us[:, 1] + 1e-6)


def mixed_pulses():
    """A long chirp with an offset, a square pulse that overlaps it, waits, and a short last pulse."""
    shapes = PulseShape("gaussian", 900, chirp_mhz=2), PulseShape("square", 700), PulseShape("tanh", 50, 10)
    starts_us = np.array([[0, 0.6, 1.9], [0, 0.6, 2.43], [0.1, 1.2, 2.43]])
    phases_rad = [[0.3, 1, 0], [0.3, 1, 2]]
    return PulseTable(shapes, [0, 1, 2], starts_us, [0.7, -0.4, 0], [1.5, 0.8, 20], phases_rad, starts_us[:, 2] + 0.05)


def test_van_der_waals_shifts_move_the_lines_of_a_dimer():
    scene = bare([0, 0, 0], [10, 0, 0], c3_mhz_um3=1000, **SHIFTS)
    bright = [line.frequency_mhz for line in levels(scene).transitions if abs(line.dipole) > 1]
    assert bright == pytest.approx([0.1 + 1 - 0.3, -0.7 - 0.1 - 1])
    found = sorted(peak[:2] for peak in predicted_peaks(scene, PATHWAYS["rephasing"]))
    assert np.array(found) == pytest.approx(np.array([(0.8, -1.8), (0.8, 0.8)]))


def test_van_der_waals_shifts_and_two_lifetimes_against_qutip():
    scene, table = random_scene(np.random.default_rng(1), 2, 1, lifetime_us=3.0), ramsey([0.7], 1.0).take([0])
    model = PlainModel(scene)
    operators, distance_um = model.model, np.linalg.norm(np.subtract(*scene.arrangement.aggregate_um))
    c6 = np.array([[3e5, 1e5], [1e5, -7e5]])
    pairs = itertools.product(range(2), repeat=2)
    shifts = sum(c6[a, b] / distance_um**6 * operators.flip(0, a, a) * operators.flip(1, b, b) for a, b in pairs)
    # p decays in 1 µs where this rate joins that of both states.
    faster = [operators.flip(atom, 2, 1) * np.sqrt(1 - 1 / 3) for atom in range(2)]

    model.free += qutip.liouvillian(2 * np.pi * shifts, faster).full()
    found = Solver(with_medium(scene, lifetime_p_us=1.0, **SHIFTS)).patterns(table).probabilities
    assert found[0, 0] == pytest.approx(model.patterns(table, 0), abs=1e-8)


def test_each_state_decays_at_its_own_rate():
    table = PulseTable((KICK,), 0, np.zeros((1, 1)), 0, 0.25e6, 0, 10.0)
    found = Solver(bare([0, 0, 0], lifetime_s_us=40.0, lifetime_p_us=15.0)).patterns(table).probabilities
    assert found[0, 0, :2] == pytest.approx(np.exp(-10 / np.array([40, 15])) / 2, abs=1e-6)


@pytest.mark.parametrize("couplings", [None, ((0.3, 1.0), (1.0, -0.2))])
def test_absent_atoms_give_the_sum_over_all_loadings(couplings):
    scene, trains = chain(2, couplings_mhz=couplings), grid_trains(2, step_us=0.4)
    table, expected = PulseTable.of(trains), np.zeros((3, 3))
    for there in map(np.array, itertools.product([True, False], repeat=4)):
        chance = np.where(there, [0.72, 0.72, 0.7, 0.7], [0.28, 0.28, 0.3, 0.3]).prod()
        patterns = 1.0
        if there[:2].any():
            groups = scene.arrangement.aggregate_um[there[:2]], scene.arrangement.environment_um[there[2:]]
            own = couplings and np.array(couplings)[there[:2]][:, there[:2]]
            model = PlainModel(with_medium(replace(scene, arrangement=Arrangement(*groups)), couplings_mhz=own))
            patterns = model.patterns_after(model.propagator(table, 3, 5, 2e-3)).reshape([2] * there[:2].sum())
        expected[tuple(slice(2) if is_there else 2 for is_there in there[:2])] += chance * patterns
    solver = Solver(with_medium(scene, aggregate_filling=0.9, rydberg_share=0.8, environment_filling=0.7))
    assert solver.patterns(trains).probabilities[3, 5] == pytest.approx(expected.ravel(), abs=1e-5)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 9), st.integers(0, 9), st.floats(0, 1), st.floats(0.5, 1), st.sampled_from([0, 0.1]))
def test_any_ensemble_has_the_right_share_of_atoms(atoms, around, filling, around_filling, jitter_um):
    changes = {"aggregate_filling": filling, "environment_filling": around_filling, "jitter_um": jitter_um}
    groups = ensemble_members(random_scene(np.random.default_rng(0), atoms, around, **changes), 64)
    total = sum(map(len, groups))
    by_site = sum(group.takes_part * group.weights.sum() for group in groups) / total
    near = sum(group.weights @ (group.environment_um[..., 0] < 1e6).sum(axis=1) for group in groups) / total
    assert (by_site.mean(), near) == pytest.approx((filling, around * around_filling), abs=1e-3)
    assert by_site == pytest.approx(filling, abs=0.03)


@pytest.mark.parametrize(("atoms", "rabi_share"), [(1, 0), (2, 1e-6)])
def test_detuning_noise_gives_ramsey_fringes_a_gaussian_envelope(atoms, rabi_share):
    waits_us = np.array([0.3, 1, 2, 4.4])
    scene = bare(*np.eye(4)[:atoms, :3], detuning_mhz=0.9, detuning_noise_mhz=0.15, rabi_noise_share=rabi_share)
    fringe = np.cos(2 * np.pi * 0.9 * waits_us) * np.exp(-((2 * np.pi * 0.15 * waits_us) ** 2) / 2)
    assert Solver(scene).means(ramsey(waits_us))[:, 0] == pytest.approx(atoms * (1 + fringe) / 2, abs=2e-5)


@pytest.mark.parametrize(("atoms", "lifetime_us"), [(1, None), (1, 1e9)])
def test_rabi_noise_gives_flops_a_gaussian_envelope(atoms, lifetime_us):
    angles_rad, scene = np.array([3, 20, 45]), bare(*np.eye(4)[:atoms, :3], rabi_noise_share=0.05)
    table = PulseTable((KICK,), 0, np.zeros((3, 1)), 0, angles_rad[:, None, None] / (2 * np.pi * 1e-6), 0, 1e-6)
    expected = atoms * (1 - np.cos(angles_rad) * np.exp(-((0.05 * angles_rad) ** 2) / 2)) / 2
    assert Solver(with_medium(scene, lifetime_us=lifetime_us)).means(table)[:, 0] == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("released", [True, False])
def test_thermal_atoms_spread_as_they_should(released):
    scene = chain(2, motion=Motion(200.0, (100.0, 100.0, 20.0), RB87_U, released))
    (members,) = ensemble_members(scene, 256)
    speed = np.sqrt(constants.k * 200e-6 / (RB87_U * constants.atomic_mass))
    expected_um = speed * np.hypot(1 / (2 * np.pi * np.array([0.1, 0.1, 0.02])), 3 * released)
    assert members.after(3.0).environment_um.std(axis=0) == pytest.approx(np.tile(expected_um, (2, 1)), rel=1e-3)


def test_flight_against_a_master_equation_whose_atoms_move_smoothly(monkeypatch):
    monkeypatch.setattr(ensemble, "_MEMBERS", {np.inf: 4})
    scene, table = chain(2, motion=Motion(30.0, (100.0, 100.0, 20.0), RB87_U)), mixed_pulses()
    ((members,), at_rest) = ensemble.members_of(scene), PlainModel(chain(2))
    nodes_us, expected = np.linspace(0, 2.5, 6), np.zeros(4)
    for member in range(2):
        places_um = np.vstack([members.aggregate_um[member], members.environment_um[member]])
        moved = [np.split(places_um + members.velocities_um_per_us[member] * time_us, 2) for time_us in nodes_us]
        frees = [PlainModel(replace(chain(2), arrangement=Arrangement(*groups))).free.ravel() for groups in moved]
        powers = np.polynomial.polynomial.polyfit(nodes_us, frees, 5).reshape(6, 16, 16)

        def slope(time_us, rho, powers=powers):
            driven = at_rest.liouvillian(table.field_mhz(1, 1, [time_us])[0]) - at_rest.free
            return (driven + np.polynomial.polynomial.polyval(time_us, powers)) @ rho

        rho = at_rest.start
        for span_us in itertools.pairwise([0, 0.6, 0.9, 1.3, 2.43, 2.48]):
            rho = solve_ivp(slope, span_us, rho, rtol=1e-6, atol=1e-8).y[:, -1]
        expected += rho.reshape(4, 4).diagonal().real / 2
    assert np.abs(expected - Solver(chain(2)).patterns(table).probabilities[1, 1]).max() > 0.01
    assert Solver(scene).patterns(table).probabilities[1, 1] == pytest.approx(expected, abs=5e-4)
    samples = table.field_mhz(1, 1, (np.arange(2480) + 0.5) / 1000)
    assert SampledSolver(scene, 1e-3).distribution([samples]).mean_p == pytest.approx(expected @ [0, 1, 1, 2], abs=1e-3)


@pytest.mark.parametrize("pulses", [mixed_pulses(), grid_trains(20, (0.0, 0.3), 0.11)], ids=["mixed", "grid"])
def test_slices_of_time_change_nothing_for_atoms_too_heavy_to_move(monkeypatch, pulses):
    monkeypatch.setattr(ensemble, "_MEMBERS", {np.inf: 4})
    heavy = chain(2, motion=Motion(0.0, (100.0,) * 3, 1e15, released=False))
    assert Solver(heavy).means(pulses) == pytest.approx(Solver(chain(2)).means(pulses), abs=1e-6)


def test_the_emulators_solver_has_the_same_shots():
    scene = chain(2, rydberg_share=0.8, environment_filling=0.9, rabi_noise_share=0.1, lifetime_s_us=5.0, **SHIFTS)
    table = PulseTable((PulseShape("square", 40),), 0, np.array([[0, 0.5]]), 0, 4.0, [0, 1], 0.54)
    sampled = SampledSolver(scene, 1e-2).distribution([table.field_mhz(0, 0, (np.arange(54) + 0.5) / 100)])
    assert sampled.probabilities == pytest.approx(Solver(scene).distribution(table).probabilities[0], abs=1e-8)
