import enum
import json
import math
import sys

import numpy as np
import pytest
import qcodes
from qcodes.instrument import Instrument

import rydlab
import rydlab_sim
from rydlab.station.config import load_station, station_of_run
from rydlab.station.connection import connect
from rydlab.station.lock import StationInUse, hold
from rydlab.station.plain import snapshot
from rydlab_drivers.roles import ROLES
from tests.app.station.parts import station_with, tables_with
from tests.app.wire.labs import emulated, small_dimer
from tests.experiments import assert_same_counts, small


@pytest.fixture
def own():
    """Open instruments, whose names tell no role."""
    made = {role: getattr(rydlab_sim, f"Simulated{role.capitalize()}")(f"my_{role}") for role in ROLES}
    yield made
    for instrument in made.values():
        instrument.close()


@pytest.mark.parametrize(
    "form",
    [
        lambda own: qcodes.Station(*own.values(), default=False),
        lambda own: {"instruments": qcodes.Station(*own.values(), default=False), "timing": {"shot_us": 20}},
        lambda own: own,
        lambda own: tables_with(counter=own["counter"]),
        lambda own: tables_with(),
    ],
)
def test_every_form_of_a_station_gives_the_same_counts_and_stays_open(tmp_path, own, form):
    usual, station = rydlab.acquire(small(2), tmp_path / "usual.h5", 1, progress=False), form(own)
    for name in ("first.h5", "second.h5"):
        assert_same_counts(rydlab.acquire(small(2), tmp_path / name, 1, station, progress=False), usual)
    longer = rydlab.resume(tmp_path / "first.h5", station, add_repetitions=1000, progress=False)
    assert longer.total_shots == 2 * usual.total_shots
    assert all(Instrument.is_valid(instrument) for instrument in own.values()) and own["microwave"].is_off()


def test_a_qcodes_station_opens_what_its_file_has_and_it_lacks(tmp_path):
    path = tmp_path / "s.yaml"
    path.write_text(json.dumps({"instruments": tables_with()["instruments"]}))
    station = qcodes.Station(config_file=str(path), default=False)
    lasers = station.load_instrument("lasers")
    try:
        assert rydlab.acquire(small(2), tmp_path / "run.h5", 1, station, progress=False).status == "finished"
        assert Instrument.is_valid(lasers) and not Instrument.exist("awg")
    finally:
        lasers.close()


def test_open_instruments_cannot_be_reopened_from_a_record(own):
    file = load_station(own)
    assert load_station(tables_with()).reopenable and not file.reopenable
    with pytest.raises(rydlab.InputError, match="station="):
        station_of_run(file.record())


@pytest.mark.parametrize(
    ("station", "words"), [(3, "not a int"), ({}, "awg is missing"), (qcodes.Station(default=False), "awg is missing")]
)
def test_what_is_no_station(station, words):
    with pytest.raises(rydlab.InputError, match=words):
        load_station(station)


def test_a_file_means_what_it_means_to_qcodes(tmp_path):
    simulated = "".join(f"  {name}: {json.dumps(entry)}\n" for name, entry in tables_with()["instruments"].items())
    (path := tmp_path / "s.yaml").write_text(f"""instruments:
{simulated}  coils:
    type: tests.app.station.parts.Coils
    address: 12
    init: {{table: {{1: 5,2: 6.5}}}}
    parameters:
      turns: {{limits: [0, .inf], initial_value: 50}}
  field:
    type: qcodes.instrument.delegate.DelegateInstrument
    init:
      parameters: {{z: coils.current_a}}
readings: [field.z]
""")
    record = json.loads(json.dumps(load_station(path).record()))
    for file in (load_station(path), station_of_run(record, as_recorded=True)):
        with connect(file) as station:
            coils = station.instruments["coils"]
            assert (coils.address, coils.table, coils.turns.vals.max_value) == (12, {1: 5, 2: 6.5}, math.inf)
            assert station.readings() == {"field.z": 0.25}
            json.dumps(station.describe())


