"""Observables of kept shots and histograms: free of bias, and with the errors that they really have."""

import numpy as np
import pytest

import rydlab
from rydlab.analysis.correction import Gate
from rydlab.analysis.shots.values import ion_binomials
from rydlab_drivers.detection import Readout, ShotCounts
from tests.app.analysis.kept import camera, frames, in_p, pulls, tagger, tags, truths, written
from tests.experiments import small

ION_FLAWS = {"efficiency": 0.7, "s_to_p": 0.05, "p_to_s": 0.08, "dark_counts": 0.1}
CAMERA_FLAWS = {"filling": 0.8, "false_loss": 0.06, "false_survival": 0.03}


def assert_honest(run, names, chances):
    for name in names:
        misses = pulls(run, name, truths(chances)[name])
        assert np.abs(misses.mean(axis=0)).max() < 4.5 / np.sqrt(len(chances)), name
        assert misses.std() == pytest.approx(1, abs=0.13), name


@pytest.mark.parametrize("keep", ["shots", "histograms"])
def test_a_flawed_camera_gives_every_observable(tmp_path, keep):
    rng = np.random.default_rng(1)
    chances = rng.dirichlet([4] * 8, 300)
    visits = [frames(in_p(chances, 60, 4, rng), rng, **CAMERA_FLAWS) for _ in range(3)]
    run = written(tmp_path / "run.h5", camera(3, 4, **CAMERA_FLAWS), visits, keep)
    assert_honest(run, truths(chances), chances)
    assert run.loaded_share == pytest.approx(0.8**3, abs=0.005)
    assert f"{run.loaded_share:.1%} of the replicas were fully loaded" in repr(run)
    assert pulls(run.uncorrected, "mean", truths(chances)["mean"]).mean() > 0.7
    np.testing.assert_allclose(run.pattern_p.sum("pattern"), 1)


@pytest.mark.parametrize(("replicas", "keep"), [(1, "shots"), (1, "histograms"), (5, "shots"), (5, "histograms")])
def test_a_flawed_tagger_gives_the_numbers_of_one_aggregate(tmp_path, replicas, keep):
    rng = np.random.default_rng(2)
    chances = rng.dirichlet([3] * 8, 300)
    visits = [tags(in_p(chances, 200, replicas, rng), rng, **ION_FLAWS) for _ in range(3)]
    run = written(tmp_path / "run.h5", tagger(3, replicas, **ION_FLAWS), visits, keep)
    assert_honest(run, ["mean", "pairs", "number"], chances)
    assert ("Pairs between the 5 replicas" in repr(run)) == (replicas == 5)
    for name in ("site_p", "pattern_p", "correlation"):
        with pytest.raises(rydlab.InputError, match="SimulatedCamera"):
            getattr(run, name)


@pytest.mark.parametrize(("shots", "visits"), [(1, 12), (2, 6), (12, 1)])
def test_pairs_between_replicas_go_without_bias_with_few_shots(tmp_path, shots, visits):
    rng = np.random.default_rng(3)
    chances = np.tile([0.3, 0.35, 0.35, 0.0], (3000, 1))
    run = written(tmp_path / "run.h5", tagger(2, 10), [tags(in_p(chances, shots, 10, rng), rng) for _ in range(visits)])
    pairs, errors = run.observed("pairs").values, run.observed_error("pairs").values
    assert abs(pairs.mean()) < 4 * pairs.std() / np.sqrt(len(pairs))
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(pairs.std(), rel=0.1)


def test_drift_between_visits_feigns_no_pairs(tmp_path):
    rng = np.random.default_rng(4)
    visits = [tags(in_p(np.tile([1 - p, p, 0, 0], (200, 1)), 50, 40, rng), rng) for p in (0.3, 0.5)]
    pairs = written(tmp_path / "run.h5", tagger(2, 40), visits).observed("pairs").values
    # Pooled, the two visits would give 40 × 0.1² / 2 = 0.2.
    assert abs(pairs.mean()) < 0.006


def test_one_shot_cannot_part_the_replicas(tmp_path):
    rng = np.random.default_rng(5)
    run = written(tmp_path / "run.h5", tagger(2, 3), [tags(in_p(np.full((5, 4), 0.25), 1, 3, rng), rng)])
    with pytest.raises(rydlab.InputError, match="two shots at a point"):
        run.observed("pairs")


