import math

import numpy as np
import pytest
from qcodes.instrument import Instrument

import rydlab
from rydlab.station.config import load_station
from rydlab.station.connection import connect
from rydlab_drivers import Arrangement, CountRequest, EitLight, InstrumentFault
from tests.app.station.parts import SENT, station_with, tables_with
from tests.command_line import rydlab_command
from tests.experiments import small

COILS = {"type": "tests.app.station.parts.Coils"}


def connected(**tables):
    SENT.clear()
    return connect(load_station(tables_with(tables, coils=COILS)))


def test_a_swept_parameter_is_set_watched_and_put_back():
    with connected() as station:
        coils = station.instruments["coils"]
        for value in (0, 1 / 3, 1):
            station.swept.check({"Coils.Current_A": value, "coils.turns": 5.0})
        assert not SENT and station.swept.unit("coils.current_a") == "A"
        station.swept.set({"Coils.Current_A": 1 / 3, "coils.turns": 5.0})
        assert (coils.amperes, coils.turns(), station.differences()) == (0.333, 5, [])
        coils.amperes = 0.4
        assert station.differences() == ["Coils.Current_A was set to 0.333333333333 but reads 0.4"]
        station.swept.set({"Coils.Current_A": 1})
    assert SENT[-1] == "current 0.25"


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("coil.current_a", 0, "did you mean 'coils'"),
        ("coils.current", 0, "did you mean 'current_a'"),
        ("coils.current_a", 3, "cannot be swept to 3: .*between -2 and 2"),
        ("coils.turns", 1.5, "cannot be swept to 1.5"),
        ("coils.celsius", 1, "can only be read"),
        ("coils.blind", 1, "initial_value"),
        ("coils.close", 1, "no QCoDeS parameter"),
    ],
)
def test_what_cannot_be_swept(name, value, words):
    with connected() as station, pytest.raises(rydlab.InputError, match=words):
        station.swept.check({name: value})
    assert not SENT


def test_steps_that_the_instrument_cannot_resolve_need_a_tolerance():
    with connected() as station, pytest.raises(InstrumentFault, match=r"0\.0004 but reads 0\.0.*tolerances"):
        station.swept.set({"coils.current_a": 0.0004})
    with connected(tolerances={"coils.current_a": 0.001}) as station:
        station.swept.set({"coils.current_a": 0.0004})


def test_a_failing_reading_is_nan_and_reported_once():
    interlocks, complaints = [{"parameter": "coils.celsius", "max": 30}], []
    with connected(readings=["coils.current_a"], interlocks=interlocks) as station:
        assert station.readings() == {"coils.current_a": 0.25, "coils.celsius": 21.5}
        station.instruments["coils"].broken = True
        for _ in range(3):
            assert math.isnan(station.readings(complaints.append)["coils.current_a"])
    assert complaints == ["the reading coils.current_a gives no number: TimeoutError: no answer"]


@pytest.mark.parametrize(
    ("turn", "words"),
    [
        (lambda station: station.microwave.frequency_ghz(50), "microwave: frequency_ghz was 49, is 50"),
        (lambda station: setattr(station.microwave.world, "carrier", None), "microwave: the output is off"),
        (lambda station: setattr(station.lasers.world, "light", EitLight(0, 5)), "lasers: probe_rabi_mhz was 1, is 0"),
        (lambda station: station.traps.aggregate_um([]), "traps: aggregate_um was"),
        (lambda station: station.counter.gate_width_ns(7), "counter: gate_width_ns was 200.0, is 7"),
    ],
)
def test_simulated_instruments_read_back(turn, words):
    with connected() as station:
        station.microwave.switch_on(49)
        station.lasers.switch_on(EitLight(1, 5))
        station.traps.place(Arrangement(np.zeros((1, 3)), np.zeros((0, 3))))
        station.counter.arm(CountRequest(1, 1))
        assert station.differences() == station.unverified() == []
        turn(station)
        (line,) = station.differences()
        assert line.startswith(words)


def test_check_sets_nothing_and_says_what_goes_unverified(tmp_path, capsys):
    coils = COILS | {"parameters": {"current_a": {"initial_value": 1.5}, "turns": {"initial_value": 7}}}
    source = {"type": "tests.app.station.parts.Source"}
    path = station_with(tmp_path / "s.yaml", {"readings": ["coils.turns"]}, coils=coils, microwave=source)
    SENT.clear()
    status, out, _ = rydlab_command(capsys, "check", "--station", path, "dimer")
    assert (status, SENT) == (0, ["open"])
    assert "unverified: its driver has no read_back(), so a change of its frequency" in out and "coils.turns = 7" in out


def test_check_takes_any_experiment(tmp_path, capsys):
    awg = {"type": "rydlab_sim.SimulatedAwg", "init": {"full_scale_rabi_mhz": 4}}
    path = station_with(tmp_path / "s.yaml", coils=COILS, awg=awg)
    sweep = 'sweep={t = [10, 20], "station.coils.current_a" = [0, 5]}'
    SENT.clear()
    assert "resonance is within every limit" in rydlab_command(capsys, "check", "--station", path, "resonance").out
    status, out, _ = rydlab_command(capsys, "check", "--station", path, "rabi", "--set", sweep)
    assert status == 2 and "cannot be swept to 5" in out and "need 5 MHz" in out and not SENT


def test_a_watched_initial_value_that_is_lost_costs_a_block_and_is_sent_again(tmp_path):
    coils = COILS | {"parameters": {"current_a": {"initial_value": 1.5}}}
    tables = tables_with({"tolerances": {"coils.current_a": 0.01}, "readings": ["coils.current_a"]}, coils=coils)

    def cut_the_power(run):
        if run.blocks == 1 and "cut" not in SENT:
            SENT.append("cut")
            Instrument.find_instrument("coils").amperes = 0.0

    SENT.clear()
    run = rydlab.acquire(small(2), tmp_path / "run.h5", 1, tables, on_update=cut_the_power, progress=False)
    (fault,) = (event.message for event in run.events if event.kind == "fault")
    assert "coils.current_a was set to 1.5 but reads 0.0" in fault
    assert (run.status, SENT) == ("finished", ["current 1.5", "cut", "current 1.5"])
