import dataclasses
import json

import pytest

import rydlab
from rydlab.planner import predict
from tests.app.planner.checks import height_at, measured_snr, runs_over_seeds, scatter
from tests.app.wire.labs import ROOT, acquire, emulated, small_dimer
from tests.experiments import small, station_file

LAB = ROOT / "rydlab" / "starter" / "stations" / "lab.yaml"


def test_the_dimer_takes_the_papers_sixteen_hours():
    plan = predict("dimer")
    assert (plan.points, plan.shots) == (64 * 64 * 27, 64 * 64 * 27 * 10**5)
    # The paper's formula counts each delay from one step instead of from zero, and gives the pulses no length.
    papers_s = 0.08e-6 * 64**2 * 65 * 27 * 10**5
    assert plan.pulse_time_s == pytest.approx(papers_s + plan.shots * (0.05 - 0.16) * 1e-6)
    assert "Pulse time  16 h" in str(plan)
    assert plan.lab_time_s == pytest.approx(plan.shots * 20e-6)
    assert [(round(peak.f_tau_mhz, 1), round(peak.f_t_prime_mhz, 1)) for peak in plan.peaks] == [
        (1.5, 1.5),
        (1.5, -1.7),
    ]
    assert plan.warnings == ()
    assert "Warning: Model: the effective model misplaces the brightest line by about 120 kHz" in str(plan)


def test_costs_and_snr_are_those_of_runs_on_a_flawed_station(tmp_path):
    experiment = small(24, scan__allocation={}, scan__repetitions=23_000, scan__replicas=3, pulses__rabi_mhz=30)
    flaws = {"efficiency": 0.5, "s_to_p": 0.1, "p_to_s": 0.1, "dark_counts": 0.5}
    timing = {"timing": {"shot_us": 4, "dead_time_us": 2, "longest_block_s": 30}}
    station = station_file(tmp_path, tables=timing, counter=flaws)
    plan, runs = predict(experiment, station), runs_over_seeds(experiment, tmp_path, 5, station)
    assert (plan.shots, plan.blocks) == (runs[0].total_shots, runs[0].blocks)
    assert plan.lab_time_s == pytest.approx(runs[0].lab_time_s)
    assert plan.file_bytes == pytest.approx(runs[0].path.stat().st_size, rel=0.05)
    assert measured_snr(runs, plan.peaks[0]) == pytest.approx(plan.peaks[0].snr, rel=0.1)
    assert plan.snr < 0.6 * predict(experiment).snr


def test_costs_are_those_of_a_run_through_the_real_drivers(tmp_path):
    experiment = small_dimer(repetitions=30, passes=1, allocation={"window_width": 1}).with_changes(
        {"pulses.relative_areas": [1, 1, 1, 3], "scan.second_drive": {"factor": 2, "weight": 1, "after_cycles": 1}}
    )
    with emulated(experiment) as lab:
        run = acquire(experiment, tmp_path, lab.station())
    plan = predict(experiment, tmp_path / "station.yaml", load_s=2)
    assert (plan.shots, plan.blocks) == (run.total_shots, run.blocks)
    assert plan.lab_time_s == pytest.approx(run.lab_time_s + 2 * run.blocks)
    assert not any("refused" in warning for warning in plan.warnings)


def test_a_calibration_gives_the_efficiency_and_the_full_scale(tmp_path):
    believed = predict(small(), station_file(tmp_path, "flawed.yaml", counter={"efficiency": 0.4}))
    stamp = {"measured": "2026-01-01T00:00:00Z", "counts": "simulated"}
    values = {"p_efficiency": 0.4, "s_efficiency": 0.4, "p_to_s": 0, "s_to_p": 0}
    current = {
        "detector": stamp | {key: {"value": value, "error": 0} for key, value in values.items()},
        "rabi": stamp | {"full_scale_rabi_mhz": {"value": 10, "error": 0}},
    }
    text = json.dumps({"format": "rydlab calibration 1", "current": current})
    (tmp_path / "station.calibration.json").write_text(text, encoding="utf-8")
    plan = predict(small(), station_file(tmp_path))
    assert plan.snr == pytest.approx(believed.snr)
    assert any("the AWG gives 10 MHz" in warning for warning in plan.warnings)


@pytest.mark.parametrize("repetitions", [12, 3000])
def test_errors_from_the_data_match_the_scatter_under_unequal_shots(tmp_path, fast_dimer, repetitions):
    changes = {"scan.tau_us.count": 32, "scan.t_prime_us.count": 32, "scan.repetitions": repetitions}
    runs = runs_over_seeds(fast_dimer.with_changes(changes), tmp_path, 6)
    assert runs[0].spectrum_error().item() == pytest.approx(scatter(runs), rel=0.07)


def test_a_few_weighted_realisations_stand_for_all():
    experiment = rydlab.load_experiment(
        "dimer-disorder", {"disorder.realisations": 100, "scan.tau_us.count": 20, "scan.t_prime_us.count": 20}
    )
    plan, exact = predict(experiment), rydlab.simulate(experiment, workers=1)
    assert len(plan.peaks) == 2
    for peak in plan.peaks:
        assert peak.height == pytest.approx(height_at(exact, peak), rel=0.01)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scan__tau_us__step": 0.4}, "Aliasing: scan.tau_us covers ±1.25 MHz, so the line at 1.5"),
        ({"scan__tau_us__count": 5, "scan__t_prime_us__count": 5}, "Resolution"),
        ({"pulses__shape": "square", "pulses__duration_ns": 300, "pulses__rabi_mhz": 0.1}, "Pulse bandwidth"),
        ({"aggregate__lifetime_us": 3}, "lifetime"),
        ({"scan__waiting_us": [30]}, "Give aggregate.lifetime_us"),
        ({"pulses__rabi_mhz": 60}, "Distortion"),
        ({"pulses__rabi_mhz": 2}, "Noise"),
        ({"pulses__rabi_mhz": 30}, "Full scale"),
        ({"scan__tau_us__step": 0.0805}, "Clock"),
    ],
)
def test_warnings(changes, words):
    quiet = {"scan__repetitions": 10**7}
    assert not any(words in warning for warning in predict(small(40, **quiet), LAB).warnings)
    assert any(words in warning for warning in predict(small(40, **quiet | changes), LAB).warnings)


@pytest.mark.parametrize(
    "changes",
    [
        {"scan__phase_cycle": {"phases_deg": [[0, 0, 0, 0]]}},
        {"aggregate__positions_um": [[10 * n, 0, 0] for n in range(30)]},
    ],
)
def test_costs_are_given_where_no_spectrum_can_be(changes):
    plan = predict(small(**changes))
    assert (plan.peaks, plan.snr, plan.distortion) == ((), None, None)
    assert plan.shots == plan.points * 1000
    assert "Warning: No SNR" in str(plan)
    assert "Warning" not in str(dataclasses.replace(plan, warnings=()))
