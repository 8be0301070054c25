import numpy as np
import pytest

import rydlab
from rydlab.analysis.sparse import reconstruct
from rydlab.planner import optimise, predict
from tests.app.planner.checks import runs_over_seeds
from tests.experiments import small


def test_damped_waves_are_recovered_from_a_quarter_of_their_samples():
    first, second = np.meshgrid(np.arange(40), np.arange(32), indexing="ij")
    waves = np.exp(0.83j * first - 1.3j * second) + 0.4 * np.exp(-2.1j * first + 0.4j * second)
    signal = waves * np.exp(-(first + second) / 30)
    measured = np.random.default_rng(0).random(signal.shape) < 0.25
    measured[0, 0] = True
    found = reconstruct(np.where(measured, signal, np.nan))
    np.testing.assert_array_equal(found[measured], signal[measured])
    assert np.linalg.norm(found - signal) < 0.1 * np.linalg.norm(signal)


def test_slices_along_other_axes_do_not_mix():
    samples = np.where(np.random.default_rng(1).random(64) < 0.5, np.cos(0.7 * np.arange(64)), np.nan)
    stacked = reconstruct([samples, 1e6 * samples[::-1], 0 * samples], axes=[1])
    np.testing.assert_allclose(stacked[0], reconstruct(samples), atol=1e-9)
    assert not stacked[2].any()


@pytest.mark.parametrize("samples", [[], 1.0, [1, np.inf]])
def test_what_is_no_signal_is_refused(samples):
    with pytest.raises(rydlab.InputError, match="finite numbers"):
        reconstruct(samples)


def test_a_planned_sparse_run_gives_the_whole_spectrum_and_its_true_snr(tmp_path):
    best = optimise(small(24, scan__sparse={"share": 0.3}), snr=25, equal_areas=True)
    plan, runs = predict(best), runs_over_seeds(best, tmp_path, 6)
    assert plan.points == round(0.3 * 24**2) * 27 == np.count_nonzero(runs[0].shots)
    exact, spectra = rydlab.simulate(best).spectrum().values, np.array([run.spectrum() for run in runs])
    assert np.abs(spectra.mean(axis=0) - exact).max() < 0.07 * np.abs(exact).max()
    noise = np.sqrt(np.average(spectra.var(axis=0, ddof=1), weights=np.abs(exact) ** 2))
    assert plan.peaks[0].snr == pytest.approx(np.abs(exact).max() / noise, rel=0.25)
    assert runs[0].peaks()[0].snr == pytest.approx(np.abs(exact).max() / noise, rel=0.25)
