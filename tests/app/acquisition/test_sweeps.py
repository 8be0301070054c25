"""Any sequence and any sweep through the sequencer."""

import shutil
from typing import ClassVar

import numpy as np
import psutil
import pytest
from qcodes.instrument import Instrument
from qcodes.validators import Numbers

import rydlab
import rydlab_sim
from rydlab.store import RunReader
from tests.app.acquisition.lab import on_call, outputs_are_off, scripted_station
from tests.app.wire import labs
from tests.command_line import rydlab_command
from tests.experiments import assert_same_counts, reduced_chi_squared, small, station_file

WAITS = [0, 0.1, 0.25]


class Coils(Instrument):
    simulated = True
    history: ClassVar[list] = []

    def __init__(self, name):
        super().__init__(name)
        self.add_parameter(
            "current_a", get_cmd=lambda: self.history[-1], set_cmd=self.history.append, vals=Numbers(0, 1)
        )

    def get_idn(self):
        return {}


class OlderAwg(rydlab_sim.SimulatedAwg):
    plays_any_pulses = False


def ramsey(sweep=None, **changes):
    """Of the dimer, with its light."""
    sequence = {"steps": [{"angle_deg": 60}, {"wait_us": "t"}, {"angle_deg": 60}]}
    tables = {"sequence": sequence, "sweep": {"t": WAITS} | (sweep or {}), "scan": {"repetitions": 40_000, "passes": 4}}
    pulses = {"carrier_ghz": 49, "rabi_mhz": 12.5, "shape": "square"}
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return rydlab.load_experiment(small().to_dict() | tables | {"pulses": pulses}, changes)


@pytest.fixture
def coils(tmp_path):
    Coils.history[:] = [0.125]
    return scripted_station(
        tmp_path, {"coils": f"{__name__}.Coils"}, {"readings": ["coils.current_a"]}, awg={"full_scale_rabi_mhz": 100}
    )


@pytest.mark.parametrize(
    "sweep",
    [
        {"pulses.detuning_mhz": [-1, 0, 2]},
        {"lasers.probe_rabi_mhz": [0, 1, 2]},
        {"aggregate.positions_um.1.0": [9, 12], "pulses.rabi_mhz": [5, 10]},
        {"aggregate.c3_mhz_um3": [0, 900, 3000]},
    ],
)
def test_each_setting_reaches_the_atoms(tmp_path, sweep):
    experiment = ramsey(sweep, scan__repetitions=10**7)
    run, exact = rydlab.acquire(experiment, tmp_path / "run.h5", 1), rydlab.simulate(experiment)
    chi_squared, spread = reduced_chi_squared(run, exact)
    assert chi_squared == pytest.approx(1, abs=4 * spread)
    assert float(run.mean_p.std(next(iter(sweep))).max()) > 0.003


def test_a_property_of_the_atoms_cannot_be_swept_in_a_lab(tmp_path):
    experiment = ramsey({"aggregate.c3_mhz_um3": [900, 3000]})
    with labs.emulated(small()) as lab, pytest.raises(rydlab.InputError, match=r"c3_mhz_um3 .* no instrument sets"):
        labs.acquire(experiment, tmp_path, lab.station())


def test_a_stopped_sweep_resumes_to_the_undisturbed_counts_and_extends(tmp_path):
    experiment, control = ramsey({"pulses.detuning_mhz": [-1, 0, 2]}), rydlab.RunControl()
    whole = rydlab.acquire(experiment, tmp_path / "whole.h5", 1)
    part = rydlab.acquire(
        experiment, tmp_path / "run.h5", 1, control=control, on_update=lambda run: run.blocks == 5 and control.stop()
    )
    assert part.blocks == 5
    assert_same_counts(rydlab.resume(part.path), whole)
    assert (rydlab.resume(part.path, add_repetitions=123).shots == 40_123).all()


def test_a_station_parameter_is_set_for_its_blocks_and_read_with_them(tmp_path, coils):
    run = rydlab.acquire(ramsey({"station.coils.current_a": [0, 0.5]}), tmp_path / "run.h5", 1, coils)
    for block in RunReader(run.path).new_blocks():
        assert {0.5 * (row % 2) for row in block.rows} == {block.readings["coils.current_a"]}
    assert Coils.history[-1] == 0.125


def test_after_a_power_cut_a_resumed_run_puts_back_the_value_from_before_it(tmp_path, coils, monkeypatch):
    def cut_power(run):
        if run.blocks == 3:
            shutil.copy(run.path, tmp_path / "cut.h5")

    rydlab.acquire(ramsey({"station.coils.current_a": [0, 0.5]}), tmp_path / "run.h5", 1, coils, on_update=cut_power)
    Coils.history.append(0.5)
    monkeypatch.setattr("psutil.Process.status", lambda _: psutil.STATUS_ZOMBIE)
    assert rydlab.open_run(tmp_path / "cut.h5").status == "killed"
    rydlab.resume(tmp_path / "cut.h5")
    assert Coils.history[-1] == 0.125


@pytest.mark.parametrize("ending", [OSError("cable"), KeyboardInterrupt()])
def test_a_station_parameter_is_put_back_however_the_run_ends(tmp_path, script, coils, ending):
    script.hooks["counter.read"] = on_call(2, 3, 4, 5, do=ending)
    with pytest.raises((rydlab.RunFailed, KeyboardInterrupt)):
        rydlab.acquire(ramsey({"station.coils.current_a": [0, 0.5]}), tmp_path / "run.h5", 1, coils)
    assert {0, 0.5} < set(Coils.history) and Coils.history[-1] == 0.125 and outputs_are_off()


