import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rydlab
from rydlab.analysis.correction import Correction, Gate
from rydlab.analysis.run import RunFollower
from tests.app.calibration.stations import NO_SEARCH, acquire, flawed, miss, quietly, small

DETECTOR = {"p_efficiency": 0.7, "s_efficiency": 0.6, "p_to_s": 0.05, "s_to_p": 0.03, "p_background": 0.02}


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    station = flawed(tmp_path_factory.mktemp("lab"))
    quietly(station, only=NO_SEARCH)
    return station


@given(st.floats(0, 1), st.floats(0, 0.5), st.integers(1, 6))
def test_a_gate_counts_what_a_sum_over_all_ions_gives(chance, loss, atoms):
    expected = 0.0
    for hits in itertools.product((0, 1), repeat=atoms):
        ions = sum(hits)
        expected += chance**ions * (1 - chance) ** (atoms - ions) * ions * (1 - loss) ** (ions - 1)
    assert Gate(1, 0, 0, loss, atoms).counts(chance) == pytest.approx(expected, abs=1e-12)


@given(st.floats(0, 1), st.floats(0, 0.3), st.integers(1, 50))
def test_the_correction_undoes_the_detector_for_independent_atoms(share, hidden, replicas):
    loss, atoms = hidden / replicas, 2 * replicas
    correction = Correction(small(count=1, replicas=replicas), DETECTOR | {"dead_time_loss": loss})
    shares = np.array([[share, share / 2]])
    p, s = (
        gate.counts(gate.chance(shares))
        for gate in (Gate(0.7 * 0.95, 0.6 * 0.03, 0.02, loss, atoms), Gate(0.7 * 0.05, 0.6 * 0.97, 0, loss, atoms))
    )
    assert correction.mean_p(p, s) == pytest.approx(2 * shares, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "flaws", "tolerance"),
    [
        ({}, {}, 0.005),
        ({"aggregate.lifetime_us": 10}, {}, 0.01),
        ({"scan.replicas": 5}, {"traps": {"filling": 0.7}, "counter": {"dead_time_ns": 4}}, 0.005),
        ({"scan.replicas": 100}, {"counter": {"dead_time_ns": 0.5}}, 0.01),
    ],
)
def test_the_corrected_spectrum_is_the_exact_one(tmp_path, changes, flaws, tolerance):
    experiment, station = small(repetitions=10**10, passes=1).with_changes(changes), flawed(tmp_path, **flaws)
    exact, before = rydlab.simulate(experiment), acquire(experiment, station, "before.h5")
    quietly(station, experiment, only=NO_SEARCH)
    after = acquire(experiment, station)
    assert miss(after, exact) < tolerance < 0.2 < miss(after.uncorrected, exact) < miss(before, exact)
    assert abs(after.mean_p - exact.mean_p).max() < 0.005


@pytest.mark.parametrize("passes", [1, 10])
def test_corrected_errors_match_the_scatter_between_seeds(calibrated, passes):
    experiment = small(count=32, repetitions=1000, passes=passes)
    one, other = (acquire(experiment, calibrated, f"{passes}-{seed}.h5", seed) for seed in (1, 2))
    for a, b in ((one, other), (one.uncorrected, other.uncorrected)):
        scatter = (abs(a.signal() - b.signal()) ** 2).mean() / 2
        assert float(np.sqrt((a.signal_error() ** 2).mean() / scatter)) == pytest.approx(1, abs=0.06)
    assert one.spectrum_error() > 1.5 * one.uncorrected.spectrum_error()


@pytest.mark.parametrize("preset", ["dimer-disorder", "trimer-disorder"])
@pytest.mark.filterwarnings("ignore:Aliasing")
def test_the_spectrum_error_is_right_with_one_visit_to_each_point(tmp_path, preset):
    experiment = small(preset, count=24).with_changes({"disorder.realisations": 2, "scan.passes": 1})
    runs = [rydlab.acquire(experiment, tmp_path / f"{seed}.h5", seed, progress=False) for seed in range(5)]
    scatter = np.var([run.spectrum(window_width=1) for run in runs], axis=0, ddof=1).mean()
    assert float(runs[0].spectrum_error(window_width=1)[0]) == pytest.approx(np.sqrt(scatter), rel=0.07)


def test_raw_counts_stay_and_the_run_file_alone_suffices(calibrated, tmp_path):
    run = acquire(small(), calibrated, "raw.h5")
    moved = rydlab.open_run(run.path.rename(tmp_path / "moved.h5"))
    assert moved.mean_p.equals(run.mean_p)
    assert moved.realisation(0).mean_p.equals(run.mean_p)
    assert run.uncorrected.mean_p.equals(run.p_counts / run.shots)
    assert (run.is_corrected, run.uncorrected.is_corrected) == (True, False)
    assert "Corrected for the detector" in repr(run)
    assert "saturates" not in repr(run)


def test_points_not_yet_measured_stay_empty(tmp_path):
    station = flawed(tmp_path, awg={"max_points": 270})
    quietly(station, only=NO_SEARCH)
    early = RunFollower(acquire(small(), station).path).update(most_blocks=1)
    assert early.mean_p.notnull().equals(early.shots > 0)
    assert int(early.signal_error().notnull().sum()) == 10
    assert np.isfinite(early.spectrum()).all()


def test_a_saturated_gate_is_pointed_out(tmp_path):
    experiment, station = small(replicas=30), flawed(tmp_path)
    quietly(station, experiment, only=NO_SEARCH)
    assert "saturates the p gate" in repr(acquire(experiment, station))


def test_an_ideal_detector_gets_no_dead_time_from_the_noise_of_its_fit(tmp_path):
    station, many = flawed(tmp_path, counter={"dead_time_ns": 0}), small(replicas=10_000, repetitions=10**6)
    quietly(station, only=NO_SEARCH)
    with pytest.warns(rydlab.RydlabWarning, match=r"scan\.replicas was 1, is 10000"):
        run = acquire(many, station)
    assert miss(run, rydlab.simulate(many)) < 0.01
