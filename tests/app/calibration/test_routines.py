from dataclasses import replace

import numpy as np
import pytest

import rydlab
from rydlab.calibration import CalibrationFailed
from rydlab_sim import SimulatedAwg
from rydlab_sim.detection import Detector
from tests.app.calibration.stations import GOOD_GATES, NO_SEARCH, TRUTH, acquire, flawed, pulls, quietly, small, stored
from tests.app.wire.labs import emulated, small_dimer, station_file

EXCHANGED = {"p_arrival_ns": 500, "s_arrival_ns": 200}


def test_error_bars_have_the_size_of_the_scatter_over_seeds(tmp_path):
    found = [pulls(quietly(flawed(tmp_path / str(seed)), seed=seed, only=NO_SEARCH)) for seed in range(16)]
    table = np.array([[one[name] for name in TRUTH] for one in found])
    # The rms of 16 normal pulls scatters by 0.18, and that of all 208 by about 0.06.
    each = np.sqrt((table**2).mean(axis=0))
    assert each.min() > 0.5
    assert each.max() < 1.55
    assert np.sqrt((table**2).mean()) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("routine", "flaws", "truth"),
    [
        ("resonance", {"microwave": {"frequency_error_mhz": 499}}, {"carrier_offset_mhz": -499}),
        ("resonance", {"awg": {"true_full_scale_rabi_mhz": 200}, "counter": EXCHANGED}, {}),
        ("ramsey", {"awg": {"full_scale_rabi_mhz": 25, "true_full_scale_rabi_mhz": 25}}, {}),
        ("gates", {"counter": {"p_arrival_ns": 900, "s_arrival_ns": 120}}, {"p_arrival_ns": 900, "s_arrival_ns": 120}),
        ("gates", {"counter": {"arrival_sigma_ns": 1}}, {"p_sigma_ns": 1, "s_sigma_ns": 1}),
        ("rabi", {"awg": {"true_full_scale_rabi_mhz": 20}}, {"full_scale_rabi_mhz": 20}),
        ("rabi", {"awg": {"true_full_scale_rabi_mhz": 430}}, {"full_scale_rabi_mhz": 430}),
        ("rabi", {"microwave": {"frequency_error_mhz": 6, "carrier_leakage_mhz": 0.2}}, {}),
        ("rabi", {"awg": {"full_scale_rabi_mhz": 3, "true_full_scale_rabi_mhz": 4}}, {"full_scale_rabi_mhz": 4}),
        ("ramsey", {"microwave": {"frequency_error_mhz": -1}}, {"carrier_offset_mhz": 1}),
        ("ramsey", {"microwave": {"frequency_error_mhz": 17}, "awg": {"max_points": 60}}, {"carrier_offset_mhz": -17}),
        ("detector", {"counter": GOOD_GATES, "microwave": {"frequency_error_mhz": 2}}, {}),
        (
            "detector",
            {"counter": GOOD_GATES | {"dark_counts": 0}, "traps": {"filling": 0.5}},
            {
                "p_efficiency": 0.325,
                "s_efficiency": 0.325,
                "p_background": 0,
                "s_background": 0,
                "dead_time_loss": 0.16,
            },
        ),
    ],
)
def test_each_routine_works_alone_among_the_other_flaws(tmp_path, routine, flaws, truth):
    calibration = quietly(flawed(tmp_path, **flaws), only=routine)
    assert list(calibration.outcomes()) == [routine]
    assert max(map(abs, pulls(calibration, TRUTH | truth).values())) < 4


@pytest.mark.parametrize("seed", range(5))
def test_peaks_narrower_than_a_bin_are_found_wherever_they_lie_in_it(tmp_path, seed):
    arrivals = {"p_arrival_ns": 260 + 2 * seed, "s_arrival_ns": 600 - 2 * seed}
    calibration = quietly(flawed(tmp_path, counter=arrivals | {"arrival_sigma_ns": 1}), only="gates", seed=seed)
    assert max(map(abs, pulls(calibration, arrivals | {"p_sigma_ns": 1, "s_sigma_ns": 1}).values())) < 4
    gates = calibration.gates
    assert gates.p_gate_delay_ns + 4 < arrivals["p_arrival_ns"] < gates.p_gate_delay_ns + gates.gate_width_ns - 4


def test_a_second_calibration_refines_the_first(tmp_path):
    station = flawed(tmp_path)
    first, second = (quietly(station, seed=seed, only=NO_SEARCH) for seed in (1, 2))
    assert max(map(abs, pulls(second).values())) < 4
    assert second.rabi != first.rabi
    assert second.gates.p_gate_delay_ns == first.gates.p_gate_delay_ns


def test_gates_on_close_peaks_touch_but_do_not_overlap(tmp_path):
    gates = quietly(flawed(tmp_path, counter={"p_arrival_ns": 460}), only="gates").gates
    assert gates.p_gate_delay_ns + gates.gate_width_ns == gates.s_gate_delay_ns == 500