def test_a_swept_parameter_that_is_turned_costs_its_block(tmp_path, script, coils):
    script.hooks["awg.start"] = on_call(3, do=lambda: Coils.history.append(0.9))
    run = rydlab.acquire(ramsey({"station.coils.current_a": [0, 0.5]}), tmp_path / "run.h5", 1, coils)
    assert "reads 0.9" in next(event.message for event in run.events if event.kind == "fault")
    assert {block.readings["coils.current_a"] for block in RunReader(run.path).new_blocks()} == {0, 0.5}


@pytest.mark.parametrize(
    ("sweep", "words"),
    [
        ({"station.coils.current_a": [0, 1.5]}, r"coils.current_a cannot be swept to 1\.5"),
        ({"station.coils.curent": [0, 1]}, "current_a"),
        ({"sequence.steps.2.rabi_mhz": [5, 200]}, r"full_scale_rabi_mhz.*steps\[2\].*rabi_mhz = 200"),
        ({"pulses.detuning_mhz": [0, -5e4]}, r"pulses.detuning_mhz = -50000"),
    ],
)
def test_a_limit_anywhere_in_the_sweep_is_named_before_anything_is_on(tmp_path, script, coils, sweep, words):
    with pytest.raises(rydlab.InputError, match=words):
        rydlab.acquire(ramsey(sweep), tmp_path / "run.h5", 1, coils)
    assert script.calls == [] and Coils.history == [0.125] and not (tmp_path / "run.h5").exists()


def test_an_older_awg_driver_takes_four_pulses_and_says_what_it_cannot_play(tmp_path):
    station = station_file(tmp_path, types={"awg": f"{__name__}.OlderAwg"})
    assert rydlab.acquire(small(2), tmp_path / "four.h5", 1, station).status == "finished"
    with pytest.raises(rydlab.InputError, match="plays_any_pulses"):
        rydlab.acquire("echo", tmp_path / "echo.h5", 1, station)


def test_a_run_without_an_end_goes_on_until_it_is_stopped_and_resumes(tmp_path):
    def until(blocks):
        control = rydlab.RunControl()
        return {"control": control, "on_update": lambda run: run.blocks == blocks and control.stop()}

    experiment = ramsey(scan__until_stopped=True)
    whole = rydlab.acquire(experiment, tmp_path / "whole.h5", 1, **until(11))
    assert whole.status == "stopped" and (whole.shots == 110_000).all()
    part = rydlab.acquire(experiment, tmp_path / "run.h5", 1, **until(6))
    with pytest.raises(rydlab.InputError, match="until it is stopped"):
        rydlab.resume(part.path, add_repetitions=10)
    assert_same_counts(rydlab.resume(part.path, **until(11)), whole)


def test_the_command_ends_a_curve_with_its_fit(tmp_path, capsys):
    outcome = rydlab_command(capsys, "run", "rabi", "--seed", 1, "--out", tmp_path / "run.h5")
    assert outcome.status == 0 and (tmp_path / "run.png").exists()
    fit = rydlab.fitting.fit_curve(rydlab.open_run(tmp_path / "run.h5"), "rabi")
    assert str(fit) in outcome.out and fit.parameters["frequency_mhz"].value == pytest.approx(5, abs=0.05)


def test_a_run_too_large_for_a_file_is_refused_before_the_station_is_opened(tmp_path, script):
    with pytest.raises(rydlab.InputError, match="GB"):
        rydlab.acquire(small(1000, scan__passes=10_000, scan__repetitions=10**6), tmp_path / "run.h5", 1)
    assert not list(tmp_path.iterdir())


def drifting(folder, hours):
    return station_file(folder, microwave={"frequency_drift_mhz_per_hour": 0.5 / hours})


def test_tracking_keeps_the_dimers_peaks_in_place(tmp_path):
    def places(run):
        return np.array([(peak.f_tau_mhz, peak.f_t_prime_mhz) for peak in run.peaks()[:2]])

    station, exact = drifting(tmp_path, hours=61.44), rydlab.simulate("dimer")
    width_mhz = min(peak.homogeneous_fwhm_mhz.value for peak in rydlab.fitting.peak_table(exact).peaks)
    runs = {
        track: rydlab.acquire(
            rydlab.load_experiment("dimer", {"reference": {"every_s": 3600, "track": track}}),
            tmp_path / f"{track}.h5",
            1,
            station,
        )
        for track in (True, False)
    }
    assert np.abs(places(runs[True]) - places(exact)).max() < 0.1 * width_mhz
    assert np.abs(places(runs[False]) - places(exact)).max() > 0.2
    assert all(40 <= len(list(RunReader(run.path).new_reference_blocks())) <= 62 for run in runs.values())


def test_a_tracked_run_resumes_to_the_undisturbed_counts(tmp_path):
    experiment, control = ramsey(reference={"every_s": 0.5, "track": True}, scan__passes=10), rydlab.RunControl()
    station = drifting(tmp_path, hours=2.4 / 3600)
    whole = rydlab.acquire(experiment, tmp_path / "whole.h5", 1, station)
    assert list(RunReader(whole.path).new_blocks())[-1].offset_mhz < -0.2
    part = rydlab.acquire(
        experiment,
        tmp_path / "run.h5",
        1,
        station,
        control=control,
        on_update=lambda r: r.blocks == 5 and control.stop(),
    )
    assert_same_counts(rydlab.resume(part.path), whole)


def test_a_reference_without_a_fringe_moves_nothing(tmp_path):
    experiment = ramsey(reference={"every_s": 0.5, "track": True})
    run = rydlab.acquire(experiment, tmp_path / "run.h5", 1, station_file(tmp_path, counter={"efficiency": 1e-5}))
    assert sum("no clear fringe" in event.message for event in run.events) == 1
    assert not any(block.offset_mhz for block in RunReader(run.path).new_blocks())
