"""The AWG5208's settings and its sequencer."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

from .awg_lists import AwgLists
from .course import Course, Position
from .master import TRIGGER_V, Master
from .programme import Assignment, Instruction, compile_programme
from .replay import Channel, Outputs, Passage
from .scpi import ScpiDevice
from .scpi_values import Choice, Kind, Number, ScpiError, Switch, unquoted, whole

_STOPPED, _WAITING, _RUNNING = 0, 1, 2
_TRIGGERS = Choice("ATRigger", "BTRigger")

Listener = Callable[[list[Passage], Outputs], Callable[[], Callable[[], None]]]
"""Told what is played. Returns slow work for another thread, which returns what to do once that is done."""

_SOURCE, _MARKER = "[SOURce#8:]", "[SOURce#8:]MARKer#4:VOLTage[:LEVel][:IMMediate]:"
_SETTINGS: dict[str, tuple[str, Kind]] = {
    "mode": ("INSTrument:MODE", Choice("AWG", "FGEN")),
    "coupling": ("INSTrument:COUPle:SOURce", Choice("NONE", "ALL", "PAIR")),
    "path": ("OUTPut#8:PATH", Choice("DCHB", "DCHV", "ACDirect", "ACAMplified")),
    "dac_mode": (_SOURCE + "DMODe", Choice("NRZ", "MIX", "RZ")),
    "sample_rate_hz": ("CLOCk:SRATe", Number(2.5e9, 298, 5e9)),
    "trigger_source": ("TRIGger:SOURce", Choice("EXTernal", "INTernal")),
    "trigger_level_v": ("TRIGger:LEVel", Number(1.4, -5, 5)),
    "muted": ("OUTPut:OFF", Switch()),
    "output": ("OUTPut#8[:STATe]", Switch()),
    "bits": (_SOURCE + "DAC:RESolution", Number(16, 12, 16)),
    "vpp": (_SOURCE + "VOLTage[:LEVel][:IMMediate][:AMPLitude]", Number(0.5, 0.025, 1.5)),
    "offset_v": (_SOURCE + "VOLTage[:LEVel][:IMMediate]:OFFSet", Number(0, -2, 2)),
    "high_v": (_MARKER + "HIGH", Number(1, -0.5, 1.75)),
    "low_v": (_MARKER + "LOW", Number(0, -0.3, 1.55)),
}
_COUPLED = ("bits", "vpp", "offset_v", "high_v", "low_v", "dac_mode")
# The mean of a sample's period, which is all that reaches the modulator's band.
_DAC_GAINS = {"NRZ": 1.0, "RZ": 0.5, "MIX": 0.0}
_WITHOUT_EFFECT: dict[str, Kind] = {
    _SOURCE + "DDR": Switch(),
    _SOURCE + "SKEW": Number(0, -2e-9, 2e-9),
    _SOURCE + "MARKer#4:DELay": Number(0, -3e-9, 3e-9),
    "CLOCk:SOURce": Choice("INTernal", "EFIXed", "EVARiable", "EXTernal"),
    "CLOCk:ECLock:FREQuency": Number(6.25e9, 2.5e9, 12.5e9),
    "TRIGger:SLOPe": Choice("POSitive", "NEGative"),
    "TRIGger:IMPedance": Number(50, 50, 1000),
    "TRIGger:INTerval": Number(1e-3, 1e-6, 10),
    "OUTPut#8:WVALue[:ANALog][:STATe]": Choice("ZERO", "FIRSt"),
    "OUTPut#8:WVALue:MARKer#4": Choice("LOW", "FIRSt", "HIGH"),
    "OUTPut#8:SVALue:MARKer#4": Choice("OFF", "LOW"),
    "FGEN:CHANnel#8:AMPLitude": Number(0.5, 0, 1.5),
    "FGEN:CHANnel#8:OFFSet": Number(0, -0.25, 0.25),
    "FGEN:CHANnel#8:FREQuency": Number(1.2e6, 1, 1.25e9),
    "FGEN:CHANnel#8:PERiod": Number(1 / 1.2e6, 8e-10, 1),
    "FGEN:CHANnel#8:DCLevel": Number(0, -0.25, 0.25),
    "FGEN:CHANnel#8:PATH": Choice("DCHB", "DCHV", "ACD"),
    "FGEN:CHANnel#8:PHASe": Number(0, -180, 180),
    "FGEN:CHANnel#8:SYMMetry": Number(100, 0, 100),
    "FGEN:CHANnel#8:TYPE": Choice(
        "SINE", "SQUare", "TRIangle", "NOISe", "DC", "GAUSSian", "EXPRise", "EXPDecay", "NONE"
    ),
}


class Awg5208Emulator(ScpiDevice):
    """Playing takes no time of its own: a sequence ends as soon as the listener has dealt with it.

    The step register lags: after a start it shows `END` for `stale_ends` queries, then the first step at least once.
    A `master` is wired to trigger input A. Whether a real step waits once or for each repeat is unverified, so
    `waits_each_repeat` chooses.
    """

    def __init__(self, listener: Listener) -> None:
        super().__init__("TEKTRONIX,AWG5208,EMULATED,FV:6.3.0080.0", "50,SEQ,DC")
        self._listener = listener
        self._busy = threading.Lock()
        self._assigned: dict[int, Assignment] = {}
        self._state, self._step, self._plays = _STOPPED, "1", 0
        self.stale_ends = 0
        self.master: Master | None = None
        self.waits_each_repeat = False
        self._lagging_steps: list[str] = []
        self._endless: list[Passage] = []
        self._waiting: tuple[str, Callable[..., None]] | None = None
        self.lists = AwgLists(self, self._drop_deleted)
        for key, (header, kind) in _SETTINGS.items():
            self.setting(key, header, kind)
        for header, kind in _WITHOUT_EFFECT.items():
            self.setting(header, header, kind)
        self.on(_SOURCE + "CASSet:SEQuence", self._assign_sequence)
        self.on(_SOURCE + "CASSet:WAVeform", self._assign_waveform)
        self.on(_SOURCE + "CASSet:CLEar", lambda channel: self._assigned.pop(channel, None))
        self.on(_SOURCE + "CASSet?", lambda channel: f'"{self._assigned.get(channel, [""])[0]}"')
        self.on(_SOURCE + "SCSTep?", self._current_step)
        self.on("AWGControl:RUN[:IMMediate]", self._run)
        self.on("AWGControl:STOP[:IMMediate]", self._stop)
        self.on("AWGControl:RSTate?", lambda: self._state)
        self.on("TRIGger[:IMMediate]", self._trigger)

    def reset(self) -> None:
        super().reset()
        self._stop()
        self._assigned.clear()

    def put(self, key: str, *suffixes: int, value: Any) -> None:
        if key not in _COUPLED:
            super().put(key, *suffixes, value=value)
            return
        channel, *marker = suffixes
        first_of_pair = channel - (channel + 1) % 2
        groups = {"NONE": [channel], "PAIR": [first_of_pair, first_of_pair + 1], "ALL": list(range(1, 9))}
        for coupled in groups[self.get("coupling")]:
            super().put(key, coupled, *marker, value=value)

    def play_endless_part(self) -> None:
        """For a counter that starts while a loop without end is already playing."""
        if self._endless:
            self._play(self._endless, lambda: None)

    def _current_step(self, channel: int) -> str:
        self._listen_for_master()
        return f'"{self._lagging_steps.pop(0) if self._lagging_steps else self._step}"'

    def _assign_sequence(self, channel: int, name: str, track: str) -> None:
        self._assigned[channel] = Assignment(
            unquoted(name), whole(track, 1, self.lists.sequence(unquoted(name)).tracks)
        )

    def _assign_waveform(self, channel: int, name: str) -> None:
        self.lists.waveform(unquoted(name))
        self._assigned[channel] = Assignment(unquoted(name))

    def _drop_deleted(self) -> None:
        for channel, (name, track) in list(self._assigned.items()):
            if name not in (self.lists.sequences if track else self.lists.waveforms):
                self._stop()
                del self._assigned[channel]
                self.put("output", channel, value=False)

    def _stop(self) -> None:
        self._state, self._step, self._endless, self._waiting = _STOPPED, "1", [], None
        self._lagging_steps = []
        self._plays += 1

    def _run(self) -> None:
        if not self._assigned or self.get("mode") != "AWG":
            raise ScpiError(-221, "nothing is assigned to play")
        if self._state == _STOPPED:
            self._lagging_steps = ["END"] * self.stale_ends + ["1"]
            self._advance(compile_programme(self.lists, self._assigned), Position(1))

    def _trigger(self, source: str = "ATR") -> None:
        if self._waiting and self._waiting[0] == _TRIGGERS.parse(source):
            self._waiting[1](triggered=True)

    def _advance(self, programme: list[Instruction], position: Position, *, triggered: bool = False) -> None:
        """Play until the end, a loop without end, or a wait that no trigger ends."""
        self._step, self._waiting = str(position.step), None
        master = self.master if self._hears_master() else None
        course = Course(programme, position, self.waits_each_repeat)
        played = course.follow(master, self.get("sample_rate_hz"), triggered=triggered)

        def arrive() -> None:
            self._step, self._endless = str(course.position.step or "END"), course.loop
            if course.wait:
                self._state, self._waiting = _WAITING, (course.wait, partial(self._advance, programme, course.position))

        self._state = _RUNNING
        if played:
            self._play(played, arrive)
        else:
            arrive()

    def _hears_master(self) -> bool:
        return bool(self.get("trigger_source") == "EXT" and 0 < self.get("trigger_level_v") < TRIGGER_V)

    def _listen_for_master(self) -> None:
        """A pause ends on the master's clock, which is looked at whenever someone asks how far the sequence is."""
        if self._waiting and self.master:
            self._waiting[1]()

    def _play(self, played: list[Passage], arrive: Callable[[], None]) -> None:
        play = self._plays

        def finish(work: asyncio.Future[Callable[[], None]]) -> None:
            error = work.exception()
            if play != self._plays:
                return
            if error:
                self._stop()
                self.report(error if isinstance(error, ScpiError) else ScpiError(-300, f"the atoms: {error}"))
            else:
                work.result()()
                arrive()

        outputs = Outputs(self.get("sample_rate_hz"), (self._channel(1), self._channel(2)))
        self._in_background(self._listener(played, outputs)).add_done_callback(finish)

    def _in_background(self, work: Callable[[], Callable[[], None]]) -> asyncio.Future[Callable[[], None]]:
        future: Future[Callable[[], None]] = Future()

        def run() -> None:
            try:
                with self._busy:
                    future.set_result(work())
            except Exception as error:
                future.set_exception(error)

        # An executor would make the process wait at its exit for atoms that may take minutes.
        threading.Thread(target=run, name="atoms", daemon=True).start()
        return asyncio.wrap_future(future)

    def _channel(self, number: int) -> Channel:
        markers = round(16 - self.get("bits", number))
        levels = [(self.get("low_v", number, marker), self.get("high_v", number, marker)) for marker in (1, 2)]
        # An AC path is taken to pass nothing of a pulse's envelope.
        passes = self.get("path", number).startswith("DC")
        return Channel(
            self.get("output", number) and not self.get("muted"),
            passes * _DAC_GAINS[self.get("dac_mode", number)] * self.get("vpp", number) / 2,
            passes * self.get("offset_v", number),
            tuple(level if marker < markers else (0, 0) for marker, level in enumerate(levels)),
        )
