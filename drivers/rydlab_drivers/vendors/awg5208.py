"""Tektronix AWG5208 with the sequencer option."""

import math
import time
from typing import Literal

import numpy as np

from rydlab_drivers.errors import InstrumentFault, LimitError
from rydlab_drivers.links.recovery import persist
from rydlab_drivers.links.scpi import ScpiInstrument
from rydlab_drivers.playable import require_playable
from rydlab_drivers.roles import AwgLimits, Playback
from rydlab_drivers.settings import Setting, require_between
from rydlab_sequences import InputError
from rydlab_sequences.iq import Modulation, Renderer

from .awg5208_memory import BLOCK, STEPS_PER_POINT, AwgMemory, require_room, steps_per_shot

_CLOCK_SOURCES = {"internal": "INT", "external": "EFIX"}
_BITS_WITH_TWO_MARKERS = 14
_TRIGGER_NS = 50
# The instrument confirms this often during an upload, so that the timeout need not grow with the block.
_BYTES_PER_CONFIRMATION = 2_000_000
_MESSAGES_PER_CONFIRMATION = 200
# For this long after a start, the step register may still show the end of the block before.
_STEP_LAG_S = 1.0


class Awg5208(ScpiInstrument):
    """Plays I on one channel and Q on another. It takes over the instrument's waveform and sequence lists."""

    models = ("AWG5208",)
    plays_any_pulses = True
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
        max_points: int | None = None,
        timeout_s: float = 5.0,
        load_timeout_s: float = 120.0,
        visalib: str | None = None,
    ) -> None:
        require_between(f"{name}: i_channel", i_channel, 1, 8, whole=True)
        require_between(f"{name}: q_channel", q_channel, 1, 8, whole=True)
        require_between(f"{name}: load_timeout_s", load_timeout_s, 0.001, 3600)
        if max_points is not None:
            require_between(f"{name}: max_points", max_points, 1, 10**6, whole=True)
        if i_channel == q_channel:
            raise InputError(f"{name}: i_channel and q_channel are both {i_channel}")
        if reference not in _CLOCK_SOURCES:
            raise InputError(f"{name}: reference = {reference!r} is neither 'internal' nor 'external'")
        self._channels, self._reference, self._load_timeout_s = (i_channel, q_channel), reference, load_timeout_s
        self._memory: AwgMemory | None = None
        self._max_points = max_points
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
        fitting = self._max_steps // STEPS_PER_POINT
        return AwgLimits(min(fitting, self._max_points or fitting), self._max_repeats, 1 / self.sample_rate_gsps())

    def check(self, playback: Playback) -> None:
        self._check_options()
        if (plays := playback.shots + playback.extra_triggers) > self._max_repeats:
            raise LimitError(
                f"{self.name} repeats a shot at most {self._max_repeats} times, not {plays}",
                value=plays,
                nearest=self._max_repeats,
            )
        pulses, renderer = playback.pulses, self._renderer()
        require_playable(self.name, playback, renderer, self._modulation(playback))
        if points := min(pulses.points, self.limits.max_points):
            silent_samples = renderer.stored_silence(pulses, steps_per_shot(self._max_steps, points))
            fullest_block = np.sort(silent_samples)[-max(1, points // pulses.sets) :]
            require_room(self.name, float(fullest_block.sum()) * pulses.sets, points)

    def load(self, playback: Playback) -> None:
        self.check(playback)
        if not 0 < (points := playback.pulses.points) <= (most := self.limits.max_points):
            raise LimitError(f"{self.name} holds 1 to {most} points, not {points}", value=points, nearest=most)
        self._stop()
        renderer, modulation = self._renderer(), self._modulation(playback)
        memory, self._memory = self._memory, None
        if memory is None or (memory.renderer, memory.modulation) != (renderer, modulation):
            memory = AwgMemory(self.name, renderer, modulation, self._max_steps)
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

    def _renderer(self) -> Renderer:
        rate = self.sample_rate_gsps()
        lengths_ns = (self.gate_margin_ns(), self.prepare_ns(), self.ramp_ns(), _TRIGGER_NS)
        margin, prepare, ramp, trigger = (math.ceil(length * rate - 1e-6) for length in lengths_ns)
        return Renderer(
            rate * 1000, margin, prepare, ramp, trigger, self._min_length, self._granularity, self._max_repeats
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
