"""Readings and interlocks whose driver hangs, and roles that are left out."""

import math
import threading

import pytest
from qcodes.instrument import Instrument

import rydlab
from rydlab.station.config import load_station
from rydlab.station.connection import connect
from tests.app.station.parts import tables_with

SMALL = rydlab.load_experiment("rabi", {"sweep.t": [100, 200], "scan.passes": 4})


@pytest.fixture
def meter():
    """It answers only once `answers` is set."""
    meter = Instrument("meter")
    meter.answers, meter.questions = threading.Event(), []

    def get():
        meter.questions.append(1)
        meter.answers.wait(60)
        return 1.0

    meter.get_idn = dict
    meter.add_parameter("volts", get_cmd=get)
    yield meter
    meter.answers.set()
    meter.close()


def test_a_reading_that_hangs_does_not_stall_the_run(tmp_path, meter):
    station = tables_with({"readings": ["meter.volts"], "recovery": {"reading_s": 0.2}}, meter=meter)
    with pytest.warns(rydlab.RydlabWarning, match=r"meter\.volts gives no number: .* within 0\.2 s"):
        run = rydlab.acquire(SMALL, tmp_path / "run.h5", 1, station, progress=False)
    assert run.status == "finished" and run.blocks == 4 and len(meter.questions) == 1


def test_an_interlock_that_hangs_counts_as_tripped_until_it_answers(meter):
    tables = {"interlocks": [{"parameter": "meter.volts", "max": 2}], "recovery": {"reading_s": 0.5}}
    with connect(load_station(tables_with(tables, meter=meter))) as station:
        assert "meter.volts is unknown" in station.tripped()
        assert math.isnan(station.readings()["meter.volts"])
        meter.answers.set()
        assert any(station.tripped() is None or threading.Event().wait(0.01) for _ in range(3000))
        assert station.readings() == {"meter.volts": 1}


def test_a_dry_run_needs_no_lasers_or_traps_but_a_misnamed_one_is_noticed(tmp_path):
    station = tables_with()
    del station["instruments"]["lasers"]
    traps = station["instruments"].pop("traps")
    run = rydlab.acquire(SMALL, tmp_path / "run.h5", 1, station, progress=False)
    assert run.mean_p.values.ravel().tolist() == [1, 0]
    station["instruments"]["trap"] = traps
    with pytest.raises(rydlab.InputError, match=r"roles: \{traps: trap\}"):
        rydlab.acquire(SMALL, tmp_path / "other.h5", 1, station, progress=False)
