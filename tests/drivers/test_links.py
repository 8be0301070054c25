"""Timeouts, late and stale replies, and lost connections."""

import socket
from contextlib import closing

import pytest

from rydlab_drivers import AomDrive33622A, DlcPro, InstrumentFault, Smw200a, Sr400
from rydlab_drivers.links.recovery import persist
from rydlab_sequences import InputError
from tests.drivers.bench import LIGHT

# A question for each driver, its answer, and what it looks like on the wire.
QUESTIONS = {
    "awg": (lambda awg: awg.ask("SOUR1:VOLT?"), "0.5", "VOLT"),
    "microwave": (lambda source: source.frequency_hz(), 1e9, "FREQ"),
    "aom": (lambda drive: drive.ch1.frequency(), 1e3, "FREQ"),
    "dlc": (lambda dlc: dlc.laser1_lock_state(), 5, "lock:state"),
    "counter": (lambda counter: counter.ask("TL"), "2", "TL"),
}
OTHERS = {
    "awg": (lambda awg: awg.ask("SOUR1:DAC:RES?"), "16"),
    "microwave": (lambda source: source.level_dbm(), -30),
    "aom": (lambda drive: drive.ch1.amplitude(), 0.1),
    "dlc": (lambda dlc: dlc.system_health(), 0),
    "counter": (lambda counter: counter.ask("NP"), "1"),
}
GATES = {"p_gate_delay_ns": 100, "s_gate_delay_ns": 400, "gate_width_ns": 200}


@pytest.mark.parametrize("kind", ["timeout", "late", "disconnect"])
@pytest.mark.parametrize("name", QUESTIONS)
def test_a_fault_is_reported_and_the_next_answer_is_right(bench, name, kind):
    instrument = bench.connect(name, timeout_s=60 if kind == "disconnect" else 0.25)
    (ask, answer, on_the_wire), (ask_other, other_answer) = QUESTIONS[name], OTHERS[name]
    bench.lab.ports[name].inject(kind, on=on_the_wire)
    with pytest.raises(InstrumentFault, match=name):
        ask(instrument)
    # A busy machine may cause another timeout, but never a wrong answer.
    assert persist(lambda: ask_other(instrument)) == other_answer
    assert persist(lambda: ask(instrument)) == answer


@pytest.mark.parametrize(
    "stale",
    [
        b"1\r\n",
        b"1E5\r\n1E5\r\n0\r\n0\r\n",
        b'0,"No error"\r\n' * 300,
        b"1;1\n",
        b"\xff\xfehalf a li",
        b"5\r\n> ",
        b'"x"\r\n> ' * 2,
    ],
)
@pytest.mark.parametrize("name", QUESTIONS)
def test_stale_replies_at_connection_are_discarded(bench, name, stale):
    bench.lab.ports[name].stale = stale
    ask, answer, _ = QUESTIONS[name]
    instrument = bench.connect(name, timeout_s=0.25)
    assert persist(lambda: ask(instrument)) == answer
    assert instrument.emulated


@pytest.mark.parametrize("name", QUESTIONS)
def test_the_late_answer_to_a_handshake_is_discarded(bench, name):
    bench.lab.ports[name].inject("late")
    ask, answer, _ = QUESTIONS[name]
    instrument = bench.connect(name, timeout_s=0.25)
    assert persist(lambda: ask(instrument)) == answer


