"""A Tektronix 5 Series oscilloscope's commands. The ion detector is wired to channel 1, the trigger to channel 2."""

from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .ions import Ions
from .scan import Triggers
from .scpi import ScpiDevice
from .scpi_values import Choice, Number, ScpiError, Switch, choose

ION_V, ION_NS = -0.05, 2.0
"""An ion's pulse is a triangle of this height, and of this width at half of it."""
_NOISE_V = 0.0005
_MEMORY_SAMPLES = 62_500_000
_LEVELS_PER_DIVISION = 6400
_SAMPLE_RATES_HZ = np.array([6.25e9, 3.125e9, 1.5625e9, *np.outer(10.0 ** np.arange(3, 10), [1.25, 0.625, 0.25]).flat])
_COMMAND_ERROR = 32
_SWITCHED_ON = datetime(2024, 1, 1, 23, 59, 59)


class _Clamped(Number):
    """A value out of range becomes the nearest valid one, without an error."""

    def parse(self, text: str) -> float:
        return min(max(Number(0, -np.inf, np.inf).parse(text), self.low), self.high)


class _SampleRate(_Clamped):
    def parse(self, text: str) -> float:
        return float(_SAMPLE_RATES_HZ[np.abs(_SAMPLE_RATES_HZ - super().parse(text)).argmin()])


class _Channel(Choice):
    def __init__(self) -> None:
        super().__init__(*(f"CH{number}" for number in range(1, 5)))


