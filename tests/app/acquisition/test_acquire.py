import gc
import tracemalloc

import numpy as np
import psutil
import pytest
from qcodes.instrument import Instrument

import rydlab
from tests.app.acquisition.lab import PlainTraps, scripted_station
from tests.experiments import assert_same_counts, reduced_chi_squared, small, station_file


def test_the_whole_dimer_run_has_its_peaks_and_shot_noise(tmp_path, monkeypatch):
    monkeypatch.undo()
    run, exact = rydlab.acquire("dimer", tmp_path / "run.h5", seed=1), rydlab.simulate("dimer")
    assert run.status == "finished"
    assert run.shots.shape == (1, 27, 64, 64)
    assert (run.shots == 100_000).all()
    assert (run.p_counts + run.s_counts == 200_000).all()
    chi_squared, spread = reduced_chi_squared(run, exact)
    assert chi_squared == pytest.approx(1, abs=4 * spread)
    diagonal, cross = run.peaks()
    assert (diagonal.f_tau_mhz, diagonal.f_t_prime_mhz) == pytest.approx((1.52, 1.50), abs=0.04)
    assert (cross.f_tau_mhz, cross.f_t_prime_mhz) == pytest.approx((1.52, -1.67), abs=0.04)
    assert cross.snr == pytest.approx(34, rel=0.1)
    assert run.lab_time_s / 3600 == pytest.approx(61.44)
    pulls = abs(run.signal() - exact.signal()) / run.signal_error()
    assert float((pulls**2).mean()) == pytest.approx(1, abs=0.15)


def test_the_seed_fixes_the_counts(tmp_path):
    first, again, other = (rydlab.acquire(small(), tmp_path / f"{n}.h5", seed) for n, seed in enumerate((7, 7, 8)))
    assert_same_counts(first, again)
    assert (first.p_counts != other.p_counts).mean() > 0.5
    unseeded = rydlab.acquire(small(), tmp_path / "unseeded.h5")
    assert_same_counts(unseeded, rydlab.acquire(small(), tmp_path / "repeat.h5", unseeded.seed))


@pytest.mark.filterwarnings("ignore:Aliasing", "ignore:Pulse bandwidth")
def test_counts_come_from_the_joint_distribution(tmp_path):
    # Blockaded atoms share one excitation, so their count scatters less than independent atoms' would.
    experiment = small(12, environment=None, aggregate__c3_mhz_um3=200_000, pulses__detuning_mhz=200)
    run, exact = rydlab.acquire(experiment, tmp_path / "run.h5", 1), rydlab.simulate(experiment)
    assert float(exact.variance_p.sum() / (exact.mean_p * (1 - exact.mean_p / 2)).sum()) < 0.85
    chi_squared, spread = reduced_chi_squared(run, exact)
    assert chi_squared == pytest.approx(1, abs=4 * spread)


def test_a_subscriber_sees_the_spectrum_build_up(take):
    seen = []
    run = take(on_update=seen.append)
    early = next(update for update in seen if update.blocks == 1)
    assert int(early.mean_p.notnull().sum()) == 27 * 12
    assert np.isfinite(early.spectrum()).all()
    errors = [float(update.spectrum_error()[0]) for update in seen if update.blocks in (3, 12, 30)]
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.2)
    assert [update.progress for update in seen] == sorted(update.progress for update in seen)
    assert any(update.time_left_s for update in seen)
    assert_same_counts(seen[-1], run)


def test_a_failing_subscriber_does_not_end_the_run(take):
    with pytest.warns(rydlab.RydlabWarning, match="ZeroDivisionError"):
        assert take(on_update=lambda run: 1 / 0).status == "finished"


def test_realisations_are_stored_apart(tmp_path):
    disorder = {"realisations": 3, "sigma_um": 1, "directions": [[0, 1], [0, 1]]}
    run = rydlab.acquire(small(disorder=disorder, scan__repetitions=10**6), tmp_path / "run.h5", 1)
    assert (run.shots == 3 * 10**6).all()
    for index, positions_um in enumerate(run.environment_um):
        exact = rydlab.simulate(small(environment__positions_um=positions_um))
        chi_squared, spread = reduced_chi_squared(run.realisation(index), exact)
        assert chi_squared == pytest.approx(1, abs=4 * spread)


