import numpy as np
import pytest
import qutip
from scipy.integrate import solve_ivp

from rydlab_drivers import Arrangement, CountRequest, EitLight, Playback
from rydlab_drivers.sample import Medium, Sample
from rydlab_sequences import PulseShape, PulseTable
from rydlab_sim import SimulatedLasers, foresight
from rydlab_sim.flaws import Modulator
from rydlab_sim.world import Carrier, World

NO_ATOMS = np.zeros((0, 3))


def one_atom(carrier):
    world = World(Sample(Medium(), 49.0))
    world.arrangement, world.carrier = Arrangement(np.zeros((1, 3)), NO_ATOMS), carrier
    return world


def pulse(shape, rabi_mhz, phase_rad=0.0, offset_mhz=0.0, start_us=0.0):
    return PulseTable((shape,), 0, [[start_us]], offset_mhz, rabi_mhz, phase_rad, start_us + shape.duration_us)


def p_atoms(world, pulses, elapsed_s=0.0):
    atoms, _ = world.respond(Playback(pulses, 1), CountRequest(1, 1, elapsed_s=elapsed_s))
    return (atoms.probabilities @ atoms.p_atoms).item()


@pytest.mark.parametrize("seed", range(8))
def test_the_probes_transmission_is_that_of_the_steady_state(seed):
    rng, decay = np.random.default_rng(seed), 6.1
    light = EitLight(rng.uniform(0.1, 8), rng.uniform(1, 15) * (seed > 1), *rng.uniform(-6, 6, 2))
    g, e, *r = (qutip.basis(3 if seed > 1 else 2, level) for level in range(3 if seed > 1 else 2))
    half = light.probe_rabi_mhz * e * g.dag() - light.probe_detuning_mhz * e.proj()
    for top in r:
        half += light.coupling_rabi_mhz * top * e.dag()
        half -= (light.probe_detuning_mhz + light.coupling_detuning_mhz) * top.proj()
    steady = qutip.steadystate((half + half.dag()) / 2, [np.sqrt(decay) * g * e.dag()])
    absorption = -decay * steady[1, 0].imag / light.probe_rabi_mhz
    lasers = SimulatedLasers("eit", World(Sample(Medium(decay_mhz=decay), 49.0)), optical_depth=2)
    try:
        lasers.switch_on(light)
        assert lasers.probe_transmission() == pytest.approx(np.exp(-2 * absorption), rel=1e-8)
        lasers.switch_on(EitLight(1, 5, 2, -2))
        assert lasers.probe_transmission() == 1
    finally:
        lasers.close()


@pytest.mark.parametrize(("offset_mhz", "chirp_mhz"), [(0, 0), (3, 0), (-2, 9)])
def test_a_flawed_modulator_distorts_the_field_at_every_instant(offset_mhz, chirp_mhz):
    pulses = pulse(PulseShape("square", 150, chirp_mhz=chirp_mhz), 4, 0.7, offset_mhz, start_us=0.05)

    def slope(time_us, state):
        asked = pulses.field_mhz(0, 0, [time_us])[0]
        field = asked.real + 1.2j * np.exp(-1j * np.radians(15)) * asked.imag + 0.5
        return -1j * np.pi * np.array([field.conjugate() * state[1], field * state[0]])

    expected = abs(solve_ivp(slope, (0.05, 0.2 - 1e-12), [1 + 0j, 0], rtol=1e-9, atol=1e-11).y[1, -1]) ** 2
    world = one_atom(Carrier(49.0, modulator=Modulator(0.2, 15, 0.5)))
    assert p_atoms(world, pulses) == pytest.approx(expected, abs=1e-5)


def test_the_source_drifts_with_lab_time():
    world, half_turn = one_atom(Carrier(49.0, drift_mhz_per_hour=2)), pulse(PulseShape("square", 100), 5)
    for hours in (0, 1, 2.5):
        turning_mhz = np.hypot(5, 2 * hours)
        expected = (5 / turning_mhz * np.sin(np.pi * turning_mhz * 0.1)) ** 2
        assert p_atoms(world, half_turn, 3600 * hours) == pytest.approx(expected, abs=1e-6)


def test_a_new_sample_counts_at_once_and_solvers_are_kept_within_bounds(monkeypatch):
    made, solver = [], foresight.Solver
    monkeypatch.setattr(foresight, "Solver", lambda scene: made.append(scene) or solver(scene))
    world, half_turn = one_atom(Carrier(49.0)), pulse(PulseShape("square", 100), 5)

    def sweep(lifetimes_us):
        for lifetime_us in lifetimes_us:
            world.sample = Sample(Medium(lifetime_us=lifetime_us), 49.0)
            assert p_atoms(world, half_turn) == pytest.approx(np.exp(-0.1 / lifetime_us), abs=1e-6)

    sweep([1, 2, 3] * 3)
    assert len(made) == 3
    sweep([*range(4, 200), 1])
    assert len(made) == 200
