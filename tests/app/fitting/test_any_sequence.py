"""`fit` and `peak_table` beyond one four-pulse spectrum."""

import json

import numpy as np
import pytest

import rydlab
from rydlab.fitting import fit, peak_table
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import small

RAMSEY = rydlab.Sequence().pulse(angle_deg=90).wait("t").pulse(angle_deg=90).sweep("t", step=0.05, count=48)
ATOM = rydlab.load_experiment("rabi", {"pulses.detuning_mhz": 1.7, "pulses.rabi_mhz": 25})
SPACING = "aggregate.positions_um.1.0"


def assert_covers(estimate, truth, largest_error):
    assert abs(estimate.value - truth) < 4 * estimate.stderr < 4 * largest_error


def test_c3_is_fitted_through_a_sweep_of_the_spacing(tmp_path, capsys):
    dimer = rydlab.load_experiment("dimer", {"environment": None, "pulses.shape": "square"})
    experiment = RAMSEY.sweep(SPACING, [10, 12]).on(dimer, repetitions=500)
    run = rydlab.acquire(experiment, tmp_path / "run.h5", seed=1, progress=False)
    found = fit(run, {"aggregate.c3_mhz_um3": 1300})
    assert_covers(found.parameters["aggregate.c3_mhz_um3"], 1619, 3)
    assert found.reduced_chi_squared == pytest.approx(1, abs=0.5)
    assert found.residuals.dims == run.mean_p.dims
    found.plot(tmp_path / "fit.png")
    assert_refused(rydlab_command(capsys, "fit", run.path, "--vary", SPACING), "it is swept")


def test_a_rabi_frequency_is_fitted_with_the_lengths_that_were_played(tmp_path):
    experiment = rydlab.Sequence().pulse(angle_deg="a").sweep("a", step=30, count=25).on(ATOM, repetitions=500)
    run = rydlab.acquire(experiment, tmp_path / "run.h5", seed=1, progress=False)
    assert_covers(fit(run, {"pulses.rabi_mhz": 21}, free_gain=True).parameters["pulses.rabi_mhz"], 25, 0.1)


@pytest.mark.parametrize("cycle", [None, {"phases_deg": [[0, phase] for phase in (0, 90, 180, 270)]}])
def test_a_spectrum_over_one_axis_has_its_line(tmp_path, capsys, cycle):
    experiment = RAMSEY.on(ATOM, repetitions=500, phase_cycle=cycle).with_changes({"aggregate.lifetime_us": 3})
    run = rydlab.acquire(experiment, tmp_path / "run.h5", seed=1, progress=False)
    table = peak_table(run, above=0.5)
    (peak,) = [peak for peak in table.peaks if abs(peak.frequencies["f_t_mhz"].value) > 0.5]
    assert_covers(peak.frequencies["f_t_mhz"], -1.7 if cycle else 1.7, 0.02)
    assert_covers(peak.homogeneous_fwhm_mhz, 1 / (3 * np.pi), 0.05)
    status, out, _ = rydlab_command(capsys, "peaks", run.path, "--json", "--out", tmp_path / "cuts.png")
    assert (status, json.loads(out)["over"]) == (0, ["t"])


def test_one_spectrum_of_a_series_is_that_of_its_own_experiment():
    alone = small(32).with_changes({SPACING: 9})
    series = rydlab.simulate(small(32).with_changes({"sweep": {SPACING: [10, 9]}}))
    expected, found = peak_table(rydlab.simulate(alone)), peak_table(series, at={SPACING: 9})
    assert f"{SPACING} = 9" in str(found)
    assert len(found.peaks) == len(expected.peaks) > 1
    for ours, theirs in zip(found.peaks, expected.peaks, strict=True):
        assert ours.f_t_prime_mhz.value == pytest.approx(theirs.f_t_prime_mhz.value, abs=1e-6)
        assert ours.assignment == theirs.assignment is not None


def test_uneven_delays_bring_no_ghost_into_the_table():
    delays_us = sorted([round(0.08 * step, 2) for step in range(48)] + [0.04])
    table = peak_table(rydlab.simulate(small(scan__tau_us=delays_us, scan__t_prime_us=delays_us)))
    assert [peak.f_t_prime_mhz.value for peak in table.peaks] == pytest.approx([1.51, -1.72], abs=0.03)
