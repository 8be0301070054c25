"""Peak tables and fits of pairs and of single sites."""

import json

import numpy as np
import pytest

import rydlab
from rydlab.fitting import fit, fit_curve, peak_table
from rydlab.station.config import SIMULATED_TYPES
from tests.command_line import rydlab_command

C3 = "aggregate.c3_mhz_um3"


def on_a_camera(experiment, path):
    instruments = {role: {"type": kind} for role, kind in SIMULATED_TYPES.items()}
    instruments["counter"] = {"type": "rydlab_sim.SimulatedCamera", "init": {"filling": 0.8}}
    return rydlab.acquire(experiment, path, 1, {"instruments": instruments}, progress=False)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    scan = {"tau_us.count": 24, "t_prime_us.count": 24, "keep": "histograms", "passes": 3, "observable": "pairs"}
    experiment = rydlab.load_experiment("dimer", {f"scan.{key}": value for key, value in scan.items()})
    return on_a_camera(experiment, tmp_path_factory.mktemp("pairs") / "run.h5")


def test_the_scans_observable_is_the_default_of_the_peak_table(run, capsys):
    """Pairs carry the cross peak, and the mean the diagonal one above all."""
    pairs = json.loads(rydlab_command(capsys, "peaks", run.path, "--json").out)
    assert pairs["observable"] == "pairs"
    assert pairs["peaks"][0]["f_t_prime_mhz"]["value"] == pytest.approx(-1.72, abs=0.1)
    assert peak_table(run, observable="mean").peaks[0].f_t_prime_mhz.value == pytest.approx(1.51, abs=0.1)


@pytest.mark.parametrize("observable", [None, 1])
def test_a_key_is_fitted_to_any_observable(run, observable):
    found = fit(run, {C3: 1500}, observable=observable)
    value, stderr = found.parameters[C3]
    assert abs(value - 1619) < 4 * stderr < 20
    assert found.reduced_chi_squared == pytest.approx(1, abs=0.1)
    exact = rydlab.simulate(run.experiment)
    np.testing.assert_allclose(found.model.observed(), exact.observed(observable), atol=0.005)
    np.testing.assert_allclose(found.model.mean_p, exact.mean_p, atol=0.005)


def test_a_curve_is_fitted_to_one_site(tmp_path):
    far_apart = {"aggregate.positions_um": [[0, 0, 0], [200, 0, 0]], "aggregate.c3_mhz_um3": 1619}
    experiment = rydlab.load_experiment("rabi", far_apart | {"scan.repetitions": 200, "scan.passes": 2})
    flop = fit_curve(on_a_camera(experiment, tmp_path / "run.h5"), "rabi", observable=1)
    for name, truth in (("frequency_mhz", experiment.pulses.rabi_mhz), ("amplitude", 0.5)):
        assert abs(flop.parameters[name].value - truth) < 4 * flop.parameters[name].stderr < 0.02 * truth + 0.05


@pytest.mark.parametrize("truth", [0.8, 1.0])
def test_a_chance_is_fitted_from_its_upper_bound(truth, tmp_path):
    run = rydlab.acquire(rydlab.load_experiment("rabi", {"loading.rydberg": truth}), tmp_path / "run.h5", 1)
    value, stderr = fit(run, {"loading.rydberg": 1.0}).parameters["loading.rydberg"]
    assert value <= 1 and abs(value - truth) < 4 * stderr < 0.05