def test_a_cameras_sums_count_only_the_loaded_replicas(tmp_path):
    rng, p = np.random.default_rng(9), np.linspace(0.1, 0.9, 300)[:, None]
    chances = np.hstack([(1 - p) ** 2, p * (1 - p), p * (1 - p), p**2])
    visits = [frames(in_p(chances, 50, 3, rng), rng, **CAMERA_FLAWS) for _ in range(2)]
    assert_honest(written(tmp_path / "run.h5", camera(2, 3, **CAMERA_FLAWS), visits, "sums"), ["mean"], chances)


def test_few_false_events_do_not_shrink_the_errors(tmp_path):
    rng, flaws = np.random.default_rng(10), {"false_loss": 0.02, "false_survival": 0.01}
    visit = frames(in_p(np.tile([[1.0, 0], [0, 1]], (500, 1)), 180, 1, rng), rng, **flaws)
    assert pulls(written(tmp_path / "run.h5", camera(1, 1, **flaws), [visit]), "mean", np.tile([0, 1], 500)).std() < 1


def test_dead_time_is_undone():
    """Ions that fall into the same of 12 slots count as one, and dark counts come on top."""
    rng, ions = np.random.default_rng(6), 5
    counted = (np.diff(np.sort(rng.integers(12, size=(200_000, ions))), axis=1) > 0).sum(axis=1) + 1
    counted += rng.poisson(0.3, len(counted))
    binomials = ion_binomials(counted, Gate(1, 0, 0.3, 1 / 24, ions), np.ones(len(counted)), 3)
    np.testing.assert_allclose(binomials.mean(axis=0), [1, 5, 10, 10], rtol=0.01)


def test_a_histograms_last_outcome_loses_no_ion(tmp_path):
    p = np.array([[0, 1, 40, 43, 12], [2, 2, 1, 0, 0]])
    run = written(tmp_path / "run.h5", Readout("counts", 2), [ShotCounts(p, 0 * p)], "histograms")
    np.testing.assert_allclose(run.mean_p, p.mean(axis=1))


def test_noise_between_visits_widens_the_errors(tmp_path):
    rng = np.random.default_rng(7)
    shaken = np.clip(0.5 + 0.05 * rng.standard_normal((8, 200)), 0, 1)
    visits = [frames(in_p(np.stack([1 - p, p], axis=1), 400, 1, rng), rng) for p in shaken]
    run = written(tmp_path / "run.h5", camera(1, 1), visits)
    assert pulls(run, "mean", 0.5).std() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("kind", "shots", "replicas", "filling"),
    [("camera", 1, 1, 1.0), ("camera", 1, 2, 0.6), ("camera", 20, 2, 0.9), ("tagger", 1, 1, 1), ("tagger", 2, 4, 1)],
)
def test_signals_and_their_noise_with_few_shots(tmp_path, kind, shots, replicas, filling):
    rng, experiment = np.random.default_rng(8), small(32, scan__replicas=replicas)
    exact = rydlab.simulate(experiment)
    is_p = in_p(exact.layout.by_row(exact.pattern_p).reshape(-1, 4), shots, replicas, rng)
    readout, visit = (
        (camera(2, replicas), frames(is_p, rng, filling))
        if kind == "camera"
        else (tagger(2, replicas), tags(is_p, rng))
    )
    run = written(tmp_path / "run.h5", readout, [visit], experiment=experiment)
    for observable in ("mean", "pairs", 0)[: 3 if kind == "camera" else 2]:
        true, noise = exact.signal(observable=observable).values, run.signal_error(observable=observable).values
        misses = run.signal(observable=observable).values - true
        assert np.mean(noise**2) == pytest.approx(np.mean(abs(misses) ** 2), rel=0.1), observable
        surplus = np.vdot(true, misses).real / np.linalg.norm(true)
        assert abs(surplus) < 4 * np.sqrt(np.mean(noise**2) / 2), observable
        assert 0 < float(run.spectrum_error(observable=observable).squeeze()) < np.inf


def test_exact_correlations_and_pairs_agree_with_the_patterns():
    exact = rydlab.simulate(small(3))
    expected = truths(exact.pattern_p.values.reshape(-1, 4))
    assert exact.correlation.dims[-2:] == ("site", "other_site")
    np.testing.assert_allclose(exact.correlation.values.reshape(-1, 2, 2), expected["correlation"], atol=1e-12)
    np.testing.assert_allclose(exact.observed("pairs").values.ravel(), expected["pairs"], atol=1e-12)
