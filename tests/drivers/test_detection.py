"""The pure functions on readings, against plain loops and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from rydlab_drivers import Frames, InstrumentFault, LimitError, Readout, Tags, Traces
from rydlab_drivers.detection import (
    check_triggers,
    find_thresholds,
    from_extras,
    ion_counts,
    join_shots,
    kept_form,
    regated,
    tally,
    to_extras,
)
from rydlab_sequences import ShotTiming

TAGGER = Readout("arrivals", 2, 1, (100, 300), (400, 600))
times_ns = st.floats(-50, 900, width=32) | st.sampled_from([0.0, 100.0, 300.0, 800.0])


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.lists(times_ns, max_size=13), min_size=6, max_size=6))
def test_tags_are_gated_and_binned_as_a_loop_would_and_survive_the_run_file(shots):
    tags = from_extras(to_extras(Tags.of(shots, 2), TAGGER, "shots"), TAGGER, 2)
    in_p = np.reshape([sum(100 <= time < 300 for time in shot) for shot in shots], (2, 3))
    added = tally(tags, TAGGER)
    np.testing.assert_array_equal(ion_counts(tags, TAGGER).p, in_p)
    np.testing.assert_array_equal(added.outcomes, [np.bincount(row.clip(0, 10), minlength=11) for row in in_p])
    first = [time for shot in shots[:3] for time in shot]
    assert added.arrivals[0].tolist() == [sum(20 * k <= time < 20 * k + 20 for time in first) for k in range(40)]
    other = replace(TAGGER, p_gate_ns=(0, 420))
    np.testing.assert_array_equal(regated(added.arrivals, other)[0], tally(tags, other).p)
    chosen = join_shots([tags, tags]).take([[10, 1]])
    np.testing.assert_array_equal(chosen.arrival_ns, np.float32(shots[4] + shots[1]))


def test_a_histogram_is_not_gated_between_its_edges():
    with pytest.raises(LimitError, match="nearest are 100 and 300"):
        regated(np.zeros(40), replace(TAGGER, p_gate_ns=(105, 300)))


def test_a_stream_keeps_its_nanoseconds_after_a_day():
    day_ns = 86_400 * 10**9
    tags = Tags.of_stream(day_ns + np.array([0, 1000, 2000]), day_ns + np.array([-5, 2201, 199, 501]))
    assert (tags.ions.tolist(), tags.arrival_ns.tolist()) == ([[2, 0, 1]], [199, 501, 201])


def test_a_trace_is_searched_or_integrated_above_its_baseline():
    volts = np.full((1, 1, 800), 0.3)
    volts[..., [150, 151, 250, 251, 450, 451]] -= 0.05
    scope = replace(TAGGER, reports="traces", baseline_ns=(0, 100))
    for how, p, s in (({"ion_threshold_v": -0.02}, 2, 1), ({"ion_area_v_ns": -0.1}, 2, 1), ({}, -0.001, -0.0005)):
        ions = ion_counts(Traces(volts), replace(scope, **how))
        np.testing.assert_allclose([ions.p.item(), ions.s.item()], [p, s])
    ringing = replace(scope, ion_threshold_v=-0.02, ringing_ns=120)
    assert (ion_counts(Traces(volts), ringing).p, ion_counts(Traces(volts), ringing).s) == (1, 1)
    integrating = replace(scope, ion_area_v_ns=-0.1)
    np.testing.assert_allclose(regated(tally(Traces(volts), integrating).arrivals, integrating), [[2], [1]])


@pytest.mark.parametrize(("lost", "pattern"), [("p", 0b10), ("s", 0b01)])
def test_only_fully_loaded_replicas_count_and_atom_0_is_highest(lost, pattern):
    frames = Frames(np.array([[[1, 1, 0, 1]]]), np.array([[[0, 1, 0, 0]]]))
    added = tally(frames, Readout("sites", 2, 2, lost=lost))
    assert (added.p[0], added.s[0], added.outcomes[0].tolist()) == (1, 1, np.eye(4)[pattern].tolist())


def test_each_site_gets_its_threshold_and_fidelity_despite_a_cosmic_ray():
    rng, dark, gaps = np.random.default_rng(1), np.array([100, 300, 200]), np.array([50, 120, 80])
    frames = rng.normal(dark + gaps * (rng.random((8000, 3)) < [0.6, 0.9, 1]), 10)
    frames[17, 0] = 60_000
    found = find_thresholds(frames[:, :2])
    np.testing.assert_allclose(found.levels, [125, 360], atol=3)
    np.testing.assert_allclose(found.fidelity, ndtr(gaps[:2] / 20), atol=0.0015)
    assert "at site 0, the worst" in str(found)
    with pytest.raises(LimitError, match="no dark and bright peak"):
        find_thresholds(frames[:, 2:])


def test_a_site_without_two_peaks_shares_the_others_threshold():
    rng = np.random.default_rng(2)
    found = find_thresholds(rng.normal(100 + 100 * (rng.random((300, 3)) < [0.5, 0.5, 1]), 10))
    assert found.pooled.tolist() == [False, False, True]
    np.testing.assert_allclose(found.levels, 150, atol=8)


def test_shots_are_kept_while_they_fit_and_the_user_may_choose():
    assert [kept_form(TAGGER, shots) for shots in (1e7, 1e10)] == ["shots", "histograms"]
    assert [kept_form(TAGGER, 1e7, "histograms"), kept_form(TAGGER, 1e10, "shots")] == ["histograms", "shots"]
    assert kept_form(Readout(), 1) == "sums"
    with pytest.raises(LimitError, match="only sums"):
        kept_form(Readout(), 1, "shots")


@pytest.mark.parametrize("burst", [1, 3])
def test_a_pause_is_no_fault_but_an_extra_trigger_is_wherever_it_falls(burst):
    timing = ShotTiming(cycle_s=0.5, shots_per_cycle=burst, trigger="external")

    def check(cycles_s):
        times_s = (np.sort(cycles_s)[:, None] + 20e-6 * np.arange(burst)).reshape(2, -1)
        check_triggers(Tags(np.zeros(times_s.shape), np.zeros(0), shot_times_s=times_s), timing)

    regular_s = 0.5 * np.arange(10)
    check(regular_s + 7200 * (regular_s > 2))
    for extra_s in (3.01, 3.25, 3.49):
        with pytest.raises(InstrumentFault, match="extra"):
            check([*np.delete(regular_s, 1), extra_s])
