import json
import warnings

import numpy as np
import pytest

import rydlab
from rydlab.analysis.run import RunFollower
from rydlab.exchange.importing import write_imported
from rydlab.fitting import fit
from tests.app.calibration.stations import flawed, quietly
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import small, station_file

C3, X, RABI = "aggregate.c3_mhz_um3", "aggregate.positions_um.1.0", "pulses.rabi_mhz"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return rydlab.acquire(small(12), tmp_path_factory.mktemp("fit") / "run.h5", seed=1)


def assert_found(result, **truths):
    for key, truth in truths.items():
        value, stderr = result.parameters[key]
        assert abs(value - truth) < 3.5 * stderr < 0.03 * abs(truth), result
    assert abs(result.reduced_chi_squared - 1) < 0.02 + 4 * np.sqrt(2 / result.degrees_of_freedom), result


@pytest.mark.parametrize(("key", "truth", "factor"), [(C3, 1619, 0.8), (C3, 1619, 1.2), (X, 10, 0.8), (X, 10, 1.2)])
@pytest.mark.filterwarnings("ignore:Aliasing")
def test_a_far_start_finds_the_minimum_among_many(tmp_path, key, truth, factor):
    """Without an environment nothing damps the fringes, and every one of them is a false minimum."""
    delays = {"start": 0.06, "step": 0.2, "count": 26}
    experiment = small(environment=None, scan__tau_us=delays, scan__t_prime_us=[0.06, 1.0, 4.3])
    run = rydlab.acquire(experiment, tmp_path / "run.h5", seed=2)
    assert_found(fit(run, {key: factor * truth}), **{key: truth})


def test_two_thirds_of_the_error_bars_cover_the_truth(tmp_path):
    """With replicas, unequal shots and points without any. One atom's counts are binomial, so numpy draws them."""
    experiment = small(
        aggregate__positions_um=[[0, 0]],
        environment=None,
        pulses__detuning_mhz=0.7,
        scan__tau_us=[0.1, 0.5],
        scan__t_prime_us=[0.2, 0.7],
        scan__replicas=3,
    )
    exact = rydlab.simulate(experiment)
    chance, pulls = exact.layout.by_row(exact.mean_p), []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        shots = rng.choice([0, 30, 3000], chance.shape)
        p_counts = rng.binomial(3 * shots, chance)
        path = tmp_path / f"{seed}.h5"
        write_imported(path, experiment, "numpy", shots=shots, p_counts=p_counts, s_counts=3 * shots - p_counts)
        found = fit(rydlab.open_run(path), [RABI, "pulses.detuning_mhz"]).parameters.values()
        pulls += [(value - truth) / stderr for (value, stderr), truth in zip(found, (16, 0.7), strict=True)]
    # Two and a half standard deviations of 120 draws.
    assert np.mean(np.abs(pulls) < 1) == pytest.approx(0.683, abs=0.105)
    assert np.std(pulls) == pytest.approx(1, abs=0.16)


def test_a_coupling_stays_symmetric(run):
    result = fit(run, {"aggregate.couplings_mhz[1][0]": 1.3, RABI: 19})
    assert_found(result, **{"aggregate.couplings_mhz[1][0]": 1.619, RABI: 16})
    (_, upper), (lower, _) = result.experiment.aggregate.couplings_mhz
    assert upper == lower == result.parameters["aggregate.couplings_mhz[1][0]"].value
    assert float((result.residuals**2).sum()) == pytest.approx(result.reduced_chi_squared * result.degrees_of_freedom)


def test_keys_that_undo_each_other_are_not_constrained(tmp_path):
    run = rydlab.acquire(small(environment=None), tmp_path / "run.h5", seed=1)
    with pytest.warns(rydlab.RydlabWarning, match="do not constrain"):
        result = fit(run, [C3, X, RABI])
    assert result.to_dict()["unconstrained"] == [C3, X]
    assert_found(result, **{RABI: 16})


