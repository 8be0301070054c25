"""Whole runs, checks and calibrations in a lab that has a master, and may lack lasers and movable traps."""

import threading

import numpy as np
import pytest

import rydlab
from rydlab.calibration import calibrate
from rydlab.cli.commands.emulate import fitting_lab
from rydlab.station import emergency
from rydlab.station.config import load_station
from rydlab_drivers import LimitError
from rydlab_sim.emulators import Master
from rydlab_sim.emulators.station import without_roles
from tests.app.wire.labs import acquire, small_dimer, station_file
from tests.app.wire.test_commands import rydlab as command

BOTH = ("lasers", "traps")
# Whole and half turns of one atom, so that every count is known.
FLOPS = rydlab.load_experiment("rabi", {"sweep.t": [100, 200, 300, 400], "scan.repetitions": 20, "scan.passes": 2})


def assert_flops(run):
    assert run.status == "finished" and "fault" not in [event.kind for event in run.events]
    assert run.mean_p.values.ravel().tolist() == [1, 0, 1, 0]


def test_a_bare_lab_follows_a_master_that_is_often_missed(tmp_path, capsys):
    master = Master(0.5, 3, missed=0.2, seed=1)
    with fitting_lab(FLOPS.program, seed=1, panel_seed=2, master=master) as (lab, station):
        station = without_roles(station, BOTH)
        status, report, _ = command(capsys, "check", "--station", station_file(tmp_path, station), "rabi")
        assert status == 0 and report.count("left out") == 2 and "wait for the master" in report
        assert master.triggers == 0
        run = acquire(FLOPS, tmp_path, station)
        assert emergency.switch_off(load_station(station)) == lab.outputs_on() == []
    assert_flops(run)
    assert master.triggers >= 80 / 3 and master.missed and set(run.station["roles"]) == {"awg", "microwave", "counter"}


def test_a_pause_of_hours_suspends_the_run_and_loses_nothing(tmp_path):
    master, control = Master(0.5, speed=1e9), rydlab.RunControl()
    master.pause(after=15)

    def come_back():
        control.wait_for("suspended", timeout_s=60)
        master.pause(6 * 3600)
        master.resume()

    with fitting_lab(FLOPS.program, seed=1, master=master) as (_, station):
        station["timing"]["silence_s"] = 0.2
        (operator := threading.Thread(target=come_back)).start()
        run = acquire(FLOPS, tmp_path, station, control=control)
        operator.join()
    assert_flops(run)
    assert "suspended" in [event.kind for event in run.events]
    assert master.now_s > 6 * 3600 and master.triggers == 80


@pytest.mark.parametrize(
    ("role", "changes", "message"),
    [
        ("lasers", {}, "needs EIT light, but the station has no lasers"),
        ("traps", {"sweep": {"aggregate.positions_um.1.0": [10, 12]}}, "moves the atoms, but the station has no traps"),
    ],
)
def test_an_experiment_that_needs_a_missing_role_is_told(tmp_path, role, changes, message):
    experiment = rydlab.load_experiment(small_dimer().to_dict() | changes)
    with fitting_lab(experiment.program) as (lab, station), pytest.raises(LimitError, match=message):
        acquire(experiment, tmp_path, without_roles(station, [role]))
    assert not lab.awg.lists.waveforms and not (tmp_path / "run.h5").exists()


@pytest.mark.parametrize("p_below_s", [False, True])
def test_calibration_behind_a_master_finds_the_transition_on_either_side(tmp_path, p_below_s):
    atoms = FLOPS.with_changes({"pulses.carrier_ghz": 49.0007, "pulses.p_below_s": p_below_s})
    believed = atoms.with_changes({"pulses.carrier_ghz": 49})
    with fitting_lab(atoms.program, seed=1, master=Master(0.5, 20_000)) as (_, station):
        path = station_file(tmp_path, without_roles(station, BOTH))
        found = calibrate(path, believed, only="ramsey", shots=1000, seed=1, figure=False, progress=False)
        assert found.carrier_offset_mhz == pytest.approx(0.7, abs=0.005)
        if p_below_s:
            fringes = {"pulses.p_below_s": True, "pulses.detuning_mhz": 1, "scan.repetitions": 10_000, "scan.passes": 1}
            steps = [{"angle_deg": 90}, {"wait_us": "t"}, {"angle_deg": 90, "phase_deg": 90}]
            ramsey = believed.with_changes(fringes | {"sequence.steps": steps, "sweep.t": [0.1, 0.2, 0.6]})
            run = rydlab.acquire(ramsey, tmp_path / "run.h5", 1, path, progress=False)
            np.testing.assert_allclose(run.mean_p, rydlab.simulate(ramsey).mean_p, atol=0.025)


def test_a_slow_lab_is_calibrated_with_fewer_shots(tmp_path, capsys):
    with fitting_lab(FLOPS.program, seed=1, master=Master(0.5, 10)) as (lab, station):
        station["instruments"]["awg"]["init"]["full_scale_rabi_mhz"] *= 1.2
        station["timing"]["longest_block_s"] = 400
        path = station_file(tmp_path, without_roles(station, BOTH))
        found = calibrate(path, FLOPS, only="rabi", seed=1, figure=False)
    assert "500 shots for each point" in capsys.readouterr().out and lab.awg.master.triggers == 56 * 500 / 10
    assert found.rabi.full_scale_rabi_mhz.value == pytest.approx(128, rel=0.02)


@pytest.mark.parametrize("mishap", ["stray", "cancelling"])
def test_a_detector_with_times_notices_what_the_counter_cannot(tmp_path, mishap):
    master = Master(0.5)
    with fitting_lab(FLOPS.program, seed=1, master=master, detector="scope") as (_, station):
        if mishap == "cancelling":
            master.miss(after=5)
        master.add_stray(after=17)
        run = acquire(FLOPS, tmp_path, station)
    assert run.status == "finished" and [event.kind for event in run.events].count("fault") == 1
    np.testing.assert_allclose(run.mean_p.values.ravel(), [1, 0, 1, 0], atol=0.01)


def test_fixed_atoms_that_interact_cannot_be_calibrated_on(tmp_path):
    with fitting_lab(small_dimer().program) as (_, station), pytest.raises(rydlab.InputError, match="Load lone atoms"):
        calibrate(station_file(tmp_path, without_roles(station, BOTH)), "dimer", only="rabi", progress=False)


def test_an_initial_value_cannot_pass_max_vpp(tmp_path, capsys):
    with fitting_lab(FLOPS.program) as (lab, station):
        station["instruments"]["aom"]["parameters"] = {"ch1.amplitude": {"initial_value": 4.5}}
        before = lab.aom.get("vpp", 1)
        with pytest.raises(rydlab.InputError, match=r"4\.5 Vpp is above the AOM's max_vpp = 4"):
            acquire(FLOPS, tmp_path, station)
        assert command(capsys, "check", "--station", station_file(tmp_path, station))[0] == 2
        assert lab.aom.get("vpp", 1) == before and emergency.switch_off(load_station(station)) == []
        station["instruments"]["aom"]["parameters"]["ch1.amplitude"]["initial_value"] = 3.5
        acquire(FLOPS, tmp_path, station)
        assert lab.aom.get("vpp", 1) == 3.5
