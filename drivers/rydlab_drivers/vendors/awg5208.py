"""Tektronix AWG5208 with the sequencer option."""

import math
import time
from collections.abc import Iterable
from typing import Literal

import numpy as np

from rydlab_drivers.errors import InstrumentFault, LimitError
from rydlab_drivers.links.recovery import persist
from rydlab_drivers.links.scpi import ScpiInstrument
from rydlab_drivers.playable import require_playable
from rydlab_drivers.rhythm import Playhead
from rydlab_drivers.roles import AwgLimits, Playback
from rydlab_drivers.settings import Setting, require_between
from rydlab_sequences.iq import Modulation, Renderer

from .awg5208_memory import BLOCK, STEPS_PER_POINT, AwgMemory, require_room, steps_per_shot
from .awg5208_panel import Wiring

_STOPPED, _WAITING = 0, 1
_TRIGGER_NS = 50
# The instrument confirms this often during an upload, so that the timeout need not grow with the block.
_BYTES_PER_CONFIRMATION = 2_000_000
_MESSAGES_PER_CONFIRMATION = 200
# For this long after a start, the step register may still show the end of the block before.
_STEP_LAG_S = 1.0


class Awg5208(ScpiInstrument):
    """Plays I on one channel and Q on another. Of the instrument's waveforms and sequences, it deletes only its own.

    Args:
        name, address: Its name in the station, and its VISA address.
        timeout_s, visalib: The seconds to wait for a reply, and pyvisa's backend, such as "@py".
        full_scale_rabi_mhz: At the atoms, for full-scale I and Q, which is `amplitude_vpp` on both channels.
        sample_rate_gsps: Every stated wait must be a whole number of samples.
        i_channel, q_channel, amplitude_vpp: The two outputs, and their full scale in volts from peak to peak.
        iq_gain_ratio, iq_skew_deg: Correct a modulator that makes I·cos(ωt) − ratio·Q·sin(ωt + skew).
        i_offset_v, q_offset_v: Added at the outputs, to null carrier leakage.
        multiplier_exponent: The Rabi frequency grows as this power of the amplitude.
        marker_high_v, gate_margin_ns: The markers' level, and how long the gate is open before and after a pulse.
        prepare_ns, ramp_ns: The lengths of the markers that prepare and ionise the atoms.
        reference: "external" locks the clock to 10 MHz.
        trigger_level_v, trigger_slope, trigger_ohm: Of trigger input A, for a master.
        max_points, load_timeout_s: The most points in a block, and the seconds to wait while one loads.

    Raises `LimitError` for a setting out of range, and `InstrumentFault` if the instrument does not answer.
    """

    models = ("AWG5208",)
    plays_any_pulses = follows_triggers = True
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
        trigger_level_v: float = 1.4,
        trigger_slope: Literal["rising", "falling"] = "rising",
        trigger_ohm: int = 1000,
        max_points: int | None = None,
        timeout_s: float = 5.0,
        load_timeout_s: float = 120.0,
        visalib: str | None = None,
    ) -> None:
        self._wiring = Wiring(i_channel, q_channel, reference, trigger_level_v, trigger_slope, trigger_ohm)
        self._wiring.check(name)
        require_between(f"{name}: load_timeout_s", load_timeout_s, 0.001, 3600)
        if max_points is not None:
            require_between(f"{name}: max_points", max_points, 1, 10**6, whole=True)
        self._channels, self._load_timeout_s = (i_channel, q_channel), load_timeout_s
        self._memory: AwgMemory | None = None
        self._max_points = max_points
        self._lag_s = self._end_counts_from = 0.0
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
        self.metadata.update(vars(self._wiring))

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
            memory = AwgMemory(self.name, renderer, modulation, self._max_steps, self.ask)
        rhythm, is_external = memory.rhythm(playback), playback.timing.trigger == "external"
        with self._patience(self._load_timeout_s):
            self._configure(is_external=is_external)
            self._upload(memory.shot_messages(rhythm, points))
            self._playhead = Playhead(rhythm, memory.room)
            self._load_part(memory)
        self._memory, self._lag_s = memory, _STEP_LAG_S if is_external else min(playback.duration_s, _STEP_LAG_S)

    def start(self) -> None:
        self._play_part(is_new=self._memory is not None and self._playhead.rewind())

    def is_done(self) -> bool:
        """A block with more steps than the sequencer holds is played in parts, and this call loads the next."""
        # The run state stays "running" after the last step, so the step tells the end.
        asked_at = time.monotonic()
        if (step := self._step()) != "END":
            self._end_counts_from = asked_at
            self._playhead.reach(step)
        elif asked_at >= self._end_counts_from:
            self.raise_errors("during the block")
            if not self._playhead.advance():
                return True
            # Loading switches the outputs on again, which would hide that someone had switched one off.
            if changed := self.differences():
                raise InstrumentFault(f"{self.name} was changed during the block: {'; '.join(changed)}")
            self._play_part(is_new=True)
        if self.ask_as(int, "AWGC:RST?") == _STOPPED:
            self.raise_errors("during the block")
            raise InstrumentFault(f"{self.name} stopped before the end of the block")
        return False

    def cycles_played(self) -> int:
        """The master's triggers that this block had followed at the last `is_done`."""
        return self._playhead.cycles

    def is_waiting(self) -> bool:
        """Whether shots of this block are still waiting for the master."""
        return self.ask_as(int, "AWGC:RST?") == _WAITING and self._step() != "END"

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

    def _step(self) -> str:
        return self.ask(f"SOUR{self._channels[0]}:SCST?").strip('"').upper()

    def _configure(self, *, is_external: bool) -> None:
        offsets_v = (self.i_offset_v(), self.q_offset_v())
        self._wiring.set_clock(self._panel, self.sample_rate_gsps())
        self._wiring.set_levels(self._panel, self.amplitude_vpp(), offsets_v, self.marker_high_v())
        if is_external:
            self._wiring.set_trigger_input(self._panel)

    def _play_part(self, *, is_new: bool) -> None:
        self._stop()
        with self._patience(self._load_timeout_s):
            if is_new and self._memory:
                self._load_part(self._memory)
            # Asked after the upload, during which another thread may have switched the outputs off.
            if self._memory is None:
                raise InstrumentFault(f"{self.name} holds no block: load one first")
            self.apply({f"OUTP{channel}:STAT": 1 for channel in self._channels} | {"OUTP:OFF": 0})
            self.write("AWGC:RUN")
        self._end_counts_from = time.monotonic() + self._lag_s

    def _upload(self, messages: Iterable[bytes]) -> None:
        size = count = 0
        for message in messages:
            with self._exchange("uploading a block"):
                self._send(message)
            size, count = size + len(message), count + 1
            if size >= _BYTES_PER_CONFIRMATION or count >= _MESSAGES_PER_CONFIRMATION:
                self.confirm("during an upload")
                size = count = 0
        self.confirm("after an upload")

    def _load_part(self, memory: AwgMemory) -> None:
        self._upload(memory.step_messages(self._playhead.part))
        for track, channel in enumerate(self._channels, 1):
            self.write(f'SOUR{channel}:CASS:SEQ "{BLOCK}",{track}')
            self._panel.confirm({f"SOUR{channel}:CASS": BLOCK})
