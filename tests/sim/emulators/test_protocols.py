"""The emulators' parsers, limits and errors, fed bytes directly."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rydlab_sim.emulators.awg5208 import Awg5208Emulator
from rydlab_sim.emulators.dlc_pro import DlcProEmulator
from rydlab_sim.emulators.keysight33622a import Keysight33622aEmulator
from rydlab_sim.emulators.scan import Scan, Triggers
from rydlab_sim.emulators.smw200a import Smw200aEmulator
from rydlab_sim.emulators.sr400 import Sr400Emulator


def talk(device, *chunks):
    replies = []
    session = device.connect(replies.append)
    for chunk in chunks:
        session.feed(chunk)
    return b"".join(replies).decode("latin-1")


def awg():
    return Awg5208Emulator(listener=None)


def block(data):
    return f"#{len(str(len(data)))}{len(data)}".encode() + data


def test_headers_in_any_form_and_compound_messages():
    replies = talk(Smw200aEmulator(), b"sour1:frequency:cw 49 GHz;MODE?;*OPC?;:FREQ?\r\nIQ:SOUR analog;SOUR?\n")
    assert replies == "CW;1;49000000000\nANAL\n"


@pytest.mark.parametrize(
    ("command", "code"),
    [
        (b"FREQ 68E9", -222),
        (b"FREQ nan", -104),
        (b"FREQ 1,5", -108),
        (b"FREQ", -109),
        (b"FREQU?", -113),
        (b"SOUR2:FREQ 2E9", -114),
        (b"FREQ:MODE FAST", -224),
    ],
)
def test_a_bad_command_queues_its_error_and_changes_nothing(command, code):
    replies = talk(Smw200aEmulator(), command + b"\nSYST:ERR:CODE?;:FREQ?;:SYST:ERR:ALL?\n")
    assert replies == f'{code};1000000000;0,"No error"\n'


def test_the_error_queue_overflows():
    assert talk(Smw200aEmulator(), b"X\n" * 50 + b"SYST:ERR:ALL?\n").endswith('-350,"Queue overflow"\n')


@given(st.lists(st.integers(0, 12_200), max_size=6))
def test_blocks_survive_any_fragmentation(splits):
    markers = b'\n;"#19' * 400
    values = np.linspace(-1, 1, 2400, dtype="<f4")
    data = b'WLIS:WAV:NEW "a;#1",2400;DATA "a;#1",0,2400,' + block(values.tobytes())
    data += b'\nWLIS:WAV:MARK:DATA "a;#1",' + block(markers) + b"WLIS:LIST?;:SYST:ERR:COUN?\n"
    edges, device = [0, *sorted(splits), None], awg()
    assert talk(device, *(data[a:b] for a, b in pairwise(edges))) == '"a;#1";0\n'
    stored = device.lists.waveforms["a;#1"]
    assert (stored.values == values).all() and stored.markers.tobytes() == markers


@pytest.mark.parametrize(
    ("command", "code"),
    [
        (b'WLIS:WAV:NEW "short",2399', -222),
        (b'WLIS:WAV:NEW "huge",2E9', -225),
        (b'WLIS:WAV:DATA "w",' + block(np.full(2400, 1.1, "<f4").tobytes()), -222),
        (b'WLIS:WAV:DATA "w",1,2400,' + block(bytes(9600)), -223),
        (b'SLIS:SEQ:NEW "long",16384,2', -222),
        (b'SLIS:SEQ:NEW "one too many",16382,2', -225),
        (b'SLIS:SEQ:STEP1:RCO "s",1048577', -222),
        (b'SLIS:SEQ:STEP3:RCO "s",2', -114),
        (b'SLIS:SEQ:STEP1:TASS1:WAV "s","missing"', -224),
        (b"AWGC:RUN", -221),
        (b'SOUR1:CASS:SEQ "s",1;:AWGC:RUN', -221),
        (b'MMEM:DEL "nothing.seqx"', -256),
        (b'MMEM:DATA "x.seqx",#13abc;:MMEM:OPEN:SASS:SEQ "x.seqx"', -250),
    ],
    ids=lambda value: str(value)[:40],
)
def test_the_awg_enforces_its_limits(command, code):
    setup = b'WLIS:WAV:NEW "w",2400;:SLIS:SEQ:NEW "s",2,2\n'
    assert talk(awg(), setup + command + b"\nSYST:ERR:CODE?;:AWGC:RST?\n") == f"{code};0\n"


@pytest.mark.parametrize(
    ("sent", "replies"),
    [
        (b"CP 2,1.9E5;CP2\r", ["1E5"]),
        (b"dt 0.0039;DT\n", ["3E-3"]),
        (b"GD 0,1.2E-6;GD 0;GW 1,4.1031E-6;GW 1;GD 1,0.4E-9;GD 1\r", ["1.2E-6", "4.104E-6", "0E0"]),
        (b"QA 1;QB;NN\r", ["-1", "-1", "0"]),
        (b"*IDN?;CM\rSS;SS\r", ["128", "0"]),
        (b"NP 5;CI 1,0;NP 6\rNP;SS 7;SS 7\r", ["5", "1", "0"]),
        (b"CM;" * 100 + b"\rSS\r", ["128"]),
        (b"NP 7\rCL\rNP\r", ["1"]),
    ],
)
def test_the_counter_keeps_its_quirks(sent, replies):
    assert talk(Sr400Emulator(), sent).split("\r\n") == [*replies, ""]


@given(
    preset=st.integers(1, 6),
    dwell=st.integers(1, 40),
    offsets=st.lists(st.integers(0, 9), min_size=1, max_size=3, unique=True).map(sorted),
    bursts=st.lists(st.tuples(st.integers(0, 50), st.integers(1, 12)), min_size=1, max_size=5),
)
@settings(max_examples=200)
def test_a_scan_agrees_with_counting_trigger_by_trigger(preset, dwell, offsets, bursts):
    scan, now, gates, events = Scan(preset, 4, dwell), 0, [], []
    for number, (pause, repeats) in enumerate(bursts):
        shots = [3 * number + slot for slot in range(len(offsets))]
        now += pause
        for gate in scan.take(Triggers(now, 10, repeats, offsets, shots, offsets)):
            gates += [(gate.point, gate.shot)] * gate.number
        events += [
            (now + 10 * play + at, shot) for play in range(repeats) for at, shot in zip(offsets, shots, strict=True)
        ]
        now += 10 * repeats

    expected, point, seen, deaf_until = [], 0, 0, 0
    for time, shot in events:
        if point < 4 and time >= deaf_until:
            if (seen := seen + 1) > preset:
                point, seen, deaf_until = point + 1, 0, time + dwell
            else:
                expected.append((point, shot))
    assert (sorted(gates), scan.completed) == (sorted(expected), point)


WORDS = [
    *b"FREQ VOLT SOUR1: WLIS:WAV:NEW SLIS:SEQ:NEW SLIS:NAME? CP QA GD SS DT param-set! echo 1E400 -1 0 2 inf".split()
]
SIGNS = [bytes([sign]) for sign in b" \n\n;:,?\"'#()\xff"]


@given(st.lists(st.sampled_from(WORDS + SIGNS), max_size=25).map(b"".join))
@settings(max_examples=150)
def test_no_garbage_breaks_an_emulator(garbage):
    for device, question, answer in (
        (awg(), b"*OPC?\n", "1\n"),
        (Keysight33622aEmulator(), b"*OPC?\n", "1\n"),
        (Sr400Emulator(), b"NN\r", "0\r\n"),
        (DlcProEmulator(), b"(param-ref 'emission)\n", "#t\r\n> "),
    ):
        talk(device, garbage, b"\n")
        assert talk(device, question).endswith(answer)
