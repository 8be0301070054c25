"""State vectors against density matrices and QuTiP, and the limits that go with them."""

from dataclasses import replace

import numpy as np
import pytest

from rydlab_drivers import EitLight
from rydlab_sequences import DelayGrid, PulseShape, PulseTable, PulseTrains
from rydlab_sim.core import SampledSolver, Solver, TooLargeError, check_size, ensemble, waves, weak_drive_signal
from rydlab_sim.core.threads import THREADS_VARIABLE
from tests.sim.core.scenes import CYCLE_27, PATHWAYS, TANH, chain, grid_trains, random_scene

SQUARE = PulseShape("square", 40)


def alone(atoms, **changes):
    return random_scene(np.random.default_rng(atoms), atoms, 0, **changes)


def by_density_matrices(monkeypatch, solve):
    with monkeypatch.context() as patch:
        patch.setattr(ensemble, "stays_pure", lambda scene: False)
        return solve()


def uneven_grid(shape):
    """Its pulses coincide, overlap and lie apart."""
    axis_us = np.array([0, 0.02, 0.3, 0.7])
    return PulseTrains(shape, DelayGrid((axis_us, np.array([0, 0.2]), axis_us)).delays_us(), CYCLE_27[:12], 14)


def detuned_echo(shape):
    trains = PulseTrains(shape, np.array([[0.1, 0.1], [0.4, 0.3], [0.01, 0.9]]), np.array([[0, 1.0, 2.5]]), 11)
    table = PulseTable.of(trains)
    return replace(table, offset_mhz=table.offset_mhz + np.array([3.0, 0, -2]))


@pytest.mark.parametrize(
    ("scene", "pulses"),
    [
        (alone(4), uneven_grid(TANH)),
        (alone(4, c6_ss_mhz_um6=4e5), uneven_grid(SQUARE)),
        (alone(5), detuned_echo(SQUARE)),
        (alone(4), detuned_echo(PulseShape("gaussian", 60, chirp_mhz=20))),
        (alone(4, rydberg_share=0.8), grid_trains(2)),
        (alone(4, rabi_noise_share=0.1), PulseTrains(SQUARE, np.zeros((1, 1)), np.zeros((1, 2)), 9)),
    ],
)
def test_state_vectors_agree_with_density_matrices(scene, pulses, monkeypatch):
    expected = by_density_matrices(monkeypatch, lambda: Solver(scene).patterns(pulses))
    np.testing.assert_allclose(Solver(scene).patterns(pulses).probabilities, expected.probabilities, atol=1e-7, rtol=0)


def test_sampled_waveforms_agree_with_density_matrices(monkeypatch):
    waveform = np.concatenate([np.linspace(0, 9j, 8), np.full(40, 5 - 6j), np.zeros(100), np.full(40, 7)])

    def solve():
        return SampledSolver(alone(5), 0.001).distribution([waveform]).probabilities

    np.testing.assert_allclose(solve(), by_density_matrices(monkeypatch, solve), atol=1e-9)


@pytest.mark.parametrize("shape", [SQUARE, TANH])
@pytest.mark.parametrize("has_eigenbasis", [True, False])
def test_nine_atoms_agree_with_qutip(shape, has_eigenbasis, monkeypatch):
    qutip = pytest.importorskip("qutip")
    monkeypatch.setattr(waves, "has_eigenbasis", lambda generator: has_eigenbasis)
    scene, pulses = replace(chain(9), light=EitLight(), detuning_mhz=0.7), detuned_echo(shape)
    lower = [qutip.expand_operator(qutip.destroy(2), [2] * 9, atom).to("csr") for atom in range(9)]
    free = sum(1.619 / abs(n - m) ** 3 * lower[n].dag() * lower[m] for n in range(9) for m in range(9) if n != m)
    free = 2 * np.pi * (free - 0.7 * sum(one.dag() * one for one in lower))
    options = {"method": "dop853", "atol": 1e-11, "rtol": 1e-11, "nsteps": 10**6}
    state, now_us = qutip.basis([2] * 9, [0] * 9), 0.0
    for pulse in pulses.pulses(1):

        def field(t, pulse=pulse):
            from_centre_us = np.clip(t - pulse.start_us, 1e-12, shape.duration_us - 1e-12) - shape.duration_us / 2
            phase_rad = pulse.phase_rad - 2 * np.pi * pulse.offset_mhz * t
            return np.pi * pulse.rabi_mhz * shape.envelope(from_centre_us) * np.exp(1j * phase_rad)

        drive = qutip.QobjEvo([sum(lower).dag(), field])
        if pulse.start_us > now_us:
            state = qutip.sesolve(free, state, [now_us, pulse.start_us], options=options).final_state
        now_us = pulse.start_us + shape.duration_us
        state = qutip.sesolve(free + drive + drive.dag(), state, [pulse.start_us, now_us], options=options).final_state
    found = Solver(scene).patterns(pulses).probabilities[1, 0]
    np.testing.assert_allclose(found, np.abs(state.full()[:, 0]) ** 2, atol=3e-8, rtol=0)


