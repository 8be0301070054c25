"""The simulated tagger and camera against the exact solver and closed forms, in both forms that a run keeps."""

import math
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

from rydlab_drivers import Arrangement, CountRequest, EitLight, Playback
from rydlab_drivers.detection import check_reading, readout_of, regated, site_states, tally
from rydlab_drivers.sample import Medium, Sample, Scene
from rydlab_sequences import PulseShape, PulseTrains
from rydlab_sim import SimulatedAwg, SimulatedCamera, SimulatedTagger
from rydlab_sim.core import Solver
from rydlab_sim.world import Carrier, World

# Unequal atoms, so that their order shows.
MEDIUM = Medium(couplings_mhz=((0.0, 3.0), (3.0, 6.0)))
DIMER = Arrangement(np.array([[0.0, 0, 0], [10, 0, 0]]), np.zeros((0, 3)))
TRAINS = PulseTrains(PulseShape("square", 50), np.array([[0.06], [0.2]]), np.zeros((1, 2)), np.array(4.0))
FORMS = pytest.mark.parametrize(("keep", "shots"), [("shots", 40_000), ("histograms", 10**10)])


def exact(medium=MEDIUM, arrangement=DIMER):
    return Solver(Scene(medium, arrangement, EitLight())).patterns(TRAINS).probabilities[:, 0]


def detect(kind, keep, shots, *, replicas=1, seed=1, medium=MEDIUM, **flaws):
    world = World(Sample(medium, 49.0, replicas))
    world.arrangement, world.carrier = DIMER, Carrier(49.0)
    with ExitStack() as stack:
        stack.callback((awg := SimulatedAwg("awg", world)).close)
        stack.callback((detector := kind("counter", world, **flaws)).close)
        awg.load(Playback(TRAINS, shots))
        detector.arm(CountRequest(2, shots, seed, keep=keep, atoms=2, replicas=replicas))
        awg.start()
        reading, readout = detector.read(), readout_of(detector, 2, replicas)
    check_reading(reading, readout, 2, shots)
    return reading, readout


def assert_near(found, expected, trials):
    np.testing.assert_allclose(found, expected, rtol=0, atol=2.5 / math.sqrt(trials))


@FORMS
def test_an_ideal_tagger_sees_every_atom_and_the_exact_pairs(keep, shots):
    reading, readout = detect(SimulatedTagger, keep, shots)
    added, (ss, sp, ps, pp) = tally(reading, readout), exact().T
    assert not readout.errors
    assert (added.p + added.s == 2 * shots).all()
    assert_near(added.outcomes[:, :3] / shots, np.column_stack([ss, sp + ps, pp]), shots)
    np.testing.assert_array_equal(regated(added.arrivals, readout), [added.p, added.s])


@FORMS
def test_overlapping_peaks_efficiency_and_dark_counts_follow_closed_forms(keep, shots):
    flaws = {"efficiency": 0.6, "dark_counts": 0.2, "arrival_sigma_ns": 150}
    reading, readout = detect(SimulatedTagger, keep, shots, replicas=3, **flaws)
    added, p_atoms = tally(reading, readout), 3 * exact() @ [0, 1, 1, 2]
    own, other = math.erf(100 / 150 / 2**0.5), (math.erf(400 / 150 / 2**0.5) - math.erf(200 / 150 / 2**0.5)) / 2
    assert_near(added.p / shots, 0.6 * (own * p_atoms + other * (6 - p_atoms)) + 0.2, shots / 5)
    assert_near(added.s / shots, 0.6 * (other * p_atoms + own * (6 - p_atoms)) + 0.2, shots / 5)
    errors = readout.errors
    assert errors["efficiency"] * (1 - errors["p_to_s"]) == pytest.approx(0.6 * own)
    assert errors["efficiency"] * errors["s_to_p"] == pytest.approx(0.6 * other)


@FORMS
def test_dead_time_hides_one_of_two_ions_as_often_as_they_are_close(keep, shots):
    reading, readout = detect(SimulatedTagger, keep, shots, dead_time_ns=8)
    added, (ss, sp, ps, pp) = tally(reading, readout), exact().T
    apart = 1 - math.erf(8 / (2 * 10))
    assert_near(added.outcomes[:, 2] / shots, pp * apart, min(shots, 1e7))
    assert_near(added.s / shots, sp + ps + ss * (1 + apart), min(shots, 1e7) / 4)


def test_histograms_are_those_of_the_single_shots_under_every_flaw():
    flaws = {"efficiency": 0.7, "s_to_p": 0.1, "p_to_s": 0.05, "dark_counts": 0.05, "arrival_sigma_ns": 40}
    single, readout = detect(SimulatedTagger, "shots", 40_000, replicas=4, **flaws)
    many, _ = detect(SimulatedTagger, "histograms", 10**9, replicas=4, **flaws)
    assert_near(tally(single, readout).outcomes / 40_000, many.outcomes / 1e9, 40_000)
    assert_near(tally(single, readout).arrivals / 40_000, many.arrivals / 1e9, 10_000)


@FORMS
@pytest.mark.parametrize("lost", "ps")
def test_a_camera_confuses_each_site_of_its_fully_loaded_replicas(keep, shots, lost):
    flaws = {"filling": 0.8, "false_loss": 0.1, "false_survival": 0.03, "lost": lost}
    added = tally(*detect(SimulatedCamera, keep, shots, replicas=3, **flaws))
    s_as_p, p_as_s = (0.1, 0.03) if lost == "p" else (0.03, 0.1)
    one_site = np.array([[1 - s_as_p, s_as_p], [p_as_s, 1 - p_as_s]])
    loaded = added.outcomes.sum(axis=1)
    assert_near(loaded / (3 * shots), 0.8**2, shots)
    assert_near(added.outcomes / loaded[:, None], exact() @ np.kron(one_site, one_site), shots)
    assert (added.p + added.s == 2 * loaded).all()


def test_an_atom_whose_neighbour_is_missing_evolves_alone():
    loaded, is_p = site_states(*detect(SimulatedCamera, "shots", 40_000, filling=0.5))
    alone = loaded[..., 1] & ~loaded[..., 0]
    lone = exact(Medium(couplings_mhz=((6.0,),)), replace(DIMER, aggregate_um=DIMER.aggregate_um[1:]))[:, 1]
    assert np.abs(lone - exact() @ [0, 1, 0, 1]).max() > 0.1
    assert_near((is_p[..., 1] & alone).sum(axis=(1, 2)) / alone.sum(axis=(1, 2)), lone, 10_000)


@FORMS
@pytest.mark.parametrize(("decayed", "p_atoms"), [("survives", 0), ("lost", 2)])
def test_a_decayed_atom_is_taken_for_what_it_looks_like(keep, shots, decayed, p_atoms):
    added = tally(*detect(SimulatedCamera, keep, shots, medium=replace(MEDIUM, lifetime_us=0.005), decayed=decayed))
    assert_near(added.p / shots, p_atoms, 1e6)


@FORMS
@pytest.mark.parametrize("kind", [SimulatedTagger, SimulatedCamera])
def test_the_request_s_seed_alone_decides_the_shots(kind, keep, shots):
    first, again, other = (tally(*detect(kind, keep, shots // 10, seed=seed)).outcomes for seed in (5, 5, 6))
    assert (first == again).all() and (first != other).any()
