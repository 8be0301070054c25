import socket
import subprocess
import sys
import threading

import pytest

import rydlab
from rydlab.calibration import calibrate
from rydlab.station import emergency
from rydlab.station.config import load_station
from rydlab.station.lock import StationInUse, hold, same_place
from tests.app.station.parts import SENT, station_with
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import small


def with_source(folder, name="a.yaml", address="TCPIP::127.0.0.1::{}::SOCKET", **more):
    """The port is the test's own, and nothing connects to it."""
    SENT.clear()
    source = {"type": "tests.app.station.parts.Source", "address": address.format(abs(hash(folder)) % 10**9)}
    return station_with(folder / name, microwave=source, **more)


def test_a_second_user_is_refused_by_address_before_anything_is_sent(tmp_path, capsys):
    first, second = with_source(tmp_path), with_source(tmp_path, "b.yaml", "tcpip0::localhost::{}::socket")
    with hold(load_station(first), "the night's run"):
        with pytest.raises(StationInUse, match=r"in use: microwave .* the night's run \(user .*, process \d+"):
            rydlab.acquire(small(2), tmp_path / "run.h5", 1, second)
        with pytest.raises(StationInUse):
            calibrate(second, progress=False)
        assert_refused(rydlab_command(capsys, "check", "--station", second), "in use", "the night's run")
        assert not SENT and not (tmp_path / "run.h5").exists()
        assert rydlab.acquire(small(2), tmp_path / "dry.h5", 1, progress=False).status == "finished"
        assert emergency.switch_off(load_station(second)) == [] and SENT == ["open", "off"]
    assert rydlab.acquire(small(2), tmp_path / "run.h5", 1, second, progress=False).status == "finished"


def test_an_instrument_is_the_same_by_name_and_by_number(tmp_path, monkeypatch):
    def look_up(name):
        if name != "smw.invalid":
            raise socket.gaierror(name)
        return "127.0.0.1"

    monkeypatch.setattr(socket, "gethostbyname", look_up)
    named, unknown = (
        load_station(with_source(tmp_path, f"{host}.yaml", f"TCPIP::{host}.invalid::{{}}::SOCKET"))
        for host in ("smw", "other")
    )
    with hold(load_station(with_source(tmp_path)), "the night's run"), hold(unknown):
        with pytest.raises(StationInUse, match="the night's run"):
            hold(named)
        with pytest.raises(StationInUse):
            hold(unknown)


def test_a_killed_holder_frees_the_station(tmp_path):
    path = with_source(tmp_path)
    script = "import sys; from rydlab.station import config, lock\n"
    script += "held = lock.hold(config.load_station(sys.argv[1]), 'a script'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", script, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        with pytest.raises(StationInUse, match=f"a script .*process {other.pid}"):
            hold(load_station(path))
        other.kill()
    hold(load_station(path)).close()


def test_a_brief_holder_is_waited_for(tmp_path):
    file = load_station(with_source(tmp_path))
    (timer := threading.Timer(0.5, hold(file, brief=True).close)).start()
    with hold(file, "the next run"), pytest.raises(StationInUse, match="the next run"):
        hold(file)
    timer.join()


def test_stations_share_what_they_only_read(tmp_path):
    gauge = {"type": "tests.app.station.parts.Coils", "address": f"GPIB0::{abs(hash(tmp_path))}::INSTR"}
    tables = {"readings": ["coils.current_a"]}
    first = with_source(tmp_path, coils=gauge, tables=tables)
    second = station_with(tmp_path / "b.yaml", coils=gauge, tables=tables)
    with hold(load_station(first)):
        assert rydlab.acquire(small(2), tmp_path / "run.h5", 1, second, progress=False).status == "finished"


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("TCPIP::awg.invalid::inst0::INSTR", "TCPIP0::AWG.invalid::4000::SOCKET", True),
        ("TCPIP::smw.invalid::INSTR", "TCPIP::smw.invalid::hislip0::INSTR", True),
        ("TCPIP::smw.invalid", "smw.invalid", True),
        ("TCPIP::bridge.invalid::4001::SOCKET", "TCPIP::bridge.invalid::4002::SOCKET", False),
        ("TCPIP::gate.invalid::gpib0,1::INSTR", "TCPIP::gate.invalid::gpib0,2::INSTR", False),
        ("TCPIP::127.0.0.1::5025::SOCKET", "TCPIP::127.0.0.1::4000::SOCKET", False),
        ("GPIB::23", "gpib0::23::INSTR", True),
        ("GPIB1::23::INSTR", "GPIB0::23::INSTR", False),
        ("ASRL3::INSTR", "COM3", True),
        ("ASRL/dev/ttyUSB0::INSTR", "/dev/ttyUSB0", True),
    ],
)
def test_spellings_of_an_address(one, other, same):
    assert (same_place(one) == same_place(other)) == same