def test_an_interrupt_between_question_and_answer_leaves_no_reply_behind(bench, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(bench.microwave, "_receive", interrupt)
        bench.microwave.frequency_hz()
    assert bench.microwave.level_dbm() == -30


@pytest.mark.parametrize(("role", "port"), [("awg", "awg"), ("microwave", "microwave"), ("lasers", "aom")])
def test_switching_off_survives_a_lost_connection(bench, role, port):
    bench.switch_on(LIGHT)
    bench.play()
    instrument = getattr(bench, role)
    assert not instrument.is_off()
    bench.lab.ports[port].inject("disconnect")
    instrument.switch_off()
    assert instrument.is_off()


def test_an_upload_to_a_peer_that_stops_reading_times_out(bench):
    awg = bench.connect("awg", timeout_s=0.25)
    (connection,) = bench.lab.ports["awg"].connections
    connection.pause_reading()
    with pytest.raises(InstrumentFault, match=r"no answer within 0\.25 s"), awg._exchange("uploading"):
        awg._send(bytes(64_000_000))
    assert awg.is_off()


def test_a_lab_that_has_gone_is_reported_and_can_still_be_snapshotted(bench):
    source, dlc = bench.microwave, bench.dlc
    bench.lab.ports["microwave"].inject("disconnect")
    bench.lab.ports["dlc"].inject("disconnect")
    for ask in (source.frequency_hz, dlc.is_locked):
        with pytest.raises(InstrumentFault, match="closed"):
            ask()
    assert source.snapshot()["parameters"]["power_dbm"]["value"] == 0


def test_a_refused_connection_is_a_fault_that_frees_the_name():
    with closing(socket.socket()) as held:
        held.bind(("127.0.0.1", 0))
        port = held.getsockname()[1]
        address = f"TCPIP::127.0.0.1::{port}::SOCKET"
        for connect in (
            lambda: Smw200a("device", address, power_dbm=0, visalib="@py"),
            lambda: AomDrive33622A("device", address, visalib="@py"),
            lambda: Sr400("device", address, **GATES, visalib="@py"),
            lambda: DlcPro("device", "127.0.0.1", port=port),
        ):
            with pytest.raises(InstrumentFault, match=f"device at .*{port}"):
                connect()


def test_the_wrong_instrument_is_named(bench):
    with pytest.raises(InputError, match="is a TEKTRONIX AWG5208, but this driver is for the SMW200A"):
        bench.connect("microwave", address=bench.entries["awg"]["address"])


def test_a_malformed_address_is_the_users_mistake():
    with pytest.raises(InputError, match="no VISA address"):
        Smw200a("microwave", "TCPIP", power_dbm=0, visalib="@py")


def test_the_laser_controller_takes_no_host_name(monkeypatch):
    monkeypatch.setattr("rydlab_drivers.vendors.dlc_pro.Client", lambda connection: pytest.fail("it tried to connect"))
    with pytest.raises(InputError, match="numeric IP address"):
        DlcPro("dlc", "my laser")


def test_errors_are_raised_and_old_ones_are_not(bench):
    bench.lab.microwave.errors.append('-113,"Undefined header"')
    bench.microwave.switch_on(49)
    with pytest.raises(InstrumentFault, match=r"-113.*after NONSENSE"):
        bench.microwave.write("NONSENSE")


def test_a_setting_that_does_not_take_is_a_fault(bench, monkeypatch):
    put = bench.lab.microwave.put
    monkeypatch.setattr(bench.lab.microwave, "put", lambda key, *at, value: key == "iq" or put(key, *at, value=value))
    with pytest.raises(InstrumentFault, match="IQ:STAT was set to 1 but reads back as 0"):
        bench.microwave.switch_on(49)
    assert bench.microwave.is_off()


def test_connecting_checking_and_snapshots_change_nothing(bench):
    lab = bench.lab
    devices = (lab.awg, lab.microwave, lab.aom, lab.trap_controller, lab.counter)
    before = [dict(device._values) for device in devices]
    lab.counter._status = 4
    bench.awg.check(bench.playback())
    bench.microwave.check(49)
    bench.lasers.check(LIGHT)
    for name in bench.entries:
        getattr(bench, name).snapshot(update=True)
        assert getattr(bench, name).emulated, name
    assert [device._values for device in devices] == before
    assert lab.counter._status == 4


def test_real_serial_numbers_are_not_marked_as_emulated(bench, monkeypatch):
    execute = bench.lab.microwave.execute
    real = "Rohde&Schwarz,SMW200A,1412.0000K02/101234,5.00"
    monkeypatch.setattr(bench.lab.microwave, "execute", lambda h, *rest: real if h == "*IDN?" else execute(h, *rest))
    monkeypatch.setattr("rydlab_sim.emulators.sr400._formatted", lambda key, *_: "1E3" if key == "CP" else "0")
    assert not bench.microwave.emulated and not bench.counter.emulated
