import json

import numpy as np
import pytest

import rydlab
from rydlab.fitting import fit_curve, fit_curves
from tests.command_line import assert_refused, rydlab_command

RAMSEY = rydlab.Sequence().pulse(angle_deg=90).wait("t").pulse(angle_deg=90).sweep("t", step=0.05, count=40)


def ramsey(sequence=RAMSEY, detuning_mhz=1.7, **scan):
    return sequence.on("rabi", **scan).with_changes({"pulses.detuning_mhz": detuning_mhz, "pulses.rabi_mhz": 25})


@pytest.mark.filterwarnings("always::rydlab.RydlabWarning")
def test_the_command_fits_a_rabi_flop_and_draws_it(tmp_path, capsys):
    run = rydlab.acquire("rabi", tmp_path / "run.h5", seed=1, progress=False)
    status, out, err = rydlab_command(capsys, "fit", run.path, "--curve", "Rabi", "--json")
    found = json.loads(out)
    for name, truth in (("frequency_mhz", 5), ("pi_pulse_ns", 100)):
        assert abs(found["parameters"][name]["value"] - truth) < 4 * found["parameters"][name]["stderr"] < 0.03 * truth
    assert (status, found["is_good"], "warning" in err) == (0, True, False)
    assert (tmp_path / "run.fit.png").stat().st_size > 10_000
    status, out, err = rydlab_command(capsys, "fit", run.path, "--curve", "decay")
    assert "Not a good fit" in out
    assert "warning" in err
    assert_refused(rydlab_command(capsys, "fit", run.path, "--curve", "rabbi"), "did you mean 'rabi'")
    assert_refused(rydlab_command(capsys, "fit", run.path, "--curve", "rabi", "--vary", "pulses.rabi_mhz"), "beside")
    assert_refused(rydlab_command(capsys, "fit", run.path, "--over", "u"), "no axis 'u'")


def test_a_series_gives_one_fit_for_each_value(tmp_path, capsys):
    experiment = ramsey(RAMSEY.sweep("pulses.detuning_mhz", [1, 3, 2]), repetitions=100)
    run = rydlab.acquire(experiment, tmp_path / "run.h5", seed=1, progress=False)
    frequency = fit_curves(run, "ramsey").parameter("frequency_mhz")
    assert (abs(frequency["value"] - frequency["pulses.detuning_mhz"]) < 4 * frequency["stderr"]).all()
    assert frequency["stderr"].max() < 0.01
    found = json.loads(rydlab_command(capsys, "fit", run.path, "--curve", "ramsey", "--json").out)
    assert [fit["at"] for fit in found["fits"]] == [{"pulses.detuning_mhz": value} for value in (1, 3, 2)]
    out = rydlab_command(capsys, "fit", run.path, "--curve", "ramsey", "--at", "pulses.detuning_mhz=3", "--json").out
    assert json.loads(out) == found["fits"][1]


def test_a_cycled_signal_is_fitted_by_its_real_part():
    cycle = {"phases_deg": [[0, phase] for phase in (0, 90, 180, 270)]}
    fit = fit_curve(rydlab.simulate(ramsey(phase_cycle=cycle)), "ramsey")
    assert fit.parameters["frequency_mhz"].value == pytest.approx(1.7, abs=1e-6)
    assert fit.parameters["amplitude"].value == pytest.approx(0.25, abs=0.002)


def test_a_reading_is_fitted(tmp_path):
    """Without the coupling laser, a weak probe sees the intermediate state's natural line."""
    changes = {"lasers.coupling_rabi_mhz": 0, "lasers.probe_rabi_mhz": 0.1, "scan.repetitions": 10}
    changes["sweep"] = {"lasers.probe_detuning_mhz": {"centre": 1, "span": 40, "count": 21}}
    run = rydlab.acquire(rydlab.load_experiment("eit", changes), tmp_path / "run.h5", seed=1, progress=False)
    found = fit_curve(run, "lorentzian").parameters
    assert found["centre_mhz"].value == pytest.approx(0, abs=0.05)
    # Absorption along the way widens the line of the transmission.
    assert 6.1 < found["fwhm_mhz"].value < 1.4 * 6.1
    assert found["amplitude"].value < 0


def test_the_errors_of_dry_runs_cover_the_truth(tmp_path):
    """Three replicas of ten shots each, from none to all of the atoms."""
    experiment, pulls = ramsey(repetitions=10, replicas=3), []
    for seed in range(30):
        run = rydlab.acquire(experiment, tmp_path / f"{seed}.h5", seed, progress=False)
        value, stderr = fit_curve(run, "ramsey").parameters["frequency_mhz"]
        pulls.append((value - 1.7) / stderr)
    assert np.std(pulls) == pytest.approx(1, abs=0.35)
