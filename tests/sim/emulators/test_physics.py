"""The atoms answer to the samples, markers and settings on the wire, and to nothing else."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from rydlab_drivers import Arrangement, EitLight
from rydlab_sequences import PulseShape, PulseTrains, ShotTiming
from rydlab_sim.detection import Detector
from rydlab_sim.emulators import Apparatus
from rydlab_sim.emulators.apparatus import modulated
from tests.drivers.bench import DIMER, LIGHT, MEDIUM, NOISE, SHOTS, TRAINS, Bench, exact_p

CONJUGATE = replace(TRAINS, phases_rad=-TRAINS.phases_rad)


def assert_measures(measured, expected):
    np.testing.assert_allclose(measured, expected, atol=NOISE)


def assert_changed_to(measured, expected):
    assert_measures(measured, expected)
    assert np.abs(expected - exact_p()).max() > 3 * NOISE


def test_the_modulator_has_the_sign_of_a_real_carrier():
    """One atom under I·cos(ωt) − Q·sin(ωt), with no rotating frame, against the emulator's complex envelope."""
    carrier, detuning, rabi, i, q = 400.0, 0.7, 1.0, [0.3, 0.0], [0.0, 0.3]

    def lab_frame(t, state):
        pulse = int(t > 0.5)
        drive = rabi * (i[pulse] * np.cos(2 * np.pi * carrier * t) - q[pulse] * np.sin(2 * np.pi * carrier * t))
        return -2j * np.pi * np.array([drive * state[1], (carrier - detuning) * state[1] + drive * state[0]])

    def rotating_frame(envelopes):
        def slope(t, state):
            field = rabi * envelopes[int(t > 0.5)] / 2
            return -2j * np.pi * np.array([np.conj(field) * state[1], field * state[0] - detuning * state[1]])

        return slope

    def p(slope):
        return abs(solve_ivp(slope, (0, 1), [1 + 0j, 0], method="DOP853", rtol=1e-6, atol=1e-8).y[1, -1]) ** 2

    envelopes = modulated(Apparatus(), np.array(i), np.array(q))
    real = p(lab_frame)
    assert p(rotating_frame(envelopes)) == pytest.approx(real, abs=2e-3)
    assert abs(p(rotating_frame(envelopes.conj())) - real) > 0.1


def test_every_atom_is_counted_in_one_gate(bench):
    bench.switch_on()
    counts = bench.count()
    assert_measures(counts.p / SHOTS, exact_p())
    # The gates end five standard deviations from the arrival times.
    np.testing.assert_allclose(counts.p + counts.s, 2 * SHOTS, atol=10)


def test_swapping_i_and_q_selects_the_conjugate_pathways(bench):
    bench.miswire(iq_swapped=True)
    bench.switch_on()
    assert_changed_to(bench.mean_p(), exact_p(CONJUGATE))


@pytest.mark.parametrize(("multiplier", "exponent"), [(2, 2.0), (3, 1.0)])
def test_a_declared_multiplier_changes_nothing(multiplier, exponent):
    with Bench(Apparatus(multiplier=multiplier, multiplier_exponent=exponent)) as bench:
        bench.switch_on()
        assert bench.microwave.frequency_hz() == pytest.approx(49e9 / multiplier, abs=1)
        assert_measures(bench.mean_p(), exact_p())


def test_a_forgotten_multiplier_leaves_the_atoms_in_s(bench):
    bench.miswire(multiplier=2)
    bench.switch_on()
    counts = bench.count()
    assert not counts.p.any() and counts.s.min() > SHOTS


@pytest.mark.parametrize("multiplier", [2, 3])
def test_undivided_phases_are_multiplied(multiplier):
    """A doubler conjugates the three-step cycle, and a tripler makes its phases equal."""
    separate = replace(TRAINS, delays_us=np.array([[0.08, 0.08, 0.16]]))
    with Bench(Apparatus(multiplier=multiplier)) as bench:
        bench.switch_on()
        seen = replace(separate, phases_rad=separate.phases_rad * {2: -1, 3: 0}[multiplier])
        assert_measures(bench.mean_p(separate, multiplier=1), exact_p(seen))
        assert np.abs(exact_p(seen) - exact_p(separate)).max() > 3 * NOISE


def test_a_closed_microwave_gate_leaves_the_atoms_in_s(bench):
    bench.miswire(gate_connected=False)
    bench.switch_on()
    assert not bench.count().p.any()
    bench.microwave.write("SOUR1:PULM:STAT 0")
    assert_measures(bench.mean_p(), exact_p())


