"""QCoDeS's drivers and TOPTICA's SDK, unchanged, on the emulators."""

import logging
from contextlib import closing

import numpy as np
import pytest
from qcodes.instrument_drivers.Keysight import Keysight33622A
from qcodes.instrument_drivers.tektronix import TektronixAWG5208
from toptica.lasersdk.client import Client, DecopError, NetworkConnection

from rydlab_drivers import CountRequest
from rydlab_sequences import PulseShape, PulseTrains
from tests.drivers.bench import NOISE, SHOTS, exact_p, wait_for


@pytest.fixture
def awg(bench):
    with closing(TektronixAWG5208("tek", bench.entries["awg"]["address"], visalib="@py", device_clear=False)) as awg:
        yield awg


def load_two_pulses(awg, waits, repeats, go_to):
    """8 MHz for 20 ns on I, then on Q 100 ns later. Volts, then markers 1 and 2."""
    i, q = np.zeros((2, 3, 4000))
    i[0, 500:520] = q[0, 600:620] = 8 / 512
    i[1, 490:630] = i[2, 100:500] = q[1, 620:900] = q[2, 620:700] = 1
    waveforms = [[i, np.zeros((3, 4000))], [q, np.zeros((3, 4000))]]
    seqx = awg.makeSEQXFile(waits, repeats, [0, 0], [0, 0], go_to, waveforms, [0.5, 0.5], "echo")
    awg.sendSEQXFile(seqx, "echo.seqx")
    awg.loadSEQXFile("echo.seqx")
    awg.sample_rate(1e9)
    for track, channel in enumerate((awg.ch1, awg.ch2), 1):
        channel.setSequenceTrack("echo", track)
        channel.resolution(14)
        channel.state(1)
    return exact_p(PulseTrains(PulseShape("square", 20), np.array([[0.1]]), np.array([[0, -np.pi / 2]]), np.array(8)))


def test_a_sequence_file_from_qcodes_drives_the_atoms_on_a_trigger(bench, awg):
    expected = load_two_pulses(awg, waits=[1, 0], repeats=[SHOTS + 1, 1], go_to=[0, 1])
    assert (awg.sequenceList, len(awg.waveformList), awg.ch2.assigned_asset()) == (["echo"], 4, "echo")
    bench.switch_on()
    bench.counter.arm(CountRequest(1, SHOTS))
    awg.play()
    assert awg.run_state() == "Waiting for trigger" and not bench.counter.is_done()
    awg.force_triggerA()
    wait_for(bench.counter.is_done)
    assert bench.counter.read().p / SHOTS == pytest.approx(expected, abs=NOISE)
    assert awg.run_state() == "Waiting for trigger"
    awg.clearSequenceList()
    assert (awg.run_state(), awg.ch1.state(), awg.ask("SYST:ERR?")) == ("Stopped", 0, '0,"No error"')


@pytest.mark.parametrize(("repeats", "go_to"), [([0, 1], [0, 0]), ([3, 2], [0, 1])])
def test_a_counter_can_start_while_an_endless_loop_plays(bench, awg, repeats, go_to):
    expected = load_two_pulses(awg, [0, 0], repeats, go_to)
    bench.switch_on()
    awg.play()
    wait_for(lambda: bench.lab.awg._endless)
    bench.counter.arm(CountRequest(3, SHOTS))
    wait_for(bench.counter.is_done)
    np.testing.assert_allclose(bench.counter.read().p / SHOTS, expected[0], atol=NOISE)
    assert awg.run_state() == "Running"


def test_waveform_files(awg):
    awg.sendWFMXFile(awg.makeWFMXFile(np.linspace(-0.2, 0.2, 2400), 0.5), "ramp.wfmx")
    awg.loadWFMXFile("ramp.wfmx")
    awg.ch5.setWaveform("ramp")
    awg.play()
    assert (awg.run_state(), awg.ch5.assigned_asset()) == ("Running", "ramp")
    awg.stop()
    awg.ch5.clear_asset()
    assert (awg.ch5.assigned_asset(), awg.ask("SYST:ERR:COUN?")) == ("N/A", "0")


def test_every_parameter_of_both_qcodes_drivers_is_answered(bench, awg, caplog):
    address = bench.entries["aom"]["address"]
    with closing(Keysight33622A("drive", address, visalib="@py")) as drive, caplog.at_level(logging.WARNING):
        for instrument in (awg, drive):
            instrument.snapshot(update=True)
        assert not caplog.records and not bench.lab.awg.errors
        drive.ch2.amplitude_unit("DBM")
        drive.ch2.amplitude(10)
        drive.ch2.frequency(110e6)
        drive.ch2.output("ON")
        assert drive.error() == (0, "No error")
        assert bench.lab.aom.sine(2) == pytest.approx((110e6, 2.0))
        drive.ch2.amplitude_unit("VPP")
        drive.ch2.amplitude(5)
        assert (drive.ch2.amplitude(), drive.error()[0]) == (4, -222)


def test_the_toptica_sdk_reads_sets_and_subscribes(bench):
    ports = bench.lab.ports
    with Client(NetworkConnection("127.0.0.1", ports["dlc"].number, ports["dlc_monitoring"].number)) as client:
        assert (client.get("system-type"), client.get("laser1:dl:lock:state"), client.get("emission")) == (
            "DLCpro",
            5,
            True,
        )
        assert client.set("laser1:dl:cc:current-set", 123.5) == 0
        assert client.get("laser1:dl:cc:current-set", float) == 123.5
        states = []
        client.subscribe("laser2:dl:lock:state", lambda _, time, value: states.append(value.get()))
        wait_for(lambda: client.poll() or states)
        client.set("laser2:dl:lock:lock-enabled", False)
        wait_for(lambda: client.poll() or states[1:])
        assert states == [5, 0] and not bench.lasers.is_locked()
        with pytest.raises(DecopError, match="-3 no such parameter"):
            client.get("laser1:colour")
        with pytest.raises(DecopError, match="-11 parameter not settable"):
            client.set("emission", False)
