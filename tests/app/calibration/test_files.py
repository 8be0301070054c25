import json
import signal
from pathlib import Path
from types import SimpleNamespace

import pytest
from qcodes.instrument import Instrument

import rydlab
from rydlab_sim import SimulatedAwg, SimulatedCounter, SimulatedMicrowave
from tests.app.calibration.stations import EXAMPLE, GOOD_GATES, acquire, flawed, quietly, small, stored
from tests.app.station.parts import tables_with
from tests.command_line import assert_refused, rydlab_command


def test_the_command_stores_results_and_a_figure_and_leaves_the_station_file_alone(tmp_path, capsys):
    station = tmp_path / "lab $x^$.yaml"
    station.write_bytes(EXAMPLE.read_bytes())
    outcome = rydlab_command(
        capsys, "calibrate", "--station", station, "--only", "gates", "Detector", "dimer", "--seed=1"
    )
    assert outcome.status == 0
    assert "cannot tell the two apart" in outcome.out
    assert station.read_bytes() == EXAMPLE.read_bytes()
    assert list(stored(station).current.outcomes()) == ["gates", "detector"]
    assert station.with_suffix(".calibration.png").read_bytes().startswith(b"\x89PNG")


def test_a_failure_exits_with_one_and_still_shows_its_counts(tmp_path, capsys):
    station = flawed(tmp_path, traps={"filling": 0})
    outcome = rydlab_command(
        capsys, "calibrate", "--station", station, "--only=rabi", "--seed=1", "--figure", tmp_path / "fits.svg"
    )
    assert outcome.status == 1
    assert "rabi stored nothing" in outcome.err
    assert "FAILED" in (tmp_path / "fits.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--only", "ramsay"], "did you mean 'ramsey'"),
        (["--shots", "3"], "shots = 3"),
        (["dimer", "trimer-l"], "cannot all be the experiment"),
        (["--figure", "fits.doc"], "must end in"),
    ],
)
def test_mistakes_exit_with_two(tmp_path, capsys, arguments, message):
    assert_refused(rydlab_command(capsys, "calibrate", "--station", flawed(tmp_path), *arguments), message)


def test_earlier_results_are_kept(tmp_path):
    station = flawed(tmp_path)
    first = quietly(station, only=["rabi", "ramsey"])
    second = quietly(station, only="rabi", seed=2)
    assert stored(station).current == second
    assert second.ramsey == first.ramsey
    assert [entry.outcomes() for entry in stored(station).earlier] == [{"rabi": first.rabi}]


def test_a_released_file_opens_whole_and_takes_new_results(tmp_path):
    station, text = flawed(tmp_path), (Path(__file__).parent / "formats/version-1.json").read_text(encoding="utf-8")
    station.with_suffix(".calibration.json").write_text(text, encoding="utf-8")
    released = json.loads(text)
    assert acquire(small(count=1), station).calibration == released["current"]
    quietly(station, only="rabi")
    assert [entry.to_dict() for entry in stored(station).earlier] == [
        *released["earlier"],
        {"rabi": released["current"]["rabi"]},
    ]


def test_open_instruments_are_calibrated_for_runs_and_get_their_settings_back(tmp_path):
    awg, tables = SimulatedAwg("lent", full_scale_rabi_mhz=100, true_full_scale_rabi_mhz=50), tables_with()
    tables["instruments"]["awg"] = awg
    try:
        with pytest.warns(rydlab.RydlabWarning, match="not kept"):
            quietly(tables, only="rabi")
        found = quietly(tables := tables | {"calibration": tmp_path / "c.json"}, only="rabi").rabi.full_scale_rabi_mhz
        run = rydlab.acquire(small(count=1), tmp_path / "run.h5", 1, tables, progress=False)
        assert found.value == pytest.approx(50, abs=0.1) and awg.full_scale_rabi_mhz() == 100
        assert run.station["snapshot"]["awg"]["parameters"]["full_scale_rabi_mhz"]["value"] == found.value
    finally:
        awg.close()


def test_a_failed_write_leaves_the_file_whole_and_tells_the_result(tmp_path, monkeypatch):
    station = flawed(tmp_path)
    first = quietly(station, only="rabi")

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("rydlab.calibration.storing.os", SimpleNamespace(fsync=full))
    with pytest.raises(rydlab.RunFailed, match=r"No space left.*carrier_offset_mhz"):
        quietly(station, only="ramsey")
    assert stored(station).current == first


