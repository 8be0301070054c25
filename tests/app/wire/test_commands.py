"""`rydlab emulate` and `rydlab check`."""

import signal
import socket
import subprocess
import sys
from contextlib import closing

import pytest

from rydlab.cli import main
from tests.app.wire.labs import SMALL, emulated, small_dimer, station_file


def rydlab(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(map(str, arguments)))
    return ended.value.code, *capsys.readouterr()


def problems(report):
    return [" ".join(line.split()[1:]) for line in report.splitlines() if line.startswith("PROBLEM")]


@pytest.fixture
def lab():
    with emulated(small_dimer()) as lab:
        yield lab


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_emulate_serves_runs_until_it_is_told_to_end(tmp_path, capsys, ending):
    path = tmp_path / "émulé 1.yaml"
    path.write_text("# an earlier file of rydlab_sim.emulators\n", encoding="utf-8")
    command = [sys.executable, "-W", "error", "-c", "from rydlab.cli import main; main()", "emulate", "dimer"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen([*command, "--station-out", path, "--seed", "1"], **pipes) as emulators:
        try:
            assert emulators.stdout.readline().startswith("awg")
            if ending == signal.SIGINT:
                changes = [f"--set={key}={value}" for key, value in (SMALL | {"scan.passes": 1}).items()]
                status, out, _ = rydlab(capsys, "run", "dimer", "--station", path, "--out", tmp_path / "a.h5", *changes)
                assert status == 0 and "emulated" in out
            assert rydlab(capsys, "check", "--station", path, "dimer")[0] == 0
            emulators.send_signal(ending)
            assert (emulators.communicate()[1], emulators.returncode) == ("", 0)
        finally:
            emulators.kill()
    assert [file.name for file in tmp_path.glob("*.yaml*")] == [path.name]


def test_emulate_refuses_a_labs_own_file_and_a_missing_folder(tmp_path, capsys):
    own = tmp_path / "lab.yaml"
    own.write_text("instruments: {}", encoding="utf-8")
    handler = signal.getsignal(signal.SIGINT)
    for path, message in ((own, "not written by rydlab emulate"), (tmp_path / "no" / "f.yaml", "cannot be written")):
        status, _, error = rydlab(capsys, "emulate", "dimer", "--station-out", path)
        assert status == 2 and message in error
    assert own.read_text(encoding="utf-8") == "instruments: {}"
    assert signal.getsignal(signal.SIGINT) is handler


def test_check_identifies_every_instrument_and_changes_nothing(lab, tmp_path, capsys):
    status, report, _ = rydlab(capsys, "check", "--station", station_file(tmp_path, lab.station()))
    assert status == 0 and not problems(report)
    assert all(model in report for model in ("AWG5208", "SMW200A", "DLCpro", "33622A", "SR400", "(emulated)"))
    assert not lab.awg._values and not lab.microwave._values and not lab.aom._values


def test_check_reports_every_fault_in_the_lab(lab, tmp_path, capsys):
    station = lab.station()
    station["instruments"]["counter"]["init"]["s_gate_delay_ns"] = 250
    lab.microwave.put("output", 1, value=True)
    lab.dlc.lose_lock(2)
    with closing(socket.socket()) as held:
        held.bind(("127.0.0.1", 0))
        station["instruments"]["aom"]["address"] = f"TCPIP::127.0.0.1::{held.getsockname()[1]}::SOCKET"
        status, report, error = rydlab(capsys, "check", "--station", station_file(tmp_path, station))
    beginnings = [
        "microwave an output is on",
        "dlc laser 2 is not locked",
        "aom at TCPIP::127.0.0.1",
        "lasers not tried, since it needs aom",
        "counter the p and s gates overlap by 50 ns",
    ]
    assert all(found.startswith(wanted) for found, wanted in zip(problems(report), beginnings, strict=True))
    assert status == 1 and "5 problems" in error
    assert lab.microwave.get("output", 1)


def test_check_reports_every_limit_and_interlock(lab, tmp_path, capsys):
    path = station_file(tmp_path, lab.station() | {"interlocks": [{"parameter": "microwave.level_dbm", "min": -20}]})
    changes = ["--set=pulses.rabi_mhz=300", "--set=pulses.carrier_ghz=80"]
    status, report, _ = rydlab(capsys, "check", "--station", path, "trimer-linear", *changes)
    wanted = ["level_dbm = -30", "not 80 GHz", "has 2 aggregate traps", "rabi_mhz = 300"]
    assert status == 2 and all(part in found for found, part in zip(problems(report), wanted, strict=True))


def test_check_names_swapped_addresses(lab, tmp_path, capsys):
    station = lab.station()
    awg, microwave = station["instruments"]["awg"], station["instruments"]["microwave"]
    awg["address"], microwave["address"] = microwave["address"], awg["address"]
    status, report, _ = rydlab(capsys, "check", "--station", station_file(tmp_path, station))
    assert status == 2 and ["this driver is for" in found for found in problems(report)] == [True, True]