@pytest.mark.parametrize(
    ("routine", "flaws", "reason"),
    [
        ("resonance", {"microwave": {"frequency_error_mhz": -560}}, "no line lies from -5.* to .5"),
        ("resonance", {"awg": {"true_full_scale_rabi_mhz": 0}}, "no line lies"),
        ("gates", {"counter": {"efficiency": 0, "dark_counts": 0}}, "no peak of ions"),
        ("gates", {"awg": {"true_full_scale_rabi_mhz": 0}}, "move no ions"),
        ("gates", {"counter": {"s_arrival_ns": 3000}}, "set later gates"),
        ("rabi", {"awg": {"true_full_scale_rabi_mhz": 900}}, "do not follow a Rabi oscillation"),
        ("rabi", {"counter": EXCHANGED}, "gates are exchanged"),
        ("ramsey", {"traps": {"filling": 0}}, "no fringes"),
        ("ramsey", {"microwave": {"iq_phase_error_deg": 180}}, "I and Q are exchanged"),
        ("detector", {"awg": {"true_full_scale_rabi_mhz": 10}}, "too uncertain"),
    ],
)
def test_a_fit_that_makes_no_sense_stores_nothing(tmp_path, routine, flaws, reason):
    station = flawed(tmp_path, **flaws)
    with pytest.raises(CalibrationFailed, match=f"{routine} stored nothing: .*{reason}"):
        quietly(station, only=routine)
    assert not stored(station).current.outcomes()


def test_one_failure_does_not_cost_the_other_results(tmp_path):
    station = flawed(tmp_path, microwave={"iq_phase_error_deg": 180})
    with pytest.raises(CalibrationFailed):
        quietly(station)
    assert list(stored(station).current.outcomes()) == ["resonance", "gates", "rabi", "detector"]


@pytest.mark.parametrize(("error_mhz", "seed"), [(40, 1), (40, 2), (40, 3), (-28, 4), (60, 5), (33, 6)])
def test_no_rabi_scale_is_stored_far_off_resonance(tmp_path, error_mhz, seed):
    awg = {"full_scale_rabi_mhz": 25, "true_full_scale_rabi_mhz": 25}
    with pytest.raises(CalibrationFailed, match=r"resonance|frequency"):
        quietly(flawed(tmp_path, awg=awg, microwave={"frequency_error_mhz": error_mhz}), only="rabi", seed=seed)


def test_a_routine_that_cannot_be_played_does_not_stop_the_others(tmp_path):
    station = flawed(tmp_path, awg={"max_points": 4})
    with pytest.raises(CalibrationFailed, match=r"^ramsey stored nothing: .*fewer than the 5 phase sets$"):
        quietly(station, only="ramsey detector")
    assert list(stored(station).current.outcomes()) == ["detector"]


def test_a_distant_resonance_is_found_with_an_awg_that_knows_only_trains(tmp_path):
    station = flawed(tmp_path, microwave={"frequency_error_mhz": -312})
    station.write_text(station.read_text().replace("rydlab_sim.SimulatedAwg", f"{__name__}.TrainsAwg"))
    calibration = quietly(station)
    assert max(map(abs, pulls(calibration, TRUTH | {"carrier_offset_mhz": 312}).values())) < 4
    assert calibration.carrier_offset_mhz == pytest.approx(312, abs=0.002)
    runs = [rydlab.open_run(tmp_path / name) for outcome in calibration.outcomes().values() for name in outcome.runs]
    assert [run.status for run in runs] == ["finished"] * 7
    line = runs[0].mean_p.isel(rabi_mhz=1)
    assert line.idxmax().item() == pytest.approx(312, abs=14)


class TrainsAwg(SimulatedAwg):
    plays_any_pulses = False

    def load(self, playback):
        assert playback.trains.points == playback.pulses.points
        super().load(playback)


def test_a_new_resonance_retires_only_a_ramsey_that_it_contradicts(tmp_path):
    first = quietly(flawed(tmp_path), only="ramsey")
    assert quietly(flawed(tmp_path), only="resonance").carrier_offset_mhz == first.carrier_offset_mhz
    moved = quietly(station := flawed(tmp_path, microwave={"frequency_error_mhz": 90}), only="resonance")
    assert moved.ramsey is None and moved.carrier_offset_mhz == pytest.approx(-90, abs=0.5)
    assert stored(station).earlier[-1].ramsey == first.ramsey


def test_the_emulated_lab_is_calibrated_over_the_wire(tmp_path):
    experiment = small_dimer(repetitions=10**7, passes=1)
    with emulated(experiment) as lab:
        station = station_file(tmp_path, lab.station())
        detector = Detector(0.65, s_to_p=0.03, p_to_s=0.06, dead_time_ns=8)
        lab.apparatus = replace(
            lab.apparatus, rabi_mhz_per_volt=328, p_arrival_ns=290, s_arrival_ns=540, arrival_sigma_ns=22
        )
        lab.apparatus = replace(lab.apparatus, detector=detector)
        # The atoms are at 49 GHz, so a lab that believes in this carrier is 0.35 MHz too high.
        believed = experiment.with_changes({"pulses.carrier_ghz": 49.00035})
        calibration = quietly(station, believed)
        run = acquire(believed, station)
    assert calibration.detector.p_background is None
    assert len(pulls(calibration)) == len(TRUTH) - 2
    assert max(map(abs, pulls(calibration).values())) < 4
    exact = rydlab.simulate(experiment).mean_p
    assert abs(run.mean_p - exact).max() < 0.005 < 0.05 < abs(run.uncorrected.mean_p - exact).max()


def test_undeclared_replicas_are_not_taken_for_efficiency(tmp_path):
    with emulated(small(replicas=3)) as lab, pytest.raises(CalibrationFailed, match=r"above 1.*scan\.replicas"):
        quietly(station_file(tmp_path, lab.station()), small(), only="detector")


def test_traps_that_cannot_part_the_atoms_are_refused_before_anything_plays(tmp_path):
    fixed = {"type": "rydlab_drivers.ParameterTraps", "init": {"aggregate": [[0, 0], [10, 0]]}}
    with emulated(small()) as lab:
        station = lab.station()
        station["instruments"]["traps"] = fixed
        with pytest.raises(rydlab.InputError, match="atoms that do not interact"):
            quietly(station_file(tmp_path, station))
        assert not lab.microwave.get("output", 1)
