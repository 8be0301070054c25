"""Whole runs through the real drivers and the emulators."""

import json

import numpy as np
import pytest

import rydlab
from tests.app.wire.labs import ROOT, acquire, emulated, over_the_wire, small_dimer


def assert_within_shot_noise(run, expected, share=0.0):
    variance = rydlab.simulate(run.experiment).variance_p.values
    sigma = np.sqrt(variance / (run.shots.values * run.experiment.scan.replicas))
    assert (np.abs(run.mean_p.values - expected) <= 5 * sigma + share * expected).all()


def assert_outputs_off(lab):
    assert not any(lab.awg.get("output", channel) or lab.aom.get("output", channel) for channel in (1, 2))
    assert not lab.microwave.get("output", 1)


@pytest.mark.parametrize("case", ["dimer", "detuned_overlapping", "trimer_waiting"])
@pytest.mark.filterwarnings("ignore:Aliasing")
def test_reference_cases_hold_over_a_billion_aggregates(case, tmp_path):
    many = {"scan.repetitions": 10**6, "scan.replicas": 1000, "scan.passes": 1}
    experiment = rydlab.load_experiment(ROOT / "tests" / "reference" / f"{case}.toml", many)
    reference = json.loads((ROOT / "tests" / "reference" / f"{case}.json").read_text(encoding="utf-8"))
    with emulated(experiment, panel_seed=2) as lab:
        run = acquire(experiment, tmp_path, lab.station())
        assert_outputs_off(lab)
    assert run.station_kind == "emulated"
    assert_within_shot_noise(run, np.array(reference["mean_p"]), share=0.001)


@pytest.mark.parametrize(("step_us", "window_width"), [(0.16, 0.3), (0.08, 1)])
def test_a_small_scan_shows_both_peaks(tmp_path, step_us, window_width):
    axis = {"step": step_us, "count": 16}
    experiment = small_dimer(tau_us=axis, t_prime_us=axis, passes=1)
    with emulated(experiment, panel_seed=3) as lab:
        peaks = acquire(experiment, tmp_path, lab.station()).peaks(window_width=window_width)
    found = [(peak.f_tau_mhz, peak.f_t_prime_mhz) for peak in peaks]
    np.testing.assert_allclose(found, [(1.52, 1.50), (1.52, -1.67)], atol=0.15)
    assert peaks[1].height / peaks[0].height == pytest.approx(0.52, abs=0.05)


def test_disorder_reaches_the_atoms_through_the_trap_controller(tmp_path):
    changes = {"scan.tau_us": [0.8], "scan.t_prime_us": [0.8], "scan.repetitions": 10**6, "scan.passes": 1}
    experiment = rydlab.load_experiment("dimer-disorder", changes | {"disorder.realisations": 3})
    with emulated(experiment) as lab:
        run = acquire(experiment, tmp_path, lab.station())
    for index, positions_um in enumerate(run.environment_um):
        alone = experiment.with_changes({"disorder": None, "environment.positions_um": positions_um.tolist()})
        np.testing.assert_allclose(run.realisation(index).mean_p, rydlab.simulate(alone).mean_p, atol=0.005)
    assert np.abs(run.realisation(0).mean_p - run.realisation(1).mean_p).max() > 0.015


@pytest.mark.filterwarnings("ignore:Aliasing")
def test_the_apparatus_fits_an_unusual_experiment(tmp_path):
    unusual = {
        "pulses": {"carrier_ghz": 104.2, "rabi_mhz": 90, "detuning_mhz": -1.3, "shape": "square", "duration_ns": 2.5},
        "lasers": {"probe_rabi_mhz": 0.05, "coupling_rabi_mhz": 900, "probe_detuning_mhz": -340},
        "scan.tau_us": [0.0015, 0.4],
    }
    experiment = small_dimer(repetitions=10**6, passes=1).with_changes(unusual)
    run = over_the_wire(experiment, tmp_path)
    assert_within_shot_noise(run, rydlab.simulate(experiment).mean_p.values)


def test_no_shot_is_miscounted_whatever_the_links_do(tmp_path):
    experiment = small_dimer(repetitions=1234, passes=4)
    with emulated(experiment) as lab:
        ports = lab.ports
        for port in ports.values():
            port.stale = b"7\r\n"
        ports["awg"].inject("disconnect", on="WAV:DATA", skip=1)
        ports["awg"].inject("late", on="AWGC:RUN", skip=1)
        ports["awg"].inject("timeout", on="CASS:SEQ", skip=9)
        ports["counter"].inject("late", on="QA 51", skip=1)
        ports["counter"].inject("disconnect", on="CS", skip=7)
        ports["microwave"].inject("late", on="OUTP1:STAT 1", skip=2)
        ports["aom"].inject("disconnect", on="VOLT", skip=20)
        ports["dlc"].inject("late", on="lock:state", skip=30)
        ports["trap_controller"].inject("disconnect", on="AGGRegate2")
        lab.counter.lose_trigger(after_points=650)
        station = lab.station(timeout_s=0.3) | {"recovery": {"settle_s": 0, "retries": 20}}
        run = acquire(experiment, tmp_path, station)
        assert not any(port.faults for port in ports.values())
        assert_outputs_off(lab)
    faults = [event.message for event in run.events if event.kind == "fault"]
    assert run.status == "finished" and len(faults) >= 9 and any("trigger was lost" in fault for fault in faults)
    assert (run.shots == 1234).all()
    # Two atoms a shot. One ion in two million arrives outside both gates.
    assert (2 * 1234 - run.p_counts - run.s_counts).min() >= 0 and (2 * 1234 - run.p_counts - run.s_counts).sum() <= 1
    assert_within_shot_noise(run, rydlab.simulate(experiment).mean_p.values)


def test_a_block_taken_out_of_lock_is_taken_again(tmp_path, monkeypatch):
    experiment = small_dimer(tau_us=[2.4], t_prime_us=[1.6], repetitions=10**6, passes=1)
    with emulated(experiment) as lab:
        starts, switch = [], lab.microwave.put

        def lose_the_first_block():
            starts.append(None)
            if len(starts) == 1:
                lab.dlc.lose_lock(1)

        def relock_once_suspended(key, *suffixes, value):
            switch(key, *suffixes, value=value)
            if key == "output" and not value:
                lab.dlc.regain_lock(1)

        lab.counter.on_start = lose_the_first_block
        monkeypatch.setattr(lab.microwave, "put", relock_once_suspended)
        run = acquire(experiment, tmp_path, lab.station())
    assert "suspended" in [event.kind for event in run.events] and len(starts) == 2
    assert_within_shot_noise(run, rydlab.simulate(experiment).mean_p.values)


def test_an_unplayable_delay_is_refused_before_any_output_or_file(tmp_path):
    experiment = small_dimer(tau_us=[0.08, 0.0333])
    with emulated(experiment) as lab:
        with pytest.raises(rydlab.InputError, match=r"nearest delay is 0\.033 µs"):
            acquire(experiment, tmp_path, lab.station())
        assert not lab.awg._values and not lab.microwave._values and not lab.aom._values
    assert not (tmp_path / "run.h5").exists()


def test_real_drivers_mix_with_simulated_instruments(tmp_path):
    experiment = small_dimer(passes=1)
    with emulated(experiment) as lab:
        station = lab.station()
        station["instruments"]["counter"] = {"type": "rydlab_sim.SimulatedCounter"}
        run = acquire(experiment, tmp_path, station)
        assert lab.awg.lists.waveforms
    assert_within_shot_noise(run, rydlab.simulate(experiment).mean_p.values)
