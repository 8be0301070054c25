"""Every experiment of the paper, acquired with discrete counts, scatters about its exact result with shot noise."""

import pytest

import rydlab
from tests.app.theory.presets import PAPER_PRESETS
from tests.experiments import reduced_chi_squared

GRID = {"scan.tau_us": [0, 0.08, 0.24, 0.56, 1.2], "scan.t_prime_us": [0, 0.16, 0.4, 0.96], "scan.passes": 2}
FULL = {"environment.model": "full", "environment.positions_um": [[0, 1.5, 0]]}


def on_small_grid(preset, changes):
    experiment = rydlab.load_experiment(preset, GRID | {"scan.repetitions": 100_000})
    return experiment.with_changes(({"disorder.realisations": 3} if experiment.disorder else {}) | changes)


def assert_shot_noise(run):
    chi_squared, spread = reduced_chi_squared(run, rydlab.simulate(run.experiment))
    assert spread < 0.07, "too few points had enough counts"
    assert chi_squared == pytest.approx(1, abs=4 * spread)


@pytest.mark.parametrize("preset", PAPER_PRESETS)
@pytest.mark.filterwarnings("ignore:Aliasing")
def test_every_preset(tmp_path, preset):
    assert_shot_noise(rydlab.acquire(on_small_grid(preset, {}), tmp_path / "run.h5", seed=1))


@pytest.mark.parametrize(
    ("preset", "changes", "undone"),
    [
        ("dimer", {"jitter.sigma_um": 0.3}, {"jitter": None}),
        ("dimer-disorder", {}, {"disorder.seed": 1}),
        ("dimer", FULL, {"environment.model": "effective"}),
        ("dimer", {"aggregate.lifetime_us": 10}, {"aggregate.lifetime_us": None}),
    ],
    ids=["jitter", "disorder", "full model", "decay"],
)
def test_each_effect_shows_in_the_counts(tmp_path, preset, changes, undone):
    experiment = on_small_grid(preset, changes | {"scan.repetitions": 10**6})
    run = rydlab.acquire(experiment, tmp_path / "run.h5", seed=2)
    assert_shot_noise(run)
    assert reduced_chi_squared(run, rydlab.simulate(experiment.with_changes(undone)))[0] > 3


@pytest.mark.filterwarnings("ignore:Aliasing")
def test_replicas_stand_in_for_repetitions(tmp_path):
    experiment = on_small_grid("trimer-l", {"scan.replicas": 25, "scan.repetitions": 10**6})
    run = rydlab.acquire(experiment, tmp_path / "run.h5", seed=3)
    assert (run.p_counts + run.s_counts == 3 * 25 * 10**6).all()
    assert_shot_noise(run)
