"""Each flaw against a closed form, on atoms that do not interact."""

import numpy as np
import pytest

from rydlab_drivers import Arrangement, CountRequest, Playback
from rydlab_drivers.sample import Sample
from rydlab_sequences import PulseShape, PulseTrains
from rydlab_sim import SimulatedAwg, SimulatedCounter, SimulatedMicrowave, SimulatedTraps
from rydlab_sim.core import Medium
from rydlab_sim.world import World

SHOTS = 10**9
PULSE = PulseShape("square", 100)


def excited(rabi_mhz):
    return np.sin(np.pi * rabi_mhz * PULSE.duration_us) ** 2


def per_shot(phases_deg=((0,),), rabi_mhz=2.0, atoms=1, replicas=1, elapsed_s=0.0, on=True, divide=1, **flaws):
    world = World(Sample(Medium(), transition_ghz=49, replicas=replicas))
    kinds = {"awg": SimulatedAwg, "source": SimulatedMicrowave, "traps": SimulatedTraps, "counter": SimulatedCounter}
    awg, source, traps, counter = lab = [kind(name, world, **flaws.get(name, {})) for name, kind in kinds.items()]
    try:
        traps.place(Arrangement(np.outer(np.arange(atoms), [10.0, 0, 0]), np.empty((0, 3))))
        if on:
            source.switch_on(49)
        phases = np.radians(phases_deg)
        trains = PulseTrains(PULSE, np.full((1, phases.shape[1] - 1), 0.25), phases, rabi_mhz)
        awg.load(Playback(trains, SHOTS, multiplier=divide))
        counter.arm(CountRequest(trains.points, SHOTS, seed=1, elapsed_s=elapsed_s))
        awg.start()
        counts = counter.read()
        return counts.p / SHOTS, counts.s / SHOTS
    finally:
        for instrument in lab:
            instrument.close()


def close_to(expected):
    return pytest.approx(expected, abs=2e-4)


def test_no_carrier_no_excitation():
    assert per_shot(on=False, atoms=2) == (0, 2)


def test_efficiency_cross_talk_and_dark_counts():
    p, s = per_shot(counter={"efficiency": 0.7, "s_to_p": 0.1, "p_to_s": 0.2, "dark_counts": 0.03})
    q = excited(2)
    assert p == close_to(0.7 * (0.8 * q + 0.1 * (1 - q)) + 0.03)
    assert s == close_to(0.7 * (0.2 * q + 0.9 * (1 - q)) + 0.03)


@pytest.mark.parametrize(("atoms", "replicas"), [(1, 1), (3, 1), (1, 3), (2, 2)])
def test_each_other_ion_may_hide_an_ion(atoms, replicas):
    p, _ = per_shot(atoms=atoms, replicas=replicas, counter={"dead_time_ns": 10, "arrival_spread_ns": 100})
    ions, q = atoms * replicas, excited(2)
    assert p == close_to(ions * q * (1 - 0.1 * q) ** (ions - 1))


def test_atom_number_and_power_follow_the_lab_clock():
    period_s = 1e9
    traps = {"filling": 0.9, "atom_number_drift": 0.2, "drift_period_s": period_s}
    source = {"power_drift": 0.1, "drift_period_s": period_s}
    for phase, depth in ((0, 0), (1 / 6, 0.25), (1 / 2, 1)):
        p, _ = per_shot(elapsed_s=phase * period_s, traps=traps, source=source)
        assert p == close_to(0.9 * (1 - 0.2 * depth) * excited(2 * np.sqrt(1 - 0.1 * depth)))


def test_iq_imbalance_and_leakage_make_the_drive_depend_on_its_phase():
    quadrants = [[0], [90], [180]]
    assert per_shot(quadrants, source={"iq_gain_imbalance": 0.1})[0] == close_to(excited(np.array([2, 2.2, 2])))
    assert per_shot(quadrants, source={"carrier_leakage_mhz": 0.5})[0] == close_to(excited(np.sqrt([6.25, 4.25, 2.25])))
    skewed = per_shot([[45], [135]], source={"iq_phase_error_deg": 30})[0]
    assert skewed == close_to(excited(2 * np.sqrt([1.5, 0.5])))


def test_a_frequency_error_detunes_and_a_wrong_full_scale_rescales():
    assert per_shot(source={"frequency_error_mhz": 1.5})[0] == close_to(0.64 * excited(2.5))
    assert per_shot(awg={"full_scale_rabi_mhz": 50, "true_full_scale_rabi_mhz": 60})[0] == close_to(excited(2.4))


def test_a_multiplier_multiplies_the_phase_unless_the_awg_divides_it():
    assert per_shot([[0, 180]], source={"multiplier": 2}, divide=2)[0] == close_to(0)
    assert per_shot([[0, 180]], source={"multiplier": 2})[0] == close_to(excited(4))