class MsoEmulator(ScpiDevice):
    """It acquires only single sequences in FastFrame mode, and sends only 16-bit samples.

    Like the instrument, it puts headers on its replies until told not to, and leaves *OPC? unanswered while armed.
    """

    def __init__(self) -> None:
        super().__init__("TEKTRONIX,MSO54,EMULATED,CF:91.1CT FV:2.0.3")
        self.on_start: Callable[[], None] = lambda: None
        self.blocks_per_frame = False
        """Whether CURVe? sends a binary block for each frame, or one for all."""
        self._lost: list[int] = []
        self._extra: list[int] = []
        self._clock_ns = 0.0
        self._noise = np.random.default_rng(0)
        self.reset()
        for key, header, kind in (
            ("headers", "HEADer", Switch(True)),
            ("stop_after", "ACQuire:STOPAfter", Choice("RUNSTop", "SEQuence")),
            ("rate_hz", "HORizontal:MODe:SAMPLERate", _SampleRate(6.25e9, 1, 6.25e9)),
            ("samples", "HORizontal:MODe:RECOrdlength", _Clamped(1250, 1000, _MEMORY_SAMPLES)),
            ("delayed", "HORizontal:DELay:MODe", Switch()),
            ("delay_s", "HORizontal:DELay:TIMe", _Clamped(0, -10, 5000)),
            ("fast_frame", "HORizontal:FASTframe:STATE", Switch()),
            ("frames", "HORizontal:FASTframe:COUNt", _Clamped(2, 1, 10**6)),
            ("trigger", "TRIGger:A:EDGE:SOUrce", _Channel()),
            ("slope", "TRIGger:A:EDGE:SLOpe", Choice("RISe", "FALL", "EITher")),
            ("level_v", "TRIGger:A:LEVel:CH#4", _Clamped(0, -5, 5)),
            ("scale_v", "CH#4:SCAle", _Clamped(0.1, 5e-4, 10)),
            ("offset_v", "CH#4:OFFSet", _Clamped(0, -10, 10)),
            ("inverted", "CH#4:INVert", Switch()),
            ("ohm", "CH#4:TERmination", _Clamped(1e6, 50, 1e6)),
            ("source", "DATa:SOUrce", _Channel()),
            ("encoding", "DATa:ENCdg", Choice("RIBinary", "SRIbinary", "ASCIi")),
            ("width", "DATa:WIDth", _Clamped(1, 1, 2)),
            ("first_sample", "DATa:STARt", _Clamped(1, 1, _MEMORY_SAMPLES)),
            ("last_sample", "DATa:STOP", _Clamped(1250, 1, _MEMORY_SAMPLES)),
            ("first_frame", "DATa:FRAMESTARt", _Clamped(1, 1, 10**6)),
            ("last_frame", "DATa:FRAMESTOP", _Clamped(1, 1, 10**6)),
        ):
            self.setting(key, header, kind)
        for header, idle in _WITHOUT_EFFECT.items():
            self.setting(header, header, idle)
        self.on("*ESE?", lambda: 0)
        self.on("*ESR?", self._event_status)
        self.on("ALLEv?", self._events)
        self.on("ACQuire:STATE", self._set_state)
        self.on("ACQuire:STATE?", lambda: int(self._is_running))
        self.on("ACQuire:NUMFRAMESACQuired?", lambda: len(self._stamps_ns))
        self.on("TRIGger:STATE?", lambda: "READY" if self._is_running else "SAVE")
        self.on("HORizontal:FASTframe:MAXFRames?", lambda: int(_MEMORY_SAMPLES // self.get("samples")))
        self.on("HORizontal:FASTframe:TIMEStamp:ALL?", self._stamps)
        self.on("CURVe?", self._curve)
        for name in ("YMUlt", "YOFf", "YZEro", "XINcr", "XZEro", "PT_Off"):
            self.on(f"WFMOutpre:{name}?", partial(self._preamble, name))

    def reset(self) -> None:
        super().reset()
        self._is_running = False
        self._readable: list[str] = []
        self._stamps_ns: list[float] = []
        self._traces_v: list[NDArray[np.float32]] = []

    def lose_trigger(self, *, after_frames: int = 0) -> None:
        """Drop one trigger, once a sequence has this many frames."""
        self._lost.append(after_frames)

    def add_trigger(self, *, after_frames: int = 1) -> None:
        """Take one stray trigger, half way to the next shot, once a sequence has this many frames."""
        self._extra.append(after_frames)

    @property
    def trigger_input(self) -> tuple[float, bool]:
        """The level in volts, and whether it listens for rising edges."""
        return self.get("level_v", 2), self.get("slope") != "FALL"

    def execute(self, header: str, text: str, block: bytes | None) -> str | None:
        if header.upper() == "*OPC?" and self._is_running and self.get("stop_after") == "SEQ":
            return None
        reply = super().execute(header, text, block)
        return f":{header[:-1].upper()} {reply}" if reply and self.get("headers") and header[0] != "*" else reply

    def receive(self, patterns: list[Triggers], duration_ns: float, ions: Ions) -> None:
        started_ns, self._clock_ns = self._clock_ns, self._clock_ns + duration_ns
        if not (self._is_running and self.get("fast_frame") and self.get("trigger") == "CH2"):
            return
        frames: list[tuple[float, int, float]] = []
        for triggers in patterns:
            for index in range(min(triggers.total, int(self.get("frames")) + len(self._lost))):
                taken, slot = len(self._stamps_ns) + len(frames), index % len(triggers.offsets)
                if taken in self._extra:
                    self._extra.remove(taken)
                    frames.append((started_ns + triggers.time(index) - triggers.period / 2, -1, 0.0))
                if taken in self._lost:
                    self._lost.remove(taken)
                else:
                    frames.append((started_ns + triggers.time(index), triggers.shots[slot], triggers.ramp_delays[slot]))
        if frames := frames[: int(self.get("frames")) - len(self._stamps_ns)]:
            times_ns, shots, delays_ns = (np.array(column) for column in zip(*frames, strict=True))
            self._traces_v.append(self._record(shots, delays_ns, ions))
            self._stamps_ns += times_ns.tolist()
        self._is_running = len(self._stamps_ns) < self.get("frames") or self.get("stop_after") != "SEQ"

    def _record(self, shots: NDArray[np.intp], delays_ns: NDArray[np.float64], ions: Ions) -> NDArray[np.float32]:
        samples, sample_ns = int(self.get("samples")), 1e9 / self.get("rate_hz")
        start_ns = -self._preamble("PT_Off") * sample_ns
        volts = _NOISE_V * self._noise.standard_normal((len(shots), samples), dtype=np.float32)
        if len(lit := np.flatnonzero(shots >= 0)):
            tags = ions.tags(shots[lit], delays_ns[lit], (start_ns, start_ns + samples * sample_ns))
            centres, reach = (tags.arrival_ns[:, None] - start_ns) / sample_ns, int(ION_NS / sample_ns) + 1
            near = np.rint(centres).astype(int) + np.arange(-reach, reach + 1)
            pulses_v = (
                ION_V * (1 - np.abs(near - centres) * sample_ns / ION_NS).clip(0) * (near >= 0) * (near < samples)
            )
            np.add.at(volts, (np.repeat(lit, tags.ions)[:, None], near.clip(0, samples - 1)), pulses_v)
        # Unterminated, the cable doubles the pulse.
        return volts * (-1 if self.get("inverted", 1) else 1) * (1 if self.get("ohm", 1) == 50 else 2)

    def _set_state(self, text: str) -> None:
        word = choose(text, "RUN", "STOP")
        self._is_running = word == "RUN" if word else Switch().parse(text)
        if self._is_running:
            self._stamps_ns, self._traces_v = [], []
            self.on_start()

    def _preamble(self, name: str) -> float:
        channel, sample_s = int(self.get("source")[2:]), 1 / self.get("rate_hz")
        centre = round(self.get("delay_s") * self.get("delayed") / sample_s)
        values = {"YMUlt": self.get("scale_v", channel) / _LEVELS_PER_DIVISION, "YZEro": self.get("offset_v", channel)}
        return float((values | {"XINcr": sample_s, "PT_Off": self.get("samples") // 2 - centre}).get(name, 0))

    def _curve(self) -> str:
        if not self._traces_v or self.get("width") != 2 or self.get("encoding") == "ASCI":
            raise ScpiError(-221, "no waveform in this format")
        frames, samples = (
            slice(int(self.get(f"first_{x}")) - 1, int(self.get(f"last_{x}"))) for x in ("frame", "sample")
        )
        volts = np.concatenate(self._traces_v)[frames, samples] * (self.get("source") == "CH1")
        levels = np.rint((volts - self._preamble("YZEro")) / self._preamble("YMUlt")).clip(-32767, 32767)
        coded = levels.astype("<i2" if self.get("encoding") == "SRI" else ">i2")
        blocks = [part.tobytes().decode("latin-1") for part in (coded if self.blocks_per_frame else [coded])]
        return ";".join(f"#{len(str(len(block)))}{len(block)}{block}" for block in blocks)

    def _stamps(self) -> str:
        def stamp(frame: int, time_ns: float) -> str:
            seconds, rest_ns = divmod(round(time_ns), 10**9)
            return f'"{frame}: {_SWITCHED_ON + timedelta(seconds=seconds):%d.%m.%Y.%H:%M:%S}.{rest_ns:09d}000"'

        return ",".join(stamp(frame, time_ns) for frame, time_ns in enumerate(self._stamps_ns, 1))

    def _event_status(self) -> int:
        self._readable, self.errors = self.errors, []
        return _COMMAND_ERROR if self._readable else 0

    def _events(self) -> str:
        events, self._readable = self._readable, []
        return ",".join(event.lstrip("-") for event in events) or '0,"No events to report; queue empty"'


_WITHOUT_EFFECT: dict[str, Number | Choice | Switch] = {
    "VERBose": Switch(True),
    "DESE": _Clamped(255, 0, 255),
    "ACQuire:FASTAcq:STATE": Switch(),
    "ACQuire:MODe": Choice("SAMple", "PEAKdetect", "HIRes", "AVErage", "ENVelope"),
    "ACQuire:SEQuence:NUMSEQuence": _Clamped(1, 1, 10**4),
    "HORizontal:MODe": Choice("AUTO", "MANual"),
    "HORizontal:FASTframe:SUMFrame:STATE": Switch(),
    "TRIGger:A:MODe": Choice("AUTO", "NORMal"),
    "TRIGger:A:TYPe": Choice("EDGE", "WIDth", "RUNt"),
    "TRIGger:A:EDGE:COUPling": Choice("DC", "HFRej", "LFRej", "NOISErej"),
    "TRIGger:A:HOLDoff:BY": Choice("TIMe", "RANDom"),
    "TRIGger:A:HOLDoff:TIMe": _Clamped(0, 0, 10),
    "TRIGger:B:STATE": Switch(),
    "DISplay:GLObal:CH#4:STATE": Switch(),
    "CH#4:COUPling": Choice("DC", "AC"),
    "CH#4:POSition": _Clamped(0, -5, 5),
    "CH#4:DESKew": _Clamped(0, -125e-9, 125e-9),
}

KNOBS = [
    *("HEAD 1", "ACQ:STOPA RUNST", "ACQ:MOD PEAK", "HOR:MOD:SAMPLER 6.25E9", "HOR:MOD:RECO 2500", "HOR:DEL:TIM 1E-6"),
    *("HOR:FAST:STATE 0", "HOR:FAST:SUMF:STATE 1", "TRIG:A:MOD AUTO", "TRIG:A:EDGE:SOU CH3", "TRIG:A:EDGE:SLO FALL"),
    *("TRIG:A:LEV:CH2 1.9", "TRIG:A:HOLD:TIM 1E-3", "CH1:SCA 1", "CH1:OFFS 0.2", "CH1:INV 1", "CH1:TER 1E6"),
    *("CH1:COUP AC", "CH1:DESK 5E-8", "DAT:SOU CH3", "DAT:ENC RIB", "DAT:STOP 500"),
]
"""What another user may have left on it, or change during a run."""