def test_the_calibration_key_is_relative_to_the_station_file(tmp_path):
    station = flawed(tmp_path, {"calibration": "results/now.json"})
    with pytest.raises(rydlab.InputError, match=r"folder .*results does not exist"):
        quietly(station)
    with pytest.warns(rydlab.RydlabWarning, match="does not exist"):
        acquire(small(count=1), station, "before.h5")
    (tmp_path / "results").mkdir()
    found = quietly(station, only="rabi").rabi.full_scale_rabi_mhz.value
    assert (tmp_path / "results/now.json").is_file()
    run = acquire(small(count=1), station)
    assert run.station["snapshot"]["awg"]["parameters"]["full_scale_rabi_mhz"]["value"] == found
    assert run.calibration["rabi"]["full_scale_rabi_mhz"]["value"] == found
    assert not run.is_corrected


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:80], "is no JSON"),
        (lambda text: "", "is no JSON"),
        (lambda text: "[]", "must be a table"),
        (lambda text: text.replace('"value": ', '"value": -'), r"full_scale_rabi_mhz\.value = -8.* must lie between"),
        (lambda text: text.replace('"error"', '"eror"'), "did you mean 'error'"),
    ],
)
def test_a_damaged_file_is_refused_before_anything_connects(tmp_path, monkeypatch, damage, message):
    station = flawed(tmp_path)
    quietly(station, only="rabi")
    path = station.with_suffix(".calibration.json")
    path.write_text(text := damage(path.read_text(encoding="utf-8")), encoding="utf-8")
    monkeypatch.setattr(Instrument, "__init__", lambda *_, **__: pytest.fail("an instrument was opened"))
    for attempt in (lambda: acquire(small(), station), lambda: quietly(station)):
        with pytest.raises(rydlab.InputError, match=rf"lab\.calibration\.json: .*{message}"):
            attempt()
    assert path.read_text(encoding="utf-8") == text


def test_results_from_other_kinds_of_counts_are_refused_until_renewed(tmp_path):
    station = flawed(tmp_path)
    quietly(station, only="rabi")
    path = station.with_suffix(".calibration.json")
    path.write_text(path.read_text(encoding="utf-8").replace("simulated", "real"), encoding="utf-8")
    with pytest.raises(rydlab.InputError, match="calibrated with real counts"):
        acquire(small(count=1), station)
    quietly(station, only="rabi")
    assert acquire(small(count=1), station).status == "finished"


def test_changed_conditions_are_pointed_out(tmp_path):
    station = flawed(tmp_path)
    quietly(station, only=["rabi", "detector"])
    with pytest.warns(rydlab.RydlabWarning, match=r"detector calibration .* counter\.p_gate_delay_ns was 100"):
        quietly(station, only="gates")
    quietly(station, only="detector")
    flawed(tmp_path, awg={"full_scale_rabi_mhz": 1000, "true_full_scale_rabi_mhz": 900})
    with pytest.warns(rydlab.RydlabWarning, match=r"awg\.full_scale_rabi_mhz was 100, is 1000"):
        acquire(small(count=1), station)
    assert quietly(station, only="rabi").rabi.full_scale_rabi_mhz.value == pytest.approx(900, abs=3)


def test_a_resumed_run_keeps_its_detector_and_lists_the_differences(tmp_path):
    station, control = flawed(tmp_path, counter=GOOD_GATES), rydlab.RunControl()
    first = quietly(station, only="detector")
    run = acquire(small(), station, control=control, on_update=lambda run: run.blocks and control.stop())
    quietly(station, only="detector", seed=2)
    resumed = rydlab.resume(run.path, progress=False)
    assert (run.status, resumed.status) == ("stopped", "finished")
    assert resumed.calibration == first.to_dict()
    changes = [event.message for event in resumed.events if event.kind == "changed"]
    assert any(line.startswith("calibration.detector.p_efficiency was 0.6") for line in changes)


def test_a_resumed_run_whose_station_files_are_gone_stays_calibrated(tmp_path):
    station, control = flawed(tmp_path), rydlab.RunControl()
    quietly(station, only=["rabi", "ramsey"])
    whole = acquire(small(), station, "whole.h5")
    run = acquire(small(), station, control=control, on_update=lambda run: run.blocks and control.stop())
    station.unlink()
    station.with_suffix(".calibration.json").unlink()
    assert run.status == "stopped"
    assert rydlab.resume(run.path, progress=False).p_counts.equals(whole.p_counts)


def test_ctrl_c_switches_off_and_keeps_the_finished_routines(tmp_path, monkeypatch):
    station, start, off = flawed(tmp_path), SimulatedAwg.start, []

    def interrupted(awg):
        start(awg)
        if stored(station).current.rabi:
            off.clear()
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(SimulatedAwg, "start", interrupted)
    monkeypatch.setattr(SimulatedMicrowave, "is_off", lambda source: off.append(not source.output()) or off[-1])
    with pytest.raises(KeyboardInterrupt):
        quietly(station, only=["rabi", "ramsey"])
    assert off == [False, True]  # On after the one finished block, and off in the end.
    assert list(stored(station).current.outcomes()) == ["rabi"]


class Gateless(SimulatedCounter):
    def __init__(self, name, world, **flaws):
        super().__init__(name, world, **flaws)
        self.gate_width_ns = self.parameters.pop("gate_width_ns")


def test_a_counter_without_gates_skips_the_scan(tmp_path):
    station = flawed(tmp_path)
    text = station.read_text(encoding="utf-8").replace("rydlab_sim.SimulatedCounter", f"{__name__}.Gateless")
    station.write_text(text, encoding="utf-8")
    with pytest.raises(rydlab.InputError, match="no QCoDeS parameter gate_width_ns"):
        quietly(station, only="gates")
    assert list(quietly(station).outcomes()) == ["resonance", "rabi", "ramsey", "detector"]