def test_a_key_with_only_a_limit_is_not_constrained(tmp_path):
    experiment = small(aggregate__positions_um=[[0, 0]], environment=None, scan__repetitions=10**7)
    with pytest.warns(rydlab.RydlabWarning):
        result = fit(rydlab.acquire(experiment, tmp_path / "run.h5", seed=1), {"aggregate.lifetime_us": 10})
    assert result.parameters["aggregate.lifetime_us"].stderr is None


@pytest.mark.filterwarnings("ignore:Aliasing")
def test_an_unfinished_run_is_compared_with_the_realisations_that_it_has(tmp_path):
    changes = {"disorder.realisations": 6, "scan.repetitions": 10**5, "scan.passes": 2}
    delays = {f"scan.{axis}_us": [0.1, 0.4, 0.9] for axis in ("tau", "t_prime")}
    whole = rydlab.acquire(rydlab.load_experiment("dimer-disorder", changes | delays), tmp_path / "run.h5", seed=1)
    begun = RunFollower(whole.path).update(whole.blocks // 4)
    assert begun.progress == pytest.approx(0.25)
    for run in (begun, whole):
        assert_found(fit(run, {C3: 1400}), **{C3: 1619})


def test_a_free_gain_allows_for_an_uncalibrated_detector(tmp_path):
    station = station_file(tmp_path, counter={"efficiency": 0.6, "dark_counts": 0.1})
    run = rydlab.acquire(small(12, scan__repetitions=10**4), tmp_path / "run.h5", seed=1, station=station)
    with pytest.warns(rydlab.RydlabWarning, match="misses the counts"):
        fit(run, [C3])
    result = fit(run, {C3: 1400}, free_gain=True)
    assert_found(result, **{C3: 1619})
    assert result.gain_and_offset == pytest.approx((0.6, 0.1), abs=0.005)


def test_a_corrected_run_is_fitted_with_its_larger_noise(tmp_path):
    quietly(station := flawed(tmp_path))
    run = rydlab.acquire(small(10), tmp_path / "run.h5", seed=1, station=station)
    assert run.is_corrected
    assert_found(fit(run, {C3: 1400}), **{C3: 1619})


def test_the_command_prints_only_json_and_spares_the_spectrum(run, capsys):
    own_figure = run.path.with_suffix(".png")
    own_figure.write_bytes(b"the spectrum")
    with warnings.catch_warnings():
        warnings.simplefilter("always", rydlab.RydlabWarning)
        outcome = rydlab_command(
            capsys, "fit", run.path, "--vary", f"{C3}=1500", "--vary", "pulses.carrier_ghz", "--json"
        )
    parameters = json.loads(outcome.out)["parameters"]
    assert abs(parameters[C3]["value"] - 1619) < 3.5 * parameters[C3]["stderr"] < 10
    assert parameters["pulses.carrier_ghz"] == {"value": pytest.approx(49), "stderr": None}
    assert "do not constrain pulses.carrier_ghz" in outcome.err
    assert own_figure.read_bytes() == b"the spectrum"
    assert run.path.with_suffix(".fit.png").read_bytes().startswith(b"\x89PNG")
    assert_refused(rydlab_command(capsys, "fit", run.path, "--vary", C3, "--out", own_figure), "own figure")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["aggregate.c3"], C3),
        (["c3_mhz_um3"], C3),
        (["aggregate.c3=1500"], "c3_mhz_um3"),
        (["aggregate.lifetime_us"], "needs a start"),
        (["aggregate.positions_um.1"], "aggregate.positions_um.1.2"),
        (["aggregate.positions_um.2.0=3"], "has no entry"),
        (["pulses.shape"], "not a continuous"),
        (["scan.tau_us.step"], "what was measured"),
        ([f"{C3}=1,5"], "comma"),
        ([f"{C3}=nan"], "finite"),
        ([f"{RABI}=-1"], "at least 0"),
        ([C3, "--vary", C3], "twice"),
        (["aggregate.couplings_mhz.0.1", "--vary", "aggregate.couplings_mhz.1.0"], "same value"),
        ([C3, "--set", "scan.replicas=2"], "what was measured"),
    ],
)
def test_mistakes_are_named(run, capsys, arguments, words):
    assert_refused(rydlab_command(capsys, "fit", run.path, "--vary", *arguments), words)
