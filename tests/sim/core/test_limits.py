from dataclasses import replace

import numpy as np
import pytest

from rydlab_drivers import Arrangement, EitLight
from rydlab_sequences import InputError, PulseTrains
from rydlab_sim.core import Solver, TooLargeError, check_size, validity_concerns
from rydlab_sim.core.cache import Cache
from tests.sim.core.scenes import TANH, chain, grid_trains, reference_case


def dimer_at(second_um):
    return replace(chain(2), arrangement=Arrangement(np.array([[0, 0, 0], second_um]), np.empty((0, 3))))


@pytest.mark.parametrize(("largest", "changes"), [(8, {}), (7, {"lifetime_us": 44.0}), (3, {"model": "full"})])
def test_one_atom_too_many_is_refused_with_the_memory_needed(largest, changes):
    check_size(chain(largest, **changes), grid_trains(202))
    for atoms in (largest + 1, 1000):
        with pytest.raises(TooLargeError, match=r"would need \S+ GB"):
            check_size(chain(atoms, **changes), grid_trains())
        with pytest.raises(TooLargeError):
            Solver(chain(atoms, **changes))


def test_too_many_points_are_refused():
    trains = PulseTrains(TANH, np.zeros((10**5, 1)), np.zeros((10**4, 2)), 1)
    with pytest.raises(TooLargeError, match=r"72\.0 GB"):
        Solver(chain(2)).distribution(trains)


@pytest.mark.parametrize(
    ("scene", "cause"),
    [
        (chain(0), "no atoms"),
        (dimer_at([0, 0, 0]), "atoms 1 and 2 are in the same place"),
        (dimer_at([0.01, 0, 0]), "almost touch"),
        (dimer_at([np.nan, 0, 0]), "aggregate_um"),
        (chain(2, axis=(0, 0, 0)), "axis"),
        (chain(2, couplings_mhz=((0, 1), (2, 0))), "symmetric"),
        (chain(2, couplings_mhz=((0,),)), "2 × 2"),
        (chain(2, lifetime_us=0.0), "lifetime_us"),
        (chain(2, jitter_um=-0.1), "jitter_um"),
        (chain(2, model="exact"), "model"),
        (replace(chain(2), light=EitLight(np.inf, 30)), "probe_rabi_mhz"),
    ],
)
def test_an_impossible_scene_is_named(scene, cause):
    with pytest.raises(InputError, match=cause):
        Solver(scene).distribution(grid_trains(2))


def test_the_cache_drops_what_was_used_longest_ago():
    cache = Cache(25_000)
    cache.put("a", 1, 10_000)
    cache.put("b", 2, 10_000)
    cache.get("a")
    cache.put("c", 3, 10_000)
    assert [cache.get(key) for key in "abc"] == [1, None, 3]
    cache.put("d", 4, 30_000)
    assert cache.get("d") is None


@pytest.mark.parametrize("name", ["dimer", "trimer_waiting", "detuned_overlapping", "dimer_full_environment"])
def test_reference_cases_raise_no_concern(name):
    assert validity_concerns(reference_case(name)[0], 10.2) == []


@pytest.mark.parametrize(
    ("scene", "cause"),
    [
        (replace(chain(2), light=EitLight(10, 30)), "weak probe"),
        (chain(2, c3_mhz_um3=16190), "strongest coupling is 16.2 MHz"),
        (chain(3, lifetime_us=29.0), "lifetime of 9.67 µs"),
    ],
)
def test_concerns_are_named(scene, cause):
    (concern,) = validity_concerns(scene, 10.2)
    assert cause in concern


def test_only_the_effective_model_has_a_range():
    assert validity_concerns(replace(chain(2, model="full", lifetime_us=44.0), light=EitLight(10, 30)), 10.2) == []
