"""Tektronix AWG5208 with the sequencer option."""

import math
import time
from typing import Literal

import numpy as np

from rydlab_drivers.errors import InstrumentFault, LimitError
from rydlab_drivers.links.recovery import persist
from rydlab_drivers.links.scpi import ScpiInstrument
from rydlab_drivers.roles import AwgLimits, Playback
from rydlab_drivers.settings import Setting, require_between
from rydlab_sequences import InputError, PulseShape
from rydlab_sequences.iq import Modulation, Renderer

from .awg5208_memory import BLOCK, STEPS_PER_POINT, AwgMemory

_CLOCK_SOURCES = {"internal": "INT", "external": "EFIX"}
_BITS_WITH_TWO_MARKERS = 14
_TRIGGER_NS = 50
_LONGEST_PULSE = 1_000_000
_CLOCK_TOLERANCE = 1e-4
# The instrument confirms this often during an upload, so that the timeout need not grow with the block.
_BYTES_PER_CONFIRMATION = 2_000_000
_MESSAGES_PER_CONFIRMATION = 200
# For this long after a start, the step register may still show the end of the block before.
_STEP_LAG_S = 1.0


class Awg5208(ScpiInstrument):
    """Plays I on one channel and Q on another. It takes over the instrument's waveform and sequence lists."""

    models = ("AWG5208",)
    queries_per_message = 20
    unverified = ("the samples and steps in its memory are not read back after their upload",)

    def __init__(
        self,
        name: str,
        address: str,
        *,
        full_scale_rabi_mhz: float,
        sample_rate_gsps: float = 1.0,
        i_channel: int = 1,
        q_channel: int = 2,
        amplitude_vpp: float = 0.5,
        iq_gain_ratio: float = 1.0,
        iq_skew_deg: float = 0.0,
        i_offset_v: float = 0.0,
        q_offset_v: float = 0.0,
        multiplier_exponent: float = 1.0,
        marker_high_v: float = 1.5,
        gate_margin_ns: float = 10.0,
        prepare_ns: float = 1000.0,
        ramp_ns: float = 1000.0,
        reference: Literal["internal", "external"] = "internal",
        timeout_s: float = 5.0,
        load_timeout_s: float = 120.0,
        visalib: str | None = None,
    ) -> None:
        require_between(f"{name}: i_channel", i_channel, 1, 8, whole=True)
        require_between(f"{name}: q_channel", q_channel, 1, 8, whole=True)
        require_between(f"{name}: load_timeout_s", load_timeout_s, 0.001, 3600)
        if i_channel == q_channel:
            raise InputError(f"{name}: i_channel and q_channel are both {i_channel}")
        if reference not in _CLOCK_SOURCES:
            raise InputError(f"{name}: reference = {reference!r} is neither 'internal' nor 'external'")
        self._channels, self._reference, self._load_timeout_s = (i_channel, q_channel), reference, load_timeout_s
        self._memory: AwgMemory | None = None
        self._duration_s = self._end_counts_from = 0.0
        settings = {
            "full_scale_rabi_mhz": Setting(full_scale_rabi_mhz, 1e-6, 1e6),
            "sample_rate_gsps": Setting(sample_rate_gsps, 0.001, 5),
            "amplitude_vpp": Setting(amplitude_vpp, 0.025, 1.5),
            "iq_gain_ratio": Setting(iq_gain_ratio, 0.5, 2),
            "iq_skew_deg": Setting(iq_skew_deg, -45, 45),
            "i_offset_v": Setting(i_offset_v, -0.25, 0.25),
            "q_offset_v": Setting(q_offset_v, -0.25, 0.25),
            "multiplier_exponent": Setting(multiplier_exponent, 0.1, 12),
            "marker_high_v": Setting(marker_high_v, 0.2, 1.75),
            "gate_margin_ns": Setting(gate_margin_ns, 0, 10_000),
            "prepare_ns": Setting(prepare_ns, 1, 100_000),
            "ramp_ns": Setting(ramp_ns, 1, 100_000),
        }
        super().__init__(name, address, timeout_s=timeout_s, visalib=visalib, settings=settings)
        self.metadata.update(i_channel=i_channel, q_channel=q_channel, reference=reference)

    @property
    def limits(self) -> AwgLimits:
        return AwgLimits(max_points=self._max_steps // STEPS_PER_POINT, max_shots=self._max_repeats)

    def check(self, playback: Playback) -> None:
        self._check_options()
        if (plays := playback.shots + playback.extra_triggers) > self._max_repeats:
            raise LimitError(
                f"{self.name} repeats a shot at most {self._max_repeats} times, not {plays}",
                value=plays,
                nearest=self._max_repeats,
            )
        renderer = self._renderer(playback.trains.shape)
        self._check_delays(playback, renderer)
        self._check_periods(playback, renderer)
        most_mhz = self._modulation(playback).max_rabi_mhz * (1 + 1e-9)
        if (peak_mhz := renderer.peak_mhz(playback.trains, most_mhz)) > most_mhz:
            rabi_mhz = float(np.abs(playback.trains.rabi_mhz).max())
            nearest = _rounded_down(rabi_mhz * most_mhz / peak_mhz)
            raise LimitError(
                f"{self.name}: at rabi_mhz = {rabi_mhz:g} the pulses, added where they overlap, peak at "
                f"{peak_mhz:.4g} MHz, but full scale gives {most_mhz:.4g} MHz. Drive at {nearest:g} MHz or less, "
                "or raise the source's power and calibrate full_scale_rabi_mhz again",
                value=rabi_mhz,
                nearest=nearest,
            )

    def load(self, playback: Playback) -> None:
        self.check(playback)
        if not 0 < (points := playback.trains.points) <= (most := self.limits.max_points):
            raise LimitError(f"{self.name} holds 1 to {most} points, not {points}", value=points, nearest=most)
        self._stop()
        renderer, modulation = self._renderer(playback.trains.shape), self._modulation(playback)
        memory, self._memory = self._memory, None
        if memory is None or (memory.renderer, memory.modulation) != (renderer, modulation):
            memory = AwgMemory(renderer, modulation, self._max_steps)
        with self._patience(self._load_timeout_s):
            self._configure()
            self._upload(memory, playback)
            self._assign()
        self._memory, self._duration_s = memory, playback.duration_s

    def start(self) -> None:
        if self._memory is None:
            raise InstrumentFault(f"{self.name} holds no block: load one first")
        self._stop()
        self.apply({f"OUTP{channel}:STAT": 1 for channel in self._channels} | {"OUTP:OFF": 0})
        with self._patience(self._load_timeout_s):
            self.write("AWGC:RUN")
        self._end_counts_from = time.monotonic() + min(self._duration_s, _STEP_LAG_S)

    def is_done(self) -> bool:
        # The run state stays "running" after the last step, so the step tells the end.
        asked_at = time.monotonic()
        if self.ask(f"SOUR{self._channels[0]}:SCST?").strip('"').upper() != "END":
            self._end_counts_from = asked_at
        elif asked_at >= self._end_counts_from:
            self.raise_errors("during the block")
            return True
        if self.ask_as(int, "AWGC:RST?") == 0:
            self.raise_errors("during the block")
            raise InstrumentFault(f"{self.name} stopped before the end of the block")
        return False

    def read_back(self) -> list[str]:
        return self.differences()

    def switch_off(self) -> None:
        def silence() -> None:
            self.apply({f"OUTP{channel}:STAT": 0 for channel in self._channels})
            self._stop()

        self._memory = None
        persist(silence)

    def is_off(self) -> bool:
        queries = ["AWGC:RST?", *(f"OUTP{channel}:STAT?" for channel in self._channels)]
        return persist(lambda: not any(self.ask_as(int, query) for query in queries))

    def _handshake(self) -> None:
        self._memory = None
        super()._handshake()
        self._options = {option.strip(' "') for option in self._query("*OPT?").split(",")}
        if "SEQ" not in self._options:
            raise LimitError(f"{self.name} lacks the sequencer, option SEQ; it has {', '.join(sorted(self._options))}")
        self._min_length, self._granularity, self._max_steps, self._max_repeats = (
            int(float(self._query(query)))
            for query in ("WLIS:WAV:LMIN?", "WLIS:WAV:GRAN?", "SLIS:SEQ:STEP:MAX?", "SLIS:SEQ:STEP:RCO:MAX?")
        )

    def _renderer(self, shape: PulseShape) -> Renderer:
        rate = self.sample_rate_gsps()
        lengths_ns = (self.gate_margin_ns(), self.prepare_ns(), self.ramp_ns(), _TRIGGER_NS)
        margin, prepare, ramp, trigger = (math.ceil(length * rate - 1e-6) for length in lengths_ns)
        return Renderer(
            shape, rate * 1000, margin, prepare, ramp, trigger, self._min_length, self._granularity, self._max_repeats
        )

    def _modulation(self, playback: Playback) -> Modulation:
        return Modulation(
            self.full_scale_rabi_mhz(),
            self.iq_gain_ratio(),
            self.iq_skew_deg(),
            playback.multiplier,
            self.multiplier_exponent(),
        )

    def _check_options(self) -> None:
        for key, option, most in (("sample_rate_gsps", "50", 2.5), ("amplitude_vpp", "DC", 0.75)):
            if (value := self.parameters[key]()) > most and option not in self._options:
                raise LimitError(
                    f"{self.name}: {key} = {value:g} needs option {option}; without it the limit is {most:g}",
                    value=value,
                    nearest=most,
                )

    def _check_delays(self, playback: Playback, renderer: Renderer) -> None:
        rate = renderer.samples_per_us
        duration_ns = playback.trains.shape.duration_ns
        if not 1 - _CLOCK_TOLERANCE <= (samples := duration_ns * rate / 1000) <= _LONGEST_PULSE:
            raise LimitError(
                f"{self.name}: a pulse of {duration_ns:g} ns is {samples:g} samples, not 1 to {_LONGEST_PULSE}",
                value=duration_ns,
                nearest=min(max(samples, 1), _LONGEST_PULSE) * 1000 / rate,
            )
        delays = playback.trains.delays_us
        if (unplayable := delays[np.abs(delays * rate - np.rint(delays * rate)) > _CLOCK_TOLERANCE]).size:
            delay = float(unplayable[0])
            nearest = round(delay * rate) / rate
            raise LimitError(
                f"{self.name} cannot play a delay of {delay:.10g} µs: its samples are {1000 / rate:.6g} ns apart. "
                f"The nearest delay is {nearest:.10g} µs",
                value=delay,
                nearest=nearest,
            )

    def _check_periods(self, playback: Playback, renderer: Renderer) -> None:
        rate, timing, trains = renderer.samples_per_us, playback.timing, playback.trains
        periods = np.ceil(timing.periods_us(trains.durations_us) * rate - 1e-6)
        if (periods < renderer.min_length).any():
            shortest_us = renderer.min_length / rate
            raise LimitError(
                f"{self.name} cannot play a shot shorter than {shortest_us:g} µs, but shot_us = {timing.shot_us:g}",
                value=timing.shot_us,
                nearest=shortest_us,
            )
        around = renderer.lead + renderer.tail
        if (periods < renderer.starts(trains)[:, -1] + len(renderer.envelope) + around).any():
            needed_us = (around + 1) / rate
            raise LimitError(
                f"{self.name} needs {needed_us:g} µs between pulse trains for prepare_ns and ramp_ns, "
                f"but dead_time_us = {timing.dead_time_us:g}",
                value=timing.dead_time_us,
                nearest=needed_us,
            )

    def _stop(self) -> None:
        self.write("AWGC:STOP")

    def _configure(self) -> None:
        self.apply({"INST:MODE": "AWG", "INST:COUP:SOUR": "NONE", "CLOC:SOUR": _CLOCK_SOURCES[self._reference]})
        self.apply({"CLOC:SRAT": round(self.sample_rate_gsps() * 1e9)}, tolerance=1)
        for channel, offset_v in zip(self._channels, (self.i_offset_v(), self.q_offset_v()), strict=True):
            source = f"SOUR{channel}"
            self.apply({f"OUTP{channel}:PATH": "DCHB", f"{source}:DMOD": "NRZ", f"{source}:DDR": 0})
            # The lab may have set these to make up for its cables.
            self._panel.keep([f"{source}:SKEW", f"{source}:MARK1:DEL", f"{source}:MARK2:DEL"])
            levels = {f"{source}:VOLT": self.amplitude_vpp(), f"{source}:VOLT:LEV:IMM:OFFS": offset_v}
            for marker in (1, 2):
                levels |= {
                    f"{source}:MARK{marker}:VOLT:LOW": 0,
                    f"{source}:MARK{marker}:VOLT:HIGH": self.marker_high_v(),
                }
            self.apply({f"{source}:DAC:RES": _BITS_WITH_TWO_MARKERS} | levels, tolerance=0.001)

    def _upload(self, memory: AwgMemory, playback: Playback) -> None:
        size = count = 0
        for message in memory.messages(playback):
            with self._exchange("uploading a block"):
                self._send(message)
            size, count = size + len(message), count + 1
            if size >= _BYTES_PER_CONFIRMATION or count >= _MESSAGES_PER_CONFIRMATION:
                self.confirm("during an upload")
                size = count = 0
        self.confirm("after an upload")

    def _assign(self) -> None:
        for track, channel in enumerate(self._channels, 1):
            self.write(f'SOUR{channel}:CASS:SEQ "{BLOCK}",{track}')
            self._panel.confirm({f"SOUR{channel}:CASS": BLOCK})


def _rounded_down(value: float) -> float:
    """To four significant digits, so that the offer is within the limit as printed."""
    scale = 10.0 ** (3 - math.floor(math.log10(value)))
    return math.floor(value * scale) / scale
