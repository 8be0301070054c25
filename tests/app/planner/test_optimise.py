import pytest

import rydlab
from rydlab.planner import optimise, predict
from rydlab_sequences import PulseTable
from rydlab_sequences.sampling import sampled_peak_mhz
from tests.app.planner.checks import measured_snr, runs_over_seeds, scatter, simulated_distortion
from tests.app.planner.test_predict import LAB
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import small, station_file

SMALL = ("--set", "scan.tau_us.count=16", "--set", "scan.t_prime_us.count=16")


def test_the_dimer_needs_less_than_a_two_hundredth_of_its_shots(fast_dimer, tmp_path):
    plan, runs = predict(fast_dimer), runs_over_seeds(fast_dimer, tmp_path, 4)
    assert runs[0].shots.sum() < 64 * 64 * 27 * 10**5 / 200
    assert runs[0].shots.min() >= 1
    assert 34 <= plan.snr < 35
    assert measured_snr(runs, plan.peaks[-1]) == pytest.approx(plan.snr, rel=0.07)
    assert simulated_distortion(fast_dimer) == pytest.approx(plan.distortion, rel=0.01)
    assert plan.distortion <= 0.1


def test_two_free_drives_save_the_dimer_over_seven_hundred_times_and_change_nothing_else():
    given = rydlab.load_experiment("dimer")
    best = optimise(given, snr=34)
    plan = predict(best)
    assert plan.snr >= 34
    assert plan.shots < predict(given).shots / 700
    assert simulated_distortion(best, given) == pytest.approx(plan.distortion, rel=0.01)
    assert plan.distortion <= 0.1
    assert max(simulated_distortion(best, given, off) for off in (0.95, 1.05)) == pytest.approx(
        plan.distortion_if_off, rel=0.01
    )
    assert (best.trains().shape, best.scan.tau_us, best.scan.phase_cycle) == (
        given.trains().shape,
        given.scan.tau_us,
        "27",
    )


def test_a_trimer_that_is_no_preset_with_waiting_times():
    positions_um = [[0, 0, 0], [10, 0, 0], [3, 11, 0]]
    experiment = small(10, aggregate__positions_um=positions_um, scan__waiting_us=[0, 0.3])
    best = optimise(experiment, snr=50, max_distortion=0.05, one_drive=True)
    assert 0.045 < simulated_distortion(best) <= 0.05
    assert 50 <= predict(best).snr < 53
    equal = optimise(experiment, snr=50, max_distortion=0.05, equal_areas=True)
    assert equal.pulses.relative_areas is None
    assert predict(equal).shots > 2 * predict(best).shots


def test_a_second_drive_pays_where_little_distortion_is_allowed(tmp_path):
    double, single = (optimise(small(20), snr=50, max_distortion=0.03, one_drive=one) for one in (False, True))
    plan, runs = predict(double), runs_over_seeds(double, tmp_path, 5)
    assert runs[0].total_shots == plan.shots < predict(single).shots / 4
    assert simulated_distortion(double) == pytest.approx(plan.distortion, rel=0.01)
    assert plan.distortion <= 0.03
    assert measured_snr(runs, plan.peaks[-1]) == pytest.approx(plan.snr, rel=0.1)
    assert runs[0].spectrum_error().item() == pytest.approx(scatter(runs), rel=0.1)


def test_naming_only_the_strong_peak_costs_less():
    all_peaks, diagonal = (
        optimise(small(20, scan__peaks_mhz=peaks), snr=30, equal_areas=True) for peaks in (None, [[1.5, 1.5]])
    )
    assert [round(peak.snr) for peak in predict(diagonal).peaks] in ([30], [31])
    assert predict(diagonal).shots < predict(all_peaks).shots / 3


def test_the_drive_fills_but_does_not_exceed_the_real_awgs_full_scale():
    trains = optimise(small(12), snr=30, station=LAB).trains()
    assert 24 < sampled_peak_mhz(PulseTable.of(trains), 1000) <= 25


def test_a_simulated_awg_plays_what_was_planned_for_it(tmp_path):
    station = station_file(tmp_path, awg={"full_scale_rabi_mhz": 20})
    best = optimise(small(12), snr=30, station=station)
    assert rydlab.acquire(best, tmp_path / "run.h5", 1, station, progress=False).status == "finished"


def test_a_simulated_awg_plays_both_drives_of_a_plan_that_fills_it(tmp_path):
    station = station_file(tmp_path, awg={"full_scale_rabi_mhz": 25})
    best = optimise(small(20), snr=100, station=station, reshape=True)
    assert best.scan.second_drive
    assert best.trains().peak_mhz > 22
    assert rydlab.acquire(best, tmp_path / "run.h5", 1, station, progress=False).status == "finished"


def test_the_command_writes_a_file_that_runs_and_never_overwrites_one(tmp_path, capsys):
    path = tmp_path / "fast.toml"
    arguments = ("plan", "dimer", *SMALL, "--snr", 20, "--one-drive", "--peak", "1.5,-1.7", "--out", path)
    assert "times fewer shots" in rydlab_command(capsys, *arguments).out
    written = path.read_bytes()
    assert rydlab.load_experiment(path).scan.peaks_mhz == ((1.5, -1.7),)
    assert "Lab time" in rydlab_command(capsys, "plan", path).out
    assert_refused(rydlab_command(capsys, *arguments), "never overwritten")
    assert path.read_bytes() == written


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--out", "fast.toml"), "need --snr"),
        (("--snr", "nan"), "finite number"),
        (("--snr", 10, "--max-distortion", 10), "0.1 is 10%"),
        (("--snr", 1e12, "--equal-areas"), "the limit is"),
        (("--snr", 10, "--out", "no/such/folder.toml"), "no folder"),
        (("--peak", "1,5,2"), "two frequencies"),
        (("--pathway", "nonrephasing", "--set", "scan.phase_cycle=cogwheel-20"), "cannot separate"),
        (("--load-time", -1), "0 or more"),
        (("--sparse", 20), "limit of 1"),
    ],
)
def test_the_command_names_mistakes(capsys, arguments, words):
    assert_refused(rydlab_command(capsys, "plan", "dimer", *SMALL, *arguments), words)
