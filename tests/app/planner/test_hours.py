"""Plans for a budget and for other observables, on slow and weak stations."""

import pytest

import rydlab
from rydlab.planner import optimise, predict
from tests.app.planner.checks import measured_snr, runs_over_seeds, simulated_distortion, station
from tests.app.planner.test_predict import LAB, ROOT
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import small

ARRAY = ROOT / "rydlab" / "starter" / "stations" / "array.yaml"
SLOW_CAMERA = station("Camera", timing={"cycle_s": 0.33})
PAPERS_SHOTS = 64 * 64 * 27 * 10**5


def test_hard_pulses_give_the_pairs_in_a_twenty_thousandth_of_the_shots():
    planned = optimise("dimer", snr=34, observable="pairs")
    plan = predict(planned)
    assert (planned.scan.observable, planned.scan.sign, planned.scan.window_us) == ("pairs", -1, 1.512)
    assert plan.snr >= 34
    assert plan.shots < PAPERS_SHOTS / 20_000
    assert simulated_distortion(planned, rydlab.load_experiment("dimer")) <= 0.1


def test_one_dimer_at_three_shots_a_second_shows_its_cross_peak_overnight(tmp_path):
    planned = optimise("dimer", hours=12, observable="pairs", station=SLOW_CAMERA)
    plan, runs = predict(planned, SLOW_CAMERA), runs_over_seeds(planned, tmp_path, 3, SLOW_CAMERA)
    assert 0.98 * 12 * 3600 < runs[0].total_shots * 0.33 <= 12 * 3600
    assert plan.snr > 20
    assert measured_snr(runs, plan.peaks[-1]) == pytest.approx(plan.snr, rel=0.1)
    given = rydlab.load_experiment("dimer")
    assert simulated_distortion(planned, given) <= 0.1
    assert max(simulated_distortion(planned, given, off) for off in (0.95, 1.05)) < 0.14


def test_the_command_plans_the_array_and_says_what_it_changed_and_what_limits_it(tmp_path, capsys):
    path = tmp_path / "night.toml"
    arguments = ("dimer-array", "--station", ARRAY, "--hours", 2, "--observable", "pairs", "--out", path)
    printed = rydlab_command(capsys, "plan", *arguments).out
    for words in ("Pulses: square", "25 MHz", "Grid:", "1.512 us", "Rabi 5% off", "36% of the replicas"):
        assert words in printed
    plan, runs = predict(path, ARRAY), runs_over_seeds(path, tmp_path, 3, ARRAY)
    assert plan.lab_time_s <= 2 * 3600
    assert measured_snr(runs, plan.peaks[-1]) == pytest.approx(plan.snr, rel=0.1)
    assert simulated_distortion(plan.experiment, rydlab.load_experiment("dimer-array")) <= 0.1


def test_longer_pulses_win_back_what_a_weak_awg_costs():
    plain, reshaped = (optimise("dimer", 34, station=LAB, one_drive=True, reshape=free) for free in (False, True))
    given = rydlab.load_experiment("dimer")
    assert (plain.pulses.shape, plain.scan.tau_us, plain.scan.phase_cycle) == ("tanh", given.scan.tau_us, "27")
    plan = predict(reshaped, LAB)
    assert plan.shots < PAPERS_SHOTS / 267 < predict(plain, LAB).shots / 3
    assert not any("refused" in warning for warning in plan.warnings)
    assert simulated_distortion(reshaped, given) <= 0.1


def test_with_a_goal_and_hours_the_run_ends_at_the_goal():
    plan = predict(optimise(small(24), snr=30, hours=100, equal_areas=True))
    assert 30 <= plan.snr < 30.5
    assert plan.lab_time_s < 3600


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        ({"snr": 500, "hours": 2}, "SNR of 500 needs about .* the best in 2 h is .* 3 shots a second"),
        ({"hours": 0.2}, "no drive keeps the distortion below 0.1 on the few delays"),
    ],
)
def test_a_goal_out_of_reach_gets_the_best_plan_and_its_limit(goal, words):
    with pytest.warns(rydlab.RydlabWarning, match=words):
        plan = predict(optimise(small(32), observable="pairs", station=SLOW_CAMERA, **goal), SLOW_CAMERA)
    assert 0.7 * goal["hours"] < plan.lab_time_s / 3600 <= goal["hours"]
    assert plan.snr > 1


def test_without_an_observable_the_plan_says_what_pairs_would_save(capsys):
    short = ("dimer", "--set", "scan.tau_us.count=24", "--set", "scan.t_prime_us.count=24")
    assert "time tagger on this detector, would need" in rydlab_command(capsys, "plan", *short).out
    assert "times as fast" in rydlab_command(capsys, "plan", *short, "--snr", 30, "--one-drive").out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("--hours", 0), "above 0"),
        (("--hours", "nan"), "above 0"),
        (("--hours", 1, "--observable", "triples"), "choose mean, pairs"),
        (("--hours", 1, "--observable", "pairs", "--station", LAB), "a time tagger, an oscilloscope or a camera"),
        (("--observable", 0, "--station", LAB), "that takes a camera"),
        (("--reshape",), "need --snr"),
    ],
)
def test_the_command_names_mistakes(capsys, arguments, words):
    assert_refused(rydlab_command(capsys, "plan", "dimer", *arguments), words)