def test_no_snapshot_value_is_a_hindrance():
    class Odd:
        def __str__(self):
            raise ValueError

        def snapshot(self, update):
            if update:
                raise OSError("no answer")
            return {np.int64(1): {(0, 1): b"\xff", enum.Enum("Channel", "A").A: self}, "loop": loop, "frame": frame}

    loop, frame = [np.float32(0.5), 1j, "\udc80"], np.zeros((2000, 2000))
    loop.append(loop)
    assert json.loads(json.dumps(snapshot(Odd()), ensure_ascii=False).encode()) == {
        "1": {"(0, 1)": "b'\\xff'", "Channel.A": "<a Odd>"},
        "loop": [0.5, {"__dtype__": "complex", "re": 0, "im": 1}, "\\udc80", "<a list of 4 entries>"],
        "frame": "<an array of shape (2000, 2000)>",
        "snapshot_failed": "OSError: no answer",
    }


def test_a_module_beside_a_station_file_is_that_files_own(tmp_path, monkeypatch):
    for folder in (tmp_path / name for name in ("script", "old", "new")):
        folder.mkdir()
        (folder / "lab_place.py").write_text(f"PLACE = {folder.name!r}")
        (folder / "lab_gauges.py").write_text(
            "import lab_place\nclass Gauge:\n    def __init__(self, name):\n"
            "        self.name, self.place = name, lab_place.PLACE"
        )
        station_with(folder / "s.yaml", gauge={"type": "lab_gauges.Gauge"})

    def place(folder):
        with connect(load_station(tmp_path / folder / "s.yaml")) as station:
            return station.instruments["gauge"].place

    assert [place(folder) for folder in ("old", "new", "old")] == ["old", "new", "old"]
    station_with(tmp_path / "s.yaml", gauge={"type": "lab_gauges.Gauge"})
    with pytest.raises(rydlab.InputError, match="cannot be imported"):
        place(".")
    monkeypatch.syspath_prepend(tmp_path / "script")
    scripts_own = __import__("lab_gauges")
    assert [place(folder) for folder in ("new", "script", "old")] == ["new", "script", "old"]
    assert sys.modules["lab_gauges"] is scripts_own


def test_the_labs_rhythm_counts_in_lab_time_and_needs_an_awg_that_follows(tmp_path, own):
    timing = {"timing": {"trigger": "External", "cycle_s": 0.5, "shots_per_cycle": 4}}
    run = rydlab.acquire(small(2), tmp_path / "run.h5", 1, own | timing, progress=False)
    assert run.lab_time_s == pytest.approx(run.total_shots / 8)
    own["awg"].follows_triggers = False
    with pytest.raises(rydlab.InputError, match=r"timing\.trigger = 'external' cannot be used"):
        rydlab.acquire(small(2), tmp_path / "other.h5", 1, own | timing)


@pytest.mark.filterwarnings("ignore:if this process is killed")
def test_open_real_drivers_take_a_run_under_the_same_lock_as_their_file(tmp_path):
    with emulated(experiment := small_dimer(passes=1)) as lab:
        (path := tmp_path / "s.yaml").write_text(json.dumps({"instruments": lab.station()["instruments"]}))
        station = qcodes.Station(config_file=str(path), default=False)
        opened = [station.load_instrument(name, update_snapshot=False) for name in lab.station()["instruments"]]
        try:
            with hold(load_station(path)), pytest.raises(StationInUse):
                rydlab.acquire(experiment, tmp_path / "run.h5", 1, station)
            run = rydlab.acquire(experiment, tmp_path / "run.h5", 1, station, progress=False)
            assert (run.status, run.station_kind) == ("finished", "emulated") and station.microwave.is_off()
            assert any("No guard process" in event.message for event in run.events)
        finally:
            for instrument in reversed(opened):
                instrument.close()
