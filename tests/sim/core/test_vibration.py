"""The distance of two atoms as a quantum variable, against closed forms and a wave function on a grid."""

import numpy as np
import pytest
from scipy import constants
from scipy.linalg import expm
from scipy.stats import poisson

from rydlab_drivers.sample import Motion
from rydlab_sequences import InputError, PulseShape, PulseTable
from rydlab_sim.core import Solver, TooLargeError
from tests.sim.core.scenes import chain, grid_trains, with_medium
from tests.sim.core.test_real_shots import RB87_U, bare, ramsey

TRAP_MHZ, DISTANCE_UM = 0.2, 20.0
HBAR_OVER_REDUCED_MASS = 2e6 * constants.hbar / (RB87_U * constants.atomic_mass)
GROUND_UM = np.sqrt(HBAR_OVER_REDUCED_MASS / (4 * np.pi * TRAP_MHZ))
QUARTERS = np.pi / 2 * np.arange(4)


def coherence(push_mhz, times_us, temperature_uk=0.0, released=False):
    """Of the bright line under a constant force, in a frame at its vertical transition. It starts at 1."""
    # C6 takes the curvature out of the bright state's potential, and leaves it 3/7 of the dipole's force.
    coupling_mhz = push_mhz / GROUND_UM * DISTANCE_UM / 3 * 7 / 3
    pair = {"c3_mhz_um3": coupling_mhz * DISTANCE_UM**3, "c6_sp_mhz_um6": -2 / 7 * coupling_mhz * DISTANCE_UM**6}
    motion = Motion(temperature_uk, (1000 * TRAP_MHZ, 7.0, 7.0), RB87_U, released, True, times_us.max())
    scene = bare([0, 0, 0], [DISTANCE_UM, 0, 0], detuning_mhz=5 / 7 * coupling_mhz, motion=motion, **pair)
    angle_rad = 1e-3
    return Solver(scene).means(ramsey(times_us, angle_rad, QUARTERS)) @ np.exp(1j * QUARTERS) / 2 / angle_rad**2


def test_the_franck_condon_progression():
    huang_rhys, times_us = 0.6, (1 + np.arange(16)) / 16 / TRAP_MHZ
    found = coherence(TRAP_MHZ * np.sqrt(huang_rhys), times_us)
    lines_mhz = TRAP_MHZ * (np.arange(6) - huang_rhys)
    strengths = np.exp(2j * np.pi * np.outer(lines_mhz, times_us)) @ found / len(times_us)
    assert strengths == pytest.approx(poisson.pmf(np.arange(6), huang_rhys), abs=1e-3)


def test_a_warm_oscillator_has_hot_bands():
    huang_rhys, times_us = 0.2, np.array([0.5, 1.2, 2.5])
    quanta, turns = 1 / np.expm1(constants.h * TRAP_MHZ * 1e6 / (constants.k * 8e-6)), 2 * np.pi * TRAP_MHZ * times_us
    exponent = (2 * quanta + 1) * (np.cos(turns) - 1) - 1j * (np.sin(turns) - turns)
    found = coherence(TRAP_MHZ * np.sqrt(huang_rhys), times_us, 8.0)
    assert found == pytest.approx(np.exp(huang_rhys * exponent), abs=2e-3)


def test_released_atoms_against_a_wave_function_on_a_grid():
    stretches_um = np.linspace(-0.4, 0.4, 64, endpoint=False)
    waves = 2 * np.pi * np.fft.fftfreq(64, stretches_um[1] - stretches_um[0])
    kinetic = np.fft.ifft(HBAR_OVER_REDUCED_MASS * waves[:, None] ** 2 / 2 * np.fft.fft(np.eye(64), axis=0), axis=0)
    # The states ss, (sp + ps)/√2 and pp.
    distances_um = 3.5 + stretches_um
    potentials_mhz = np.concatenate([2447 / distances_um**6, 720 / distances_um**3 - 15, -5890 / distances_um**6 - 30])
    free = np.kron(np.eye(3), kinetic) + 2 * np.pi * np.diag(potentials_mhz)
    pulse = expm(-0.02j * (free + np.pi * 10 * np.sqrt(2) * np.kron(np.eye(3, k=1) + np.eye(3, k=-1), np.eye(64))))
    start = np.kron([1, 0, 0], np.exp(-((stretches_um / GROUND_UM) ** 2) / 4))
    end = pulse @ expm(-0.98j * free) @ pulse @ start / np.linalg.norm(start)
    table = PulseTable((PulseShape("square", 20),), 0, np.array([[0, 1.0]]), 0, 10.0, 0, 1.02)
    pair = {"c3_mhz_um3": 720, "c6_ss_mhz_um6": 2447, "c6_pp_mhz_um6": -5890, "detuning_mhz": 15}
    still, moving = (
        Solver(bare([0, 0, 0], [0, 3.5, 0], motion=motion, **pair)).distribution(table).probabilities[0, 0]
        for motion in (None, Motion(0.0, (7.0, 1000 * TRAP_MHZ, 7.0), RB87_U, True, True, 1.02))
    )
    assert moving == pytest.approx((np.abs(end.reshape(3, 64)) ** 2).sum(axis=1), abs=1e-3)
    assert np.abs(moving - still).max() > 0.03


def test_heavy_atoms_keep_their_environment_decay_and_loading():
    real = {"lifetime_s_us": 4.0, "lifetime_p_us": 6.0, "rydberg_share": 0.9}
    heavy, trains = Motion(3.0, (100.0,) * 3, 1e12, False, True, levels=3), grid_trains(2, step_us=0.5)
    found, expected = (Solver(chain(2, motion=motion, **real)).distribution(trains) for motion in (heavy, None))
    assert found.probabilities == pytest.approx(expected.probabilities, abs=1e-6)


@pytest.mark.parametrize("released", [True, False])
def test_state_vectors_and_density_matrices_vibrate_alike(released):
    motion = Motion(3.0, (200.0,) * 3, RB87_U, released, True, 1.0, levels=6)
    scene = bare([0, 0, 0], [5, 0, 0], c3_mhz_um3=720, motion=motion, aggregate_filling=0.8, detuning_mhz=2)
    trains = grid_trains(3, step_us=0.25)
    pure, mixed = (Solver(each).distribution(trains) for each in (scene, with_medium(scene, lifetime_us=1e12)))
    assert pure.probabilities == pytest.approx(mixed.probabilities, abs=2e-5)


def test_what_is_out_of_reach_is_refused():
    with pytest.raises(TooLargeError, match=r"levels would fit"):
        Solver(chain(2, motion=Motion(500.0, (100.0,) * 3, RB87_U, True, True, 10.0)))
    soft = bare([0, 0, 0], [1, 0, 0], motion=Motion(0.0, (0.5,) * 3, RB87_U, False, True, 1.0))
    with pytest.raises(InputError, match="collision"):
        Solver(soft).means(ramsey([1.0]))