@pytest.mark.parametrize("pathway", PATHWAYS.values())
def test_the_weak_drive_signal_is_qutips_nested_commutator(pathway):
    qutip = pytest.importorskip("qutip")
    scene, delays_us = replace(chain(4), light=EitLight(), detuning_mhz=0.0), [0.13, 0.4, 0.27]
    lower = [qutip.expand_operator(qutip.destroy(2), [2] * 4, atom) for atom in range(4)]
    free = sum(1.619 / abs(n - m) ** 3 * lower[n].dag() * lower[m] for n in range(4) for m in range(4) if n != m)
    rho = qutip.basis([2] * 4, [0] * 4).proj()
    for sign, delay_us in zip(pathway, [*delays_us, 0], strict=True):
        kicked = -1j * np.pi * 2 * SQUARE.area_us * qutip.commutator(sum(lower).dag() if sign > 0 else sum(lower), rho)
        wait = (-2j * np.pi * delay_us * free).expm()
        rho = wait * kicked * wait.dag()
    expected = (sum(one.dag() * one for one in lower) * rho).tr()
    assert weak_drive_signal(scene, SQUARE, 2, pathway, [delays_us])[0] == pytest.approx(expected, rel=1e-9)


def test_a_row_is_the_same_alone_and_in_a_grid():
    scene, trains = alone(7), grid_trains(6)
    whole = Solver(scene).means(trains)
    for row in (0, 4, 6, 22):
        one = replace(trains, delays_us=trains.delays_us[[row]])
        np.testing.assert_allclose(Solver(scene).means(one)[0], whole[row], atol=1e-11, rtol=0)


@pytest.mark.parametrize("scene", [alone(8), chain(5)])
def test_no_digit_depends_on_the_cores(scene, monkeypatch):
    shared = Solver(scene).means(grid_trains(8))
    monkeypatch.setenv(THREADS_VARIABLE, "1")
    np.testing.assert_array_equal(Solver(scene).means(grid_trains(8)), shared)


def test_atoms_that_do_not_interact_flop_as_one_does():
    scene = replace(chain(13, c3_mhz_um3=0.0), light=EitLight(), detuning_mhz=0.0)
    trains = PulseTrains(SQUARE, np.array([[0.5]]), np.zeros((1, 2)), 3)
    assert Solver(scene).means(trains)[0, 0] == pytest.approx(13 * np.sin(np.pi * 3 * 0.08) ** 2, abs=1e-10)


def test_a_refusal_names_the_largest_scene_that_fits():
    def dark(atoms):
        return replace(chain(atoms), light=EitLight())

    check_size(dark(18), grid_trains(2))
    check_size(dark(12), grid_trains(128))
    for atoms in (19, 1000):
        with pytest.raises(TooLargeError, match="use at most 18"):
            Solver(dark(atoms))
    with pytest.raises(TooLargeError, match="at most 12 atoms, or 65,536 points"):
        check_size(dark(13), grid_trains())
    with pytest.raises(TooLargeError, match="at most 4 environment atoms"):
        Solver(random_scene(np.random.default_rng(0), 2, 6, model="full"))