def test_misplaced_counter_gates(bench):
    bench.switch_on()
    for delay_ns, expected in ((400, 2 - exact_p()), (200, exact_p() / 2), (800, 0 * exact_p())):
        bench.counter.p_gate_delay_ns(delay_ns)
        assert_changed_to(bench.mean_p(), expected)


def test_overlapping_counter_gates_count_the_same_ions(bench):
    bench.switch_on()
    bench.counter.s_gate_delay_ns(bench.counter.p_gate_delay_ns())
    counts = bench.count()
    assert counts.p.all() and (counts.p == counts.s).all()


def test_a_discriminator_above_the_ion_pulses_counts_nothing(bench):
    bench.counter.discriminator_v(-0.2)
    assert not bench.count().s.any()


def test_imbalance_and_leakage_show_until_they_are_corrected():
    flaws = {"iq_gain_ratio": 1.2, "iq_skew_deg": 8.0, "i_leakage_v": 0.002, "q_leakage_v": -0.003}
    with Bench(Apparatus(**flaws)) as bench:
        bench.switch_on()
        assert_measures(bench.mean_p(), exact_p())
        for key, ideal in (("iq_gain_ratio", 1), ("iq_skew_deg", 0), ("i_offset_v", 0), ("q_offset_v", 0)):
            with bench.awg.parameters[key].set_to(ideal):
                assert np.abs(bench.mean_p() - exact_p()).max() > 3 * NOISE, key


def test_the_atoms_follow_the_source(bench):
    bench.microwave.power_dbm(-20 * np.log10(2))
    bench.switch_on(frequency_ghz=49.0012)
    assert_changed_to(bench.mean_p(), exact_p(replace(TRAINS, rabi_mhz=np.array(8)), detuning_mhz=1.2))
    bench.microwave.switch_off()
    assert not bench.count().p.any()


def test_the_atoms_follow_the_aoms_the_locks_and_the_traps(bench):
    slow = replace(TRAINS, delays_us=np.array([[0.8, 0, 1.6]]))
    light = EitLight(4, 20, probe_detuning_mhz=-3, coupling_detuning_mhz=5)
    moved = Arrangement(DIMER.aggregate_um * 0.9, DIMER.environment_um)
    seen = []

    def assert_sees(**scene):
        seen.append(exact_p(slow, **scene))
        assert_measures(bench.mean_p(slow), seen[-1])
        assert all(np.abs(seen[-1] - earlier).max() > 3 * NOISE for earlier in seen[:-1])

    bench.switch_on(light)
    assert_sees(light=light)
    bench.traps.place(moved)
    assert_sees(light=light, arrangement=moved)
    bench.lab.dlc.lose_lock(1)
    assert_sees(light=replace(light, probe_rabi_mhz=0), arrangement=moved)


def test_time_runs_from_the_preparation_marker_to_the_ramp():
    medium = replace(MEDIUM, lifetime_us=0.5)
    with Bench(medium=medium) as bench:
        bench.switch_on()
        counts = bench.count()
    np.testing.assert_allclose((counts.p + counts.s) / SHOTS, 2 * np.exp(-0.29 / 0.5), atol=NOISE)
    assert_measures(counts.p / SHOTS, exact_p(medium=medium))


@pytest.mark.parametrize(
    ("delays_us", "shape", "timing"),
    [
        ([[0.08, 30.0, 0.16]], TRAINS.shape, ShotTiming(1000)),
        ([[0.01, 0.03, 0.06]], PulseShape("square", 37.5), ShotTiming(2.4, 2.1)),
        ([[3.0, 0.1, 3.0]], PulseShape("square", 20), ShotTiming(5e6)),
    ],
)
def test_long_and_short_shots(bench, delays_us, shape, timing):
    trains = PulseTrains(shape, np.array(delays_us), TRAINS.phases_rad[:9], np.array(5.0))
    bench.switch_on()
    assert_measures(bench.mean_p(trains, timing=timing), exact_p(trains))
    assert bench.lab.ports["awg"].bytes_received < 2e6


def test_the_detector_and_replicas_scale_the_counts():
    with Bench(Apparatus(detector=Detector(efficiency=0.25)), replicas=4) as bench:
        bench.switch_on()
        assert_measures(bench.mean_p(), exact_p())


def test_a_seed_repeats_the_draws():
    def counts(seed):
        with Bench(seed=seed) as bench:
            bench.switch_on(LIGHT)
            return bench.count().p.tolist()

    assert counts(3) == counts(3) != counts(4)
