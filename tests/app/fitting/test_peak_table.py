import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rydlab
from rydlab.analysis.result import Exact
from rydlab.fitting import peak_table
from rydlab.fitting.lineshapes import fit_lines
from rydlab_sequences import PATHWAYS
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import small

GAUSSIAN_FWHM = np.sqrt(8 * np.log(2))


def ensemble_signal(tau_us, t_prime_us, centre_mhz, homogeneous_mhz, inhomogeneous_mhz, tau_sign=-1, together=1):
    """Damped oscillators, summed over a Gaussian of shifts by quadrature. The widths are full ones."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(120)
    shifts_mhz = nodes * inhomogeneous_mhz / GAUSSIAN_FWHM
    first = np.exp(np.outer(tau_us, -tau_sign * 2j * np.pi * (centre_mhz[0] + shifts_mhz) - np.pi * homogeneous_mhz))
    last = np.exp(np.outer(t_prime_us, -2j * np.pi * (centre_mhz[1] + together * shifts_mhz) - np.pi * homogeneous_mhz))
    return (first * weights / weights.sum()) @ last.T


def result_with(experiment, pathway, signal):
    phases = np.exp(1j * experiment.scan.cycle().phases_rad @ PATHWAYS[pathway])
    means = 0.5 + 0.02 * np.outer(signal, phases).real
    return Exact(experiment, means, means)


@settings(max_examples=12, deadline=None)
@given(
    homogeneous=st.floats(0.005, 0.5),
    inhomogeneous=st.floats(0.05, 0.8),
    pathway=st.sampled_from(["rephasing", "nonrephasing"]),
    together=st.sampled_from([1, -1]),
)
def test_known_widths_come_back_however_narrow_beside_the_window(homogeneous, inhomogeneous, pathway, together):
    experiment = small(32)
    tau_us, _, t_prime_us = experiment.scan.grid().axes_us
    shape = homogeneous, inhomogeneous, PATHWAYS[pathway][0]
    signal = ensemble_signal(tau_us, t_prime_us, (1.3, 1.3), *shape)
    signal -= 0.5 * ensemble_signal(tau_us, t_prime_us, (1.3, -2.5), *shape, together)
    peaks = peak_table(result_with(experiment, pathway, signal), pathway, above=0.2).peaks
    assert len(peaks) == 2
    for peak, f_t_prime_mhz in zip(peaks, (1.3, -2.5), strict=True):
        assert (peak.f_tau_mhz.value, peak.f_t_prime_mhz.value) == pytest.approx((1.3, f_t_prime_mhz), abs=1e-3)
        assert peak.homogeneous_fwhm_mhz.value == pytest.approx(homogeneous, abs=1e-3)
        assert peak.inhomogeneous_fwhm_mhz.value == pytest.approx(inhomogeneous, abs=5e-3)


def test_the_errors_of_a_line_match_its_scatter():
    """With holes in the grid and noise that differs from point to point."""
    delays_us, rng, pulls = 0.1 * np.arange(1, 21), np.random.default_rng(0), []
    clean = ensemble_signal(delays_us, delays_us, (1.0, 1.0), 0.15, 0.5)
    for _ in range(100):
        errors = rng.choice([0.03, 0.1, np.nan], clean.shape)
        noisy = clean + errors * (rng.standard_normal((*clean.shape, 2)) @ [1, 1j]) / np.sqrt(2)
        (line,) = fit_lines(noisy, errors, (delays_us, delays_us), (-1, 1), [(1.05, 0.95)]).lines
        values, stderrs = np.array([*line.centre_mhz, line.homogeneous_fwhm_mhz, line.inhomogeneous_fwhm_mhz]).T
        pulls.append((values - (1, 1, 0.15, 0.5)) / stderrs)
    np.testing.assert_allclose(np.mean(pulls, axis=0), 0, atol=0.3)
    np.testing.assert_allclose(np.std(pulls, axis=0), 1, atol=0.2)


def test_the_command_finds_the_papers_dimer(tmp_path, capsys):
    run = rydlab.acquire(small(32, scan__repetitions=10**5), tmp_path / "run.h5", seed=1)
    outcome = rydlab_command(capsys, "peaks", run.path, "--json", "--out", tmp_path / "cuts.svg")
    diagonal, cross = json.loads(outcome.out)["peaks"]
    for peak, half_width_mhz, states in ((diagonal, 0.2152, ["0:1", "1:2"]), (cross, 0.2151, ["1:2", "2:1"])):
        width = peak["homogeneous_fwhm_mhz"]
        assert abs(width["value"] - 2 * half_width_mhz) < 3.5 * width["stderr"] < 0.2
        assert (peak["assignment"]["during_tau"], peak["assignment"]["during_t_prime"]) == (["0:1", "1:2"], states)
        assert abs(peak["f_t_prime_mhz"]["value"] - peak["assignment"]["f_t_prime_mhz"]) < 0.04
    assert "<svg" in (tmp_path / "cuts.svg").read_text(encoding="utf-8")
    assert "1:2 -> 2:1" in rydlab_command(capsys, "peaks", run.path).out
    assert_refused(rydlab_command(capsys, "peaks", run.path, "--above", 20), "above = 20")


def test_a_wider_window_resolves_a_short_scan(tmp_path, capsys):
    run = rydlab.acquire(small(16, scan__repetitions=10**5), tmp_path / "run.h5", seed=1)
    default, wider = str(run).split("A window width of 0.6")
    assert " -1." not in default and " -1." in wider
    assert "window width" not in str(rydlab.simulate("dimer"))
    outcome = rydlab_command(capsys, "peaks", run.path, "--json", "--window-width", 0.6)
    peaks = json.loads(outcome.out)["peaks"]
    assert [peak["f_t_prime_mhz"]["value"] for peak in peaks] == pytest.approx([1.515, -1.723], abs=0.05)
    noise = run.spectrum_error(window_width=0.6).item()
    assert peaks[0]["height_us2"]["value"] / peaks[0]["snr"] == pytest.approx(noise)
    assert_refused(rydlab_command(capsys, "peaks", run.path, "--window-width", 0), "window_width = 0")


@pytest.mark.filterwarnings("ignore:Aliasing")
def test_an_aliased_peak_is_assigned_and_a_foreign_one_is_not():
    experiment = small(32, environment=None, scan__tau_us={"step": 0.35, "count": 8})
    aliased = peak_table(rydlab.simulate(experiment)).peaks[0]
    assert aliased.f_tau_mhz.value == pytest.approx(1.619 - 1 / 0.35, abs=0.01)
    assert aliased.assignment.f_tau_mhz == pytest.approx(1.619)
    tau_us, _, t_prime_us = experiment.scan.grid().axes_us
    foreign = result_with(experiment, "rephasing", ensemble_signal(tau_us, t_prime_us, (0, 4), 0.1, 0))
    assert peak_table(foreign).peaks[0].assignment is None


def test_noise_has_no_peaks_and_few_delays_have_no_widths(tmp_path):
    assert not peak_table(rydlab.acquire(small(12, pulses__rabi_mhz=1), tmp_path / "run.h5", seed=1)).peaks
    table = peak_table(rydlab.simulate(small(32, scan__tau_us=[0.1])))
    assert table.peaks[0].f_t_prime_mhz.value == pytest.approx(1.5, abs=0.1)
    assert table.peaks[0].homogeneous_fwhm_mhz is None
    with pytest.raises(rydlab.InputError, match="no line shape"):
        table.plot(tmp_path / "cuts.png")


def test_gaps_bring_a_warning_but_leave_the_widths():
    experiment = small(32)
    tau_us, _, t_prime_us = experiment.scan.grid().axes_us
    signal = ensemble_signal(tau_us, t_prime_us, (1.3, 1.3), 0.1, 0.4)
    signal[np.random.default_rng(0).random(signal.shape) < 0.3] = np.nan
    with pytest.warns(rydlab.RydlabWarning, match="not measured"):
        peak = peak_table(result_with(experiment, "rephasing", signal)).peaks[0]
    assert (peak.homogeneous_fwhm_mhz.value, peak.inhomogeneous_fwhm_mhz.value) == pytest.approx((0.1, 0.4), abs=2e-3)