def test_an_existing_file_is_never_overwritten(take, script):
    take.path.write_text("a week of work")
    with pytest.raises(rydlab.InputError, match="never overwritten"):
        take()
    assert take.path.read_text() == "a week of work"
    assert script.calls == []


def test_a_plan_beyond_the_instruments_is_refused_before_any_output(take, tmp_path, script):
    with pytest.raises(rydlab.InputError, match="full_scale_rabi_mhz"):
        take(scripted_station(tmp_path, awg={"full_scale_rabi_mhz": 10}))
    assert script.calls == []
    assert [path.name for path in tmp_path.iterdir()] == ["station.yaml"]


def test_the_atoms_know_only_what_was_set(take, script, undisturbed):
    script.hooks["lasers.switch_on"] = lambda _: "left off"
    run = take()
    chi_squared, spread = reduced_chi_squared(run, rydlab.simulate(small(environment=None)))
    assert chi_squared == pytest.approx(1, abs=4 * spread)
    assert reduced_chi_squared(undisturbed, rydlab.simulate(small(environment=None)))[0] > 2


def test_a_labs_own_instrument_mixes_with_simulated_ones(take, tmp_path, script, undisturbed):
    run = take(
        scripted_station(tmp_path, {"traps": f"{PlainTraps.__module__}.PlainTraps"}, traps={"Channels": ["1", 2.0]})
    )
    assert "traps on [1, 2]" in script.calls
    assert script.calls.count("traps.place") == 1
    assert run.station_kind == "mixed"
    assert_same_counts(run, undisturbed)


def test_a_class_beside_the_station_file_is_found(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(str(tmp_path / "nowhere"))
    (tmp_path / "lab_beside.py").write_text("from rydlab_sim import SimulatedTraps\nclass Mine(SimulatedTraps): pass\n")
    station = station_file(tmp_path, types={"traps": "lab_beside.Mine"})
    assert rydlab.acquire(small(2), tmp_path / "run.h5", 1, station).station["snapshot"]["traps"]["name"] == "traps"


def test_many_short_runs_leave_nothing_behind(tmp_path):
    def after(runs, prefix):
        for index in range(runs):
            rydlab.acquire(small(2, scan__repetitions=10), tmp_path / f"{prefix}{index}.h5", 1)
        gc.collect()
        return tracemalloc.get_traced_memory()[0], len(psutil.Process().open_files())

    tracemalloc.start()
    try:
        (memory, files), (later_memory, later_files) = after(3, "warm"), after(12, "more")
    finally:
        tracemalloc.stop()
    assert later_memory - memory < 12 * 5000
    assert later_files == files
    assert not Instrument.exist("awg")


@pytest.mark.filterwarnings("ignore::rydlab.inputs.errors.RydlabWarning")
def test_atoms_that_almost_touch_are_refused_before_a_file_is_made(tmp_path):
    with pytest.raises(rydlab.InputError, match="almost touch"):
        rydlab.acquire(small(aggregate__positions_um=[[0, 0], [0.002, 0]]), tmp_path / "run.h5")
    assert not list(tmp_path.iterdir())


def test_a_cycle_that_separates_nothing_is_announced(tmp_path):
    with pytest.warns(rydlab.RydlabWarning, match="separates no pathway"):
        run = rydlab.acquire(small(scan__phase_cycle={"phases_deg": [[0, 0, 0, 0]]}), tmp_path / "run.h5")
    assert np.isfinite(run.uncycled_spectrum()).all()


def test_a_doubt_about_the_physics_points_at_the_callers_line(tmp_path):
    with pytest.warns(rydlab.RydlabWarning) as caught:
        rydlab.acquire(small(aggregate__lifetime_us=0.5), tmp_path / "run.h5")
    assert {warning.filename for warning in caught} == {__file__}
