"""Tektronix 5 and 6 Series MSO in FastFrame mode: one trace for each shot. `detection.outcomes` finds the ions."""

import re
import time
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers.detection import Readout, Traces, check_triggers
from rydlab_drivers.detection.settings import gate_settings, gates_of, require_room, stated_errors
from rydlab_drivers.errors import InstrumentFault, LimitError
from rydlab_drivers.links.recovery import EMULATED_SERIAL
from rydlab_drivers.links.scpi import ScpiInstrument
from rydlab_drivers.roles import CounterLimits, CountRequest
from rydlab_drivers.settings import Setting, require_between

_SHORTEST_RECORD = 1000
_ERROR_BITS = 0b111100
_MOST_STALE_REPLIES = 5000
_DAY_S = 86_400
# Ten divisions span 64,000 of the 65,536 levels, so a sample beyond them is off the screen.
_SCREEN_EDGE = 32_000
_STAMP = re.compile(r"(\d\d):(\d\d):+(\d\d)\.([\d ]+)")
_PLAIN_REPLIES: dict[str, float | str] = {"HEAD": 0, "VERB": 0, "DESE": 255}
_SINGLE_SEQUENCE: dict[str, float | str] = {
    "ACQ:FASTA:STATE": 0,
    "ACQ:MOD": "SAM",
    "ACQ:STOPA": "SEQ",
    "ACQ:SEQ:NUMSEQ": 1,
    "HOR:MOD": "MAN",
    "HOR:DEL:MOD": 1,
}
_EDGE_TRIGGER: dict[str, float | str] = {
    # In automatic mode it would make up triggers while the master is silent.
    "TRIG:A:MOD": "NORM",
    "TRIG:A:TYP": "EDGE",
    "TRIG:A:EDGE:SLO": "RIS",
    "TRIG:A:EDGE:COUP": "DC",
    "TRIG:A:HOLD:BY": "TIM",
    "TRIG:A:HOLD:TIM": 0,
    "TRIG:B:STATE": 0,
}


class TektronixMso(ScpiInstrument):
    """Records the detector on `channel` for each rising edge through `trigger_level_v` on `trigger_channel`.

    Args:
        name, address: Its name in the station, and its VISA address.
        timeout_s, visalib: The seconds to wait for a reply, and pyvisa's backend, such as "@py".
        p_gate_delay_ns, s_gate_delay_ns, gate_width_ns: From the trigger to each gate's opening, and their width.
        ion_threshold_v, ion_area_v_ns: Give one, to search each trace for ions or to integrate it over the gates.
        ringing_ns, baseline_ns, bin_ns, spare_ions: As in `Readout`.
        volts_per_division, offset_v, termination_ohm: Of the signal. The screen spans ten divisions about the offset.
        start_ns, samples, sample_rate_gsps, max_frames: Each trace, from the trigger; and the most traces in a block.
        efficiency, s_to_p, p_to_s, dark_counts: Known flaws, which the analysis corrects; see `SimulatedCounter`.

    Raises `LimitError` for a setting out of range, and `InstrumentFault` if the instrument does not answer.
    """

    reports = "traces"
    queries_per_message = 12

    def __init__(
        self,
        name: str,
        address: str,
        *,
        p_gate_delay_ns: float,
        s_gate_delay_ns: float,
        gate_width_ns: float,
        ion_threshold_v: float | None = None,
        ringing_ns: float = 0.0,
        ion_area_v_ns: float | None = None,
        baseline_ns: tuple[float, float] | None = None,
        channel: int = 1,
        trigger_channel: int = 2,
        trigger_level_v: float = 0.5,
        volts_per_division: float = 0.05,
        offset_v: float = 0.0,
        termination_ohm: Literal[50, 1_000_000] = 50,
        sample_rate_gsps: float = 1.25,
        samples: int = _SHORTEST_RECORD,
        start_ns: float = 0.0,
        bin_ns: float = 20.0,
        spare_ions: int = 8,
        max_frames: int = 10_000,
        efficiency: float | None = None,
        s_to_p: float | None = None,
        p_to_s: float | None = None,
        dark_counts: float | None = None,
        timeout_s: float = 10.0,
        visalib: str | None = None,
    ) -> None:
        for key, number in (("channel", channel), ("trigger_channel", trigger_channel)):
            require_between(f"{name}: {key}", number, 1, 8, whole=True)
        require_between(f"{name}: sample_rate_gsps", sample_rate_gsps, 1e-6, 50)
        require_between(f"{name}: samples", samples, _SHORTEST_RECORD, 10**6, whole=True)
        require_between(f"{name}: max_frames", max_frames, 1, 10**6, whole=True)
        if channel == trigger_channel:
            raise LimitError(f"{name}: channel and trigger_channel are both {channel}")
        if (ion_threshold_v is None) == (ion_area_v_ns is None):
            raise LimitError(f"{name}: give either ion_threshold_v, to search for ions, or ion_area_v_ns, to integrate")
        self._form = Readout(
            "traces",
            record_ns=(start_ns, start_ns + samples / sample_rate_gsps),
            bin_ns=bin_ns,
            spare_ions=spare_ions,
            sample_ns=1 / sample_rate_gsps,
            baseline_ns=baseline_ns,
            ion_threshold_v=ion_threshold_v,
            ringing_ns=ringing_ns,
            ion_area_v_ns=ion_area_v_ns,
            errors=stated_errors(name, efficiency=efficiency, s_to_p=s_to_p, p_to_s=p_to_s, dark_counts=dark_counts),
        )
        self.limits = CounterLimits(max_frames, max_frames, max_block_shots=max_frames)
        self._signal, self._trigger, self._termination_ohm = f"CH{channel}", f"CH{trigger_channel}", termination_ohm
        self._request: CountRequest | None = None
        settings = gate_settings(p_gate_delay_ns, s_gate_delay_ns, gate_width_ns) | {
            "trigger_level_v": Setting(trigger_level_v, -5, 5),
            "volts_per_division": Setting(volts_per_division, 5e-4, 10),
            "offset_v": Setting(offset_v, -10, 10),
        }
        super().__init__(name, address, timeout_s=timeout_s, visalib=visalib, settings=settings)

    @property
    def readout(self) -> Readout:
        p_gate_ns, s_gate_ns = gates_of(self)
        return replace(self._form, p_gate_ns=p_gate_ns, s_gate_ns=s_gate_ns)

    def problems(self) -> list[str]:
        start_ns, end_ns = self._form.record_ns
        windows = dict(zip(("the p gate", "the s gate"), gates_of(self), strict=True))
        return [
            f"{name}, {window[0]:g} to {window[1]:g} ns, lies outside the trace: {start_ns:g} to {end_ns:g} ns"
            for name, window in (windows | {"baseline_ns": self._form.baseline_ns}).items()
            if window and not start_ns <= window[0] < window[1] <= end_ns + 1e-6
        ]

    def arm(self, request: CountRequest) -> None:
        require_room(self.name, request, self.limits)
        if wrong := self.problems():
            raise LimitError(f"{self.name}: {'; '.join(wrong)}")
        self._request, frames = None, request.points * request.shots
        self.write("ACQ:STATE STOP")
        self._set_up()
        if frames > (most := self.ask_as(int, "HOR:FAST:MAXFR?")):
            raise LimitError(f"{self.name} holds {most} frames of this length, not {frames}. Lower max_frames")
        self.apply({"HOR:FAST:COUN": frames, "DAT:FRAMESTAR": 1, "DAT:FRAMESTOP": frames})
        # Not through `write`: its *OPC? would wait for the last frame.
        with self._exchange("arming"):
            self._send("ACQ:STATE RUN")
        deadline = time.monotonic() + self._timeout_s
        while not self.ask("TRIG:STATE?").startswith("REA"):
            if time.monotonic() > deadline:
                raise InstrumentFault(f"{self.name} did not get ready for a trigger, or was triggered before the block")
            time.sleep(0.005)
        self.raise_errors("after arming")
        self._request = request

    def is_done(self) -> bool:
        if self._request is None:
            raise InstrumentFault(f"{self.name} is not armed")
        if self.ask_as(int, "ACQ:STATE?"):
            return False
        wanted = self._request.points * self._request.shots
        if (frames := self.ask_as(int, "ACQ:NUMFRAMESACQ?")) != wanted:
            raise InstrumentFault(f"{self.name} was stopped with {frames} of {wanted} frames")
        return True

    def read(self) -> Traces:
        if not self.is_done() or (request := self._request) is None:
            raise InstrumentFault(f"{self.name} does not have all its frames: a trigger is missing")
        block, form = (request.points, request.shots), self._form
        preamble = "WFMO:YMU?;:WFMO:YOF?;:WFMO:YZE?;:WFMO:XIN?;:WFMO:PT_O?;:WFMO:XZE?"
        step_v, zero_level, zero_v, sample_s, trigger_sample, rest_s = self.ask_as(_six_numbers, preamble)
        start_ns = 1e9 * (rest_s - trigger_sample * sample_s)
        if abs(1e9 * sample_s / form.sample_ns - 1) > 1e-4 or abs(start_ns - form.record_ns[0]) > 1.5 * form.sample_ns:
            raise InstrumentFault(
                f"{self.name} sampled every {1e9 * sample_s:g} ns from {start_ns:g} ns, "
                f"not every {form.sample_ns:g} ns from {form.record_ns[0]:g} ns"
            )
        levels = self._curve(request.points * request.shots * form.samples).reshape(*block, form.samples)
        if form.is_analogue and max(int(levels.max()), -int(levels.min())) >= _SCREEN_EDGE:
            raise InstrumentFault(f"{self.name}: a trace is clipped, so its area is wrong. Raise volts_per_division")
        volts = levels * np.float32(step_v) + np.float32(zero_v - zero_level * step_v)
        if len(times_s := _seconds(self.ask("HOR:FAST:TIMES:ALL?"))) != request.points * request.shots:
            raise InstrumentFault(f"{self.name} gave {len(times_s)} time stamps for {volts[..., 0].size} frames")
        traces = Traces(volts, shot_times_s=times_s.reshape(block))
        check_triggers(traces, request.timing)
        return traces

    def read_back(self) -> list[str]:
        return self.differences()

    def _set_up(self) -> None:
        form, signal, trigger = self._form, self._signal, self._trigger
        self.apply(_PLAIN_REPLIES | _SINGLE_SEQUENCE)
        for source, ohm in ((signal, self._termination_ohm), (trigger, 50)):
            self.apply({f"DIS:GLO:{source}:STATE": 1, f"{source}:TER": ohm, f"{source}:COUP": "DC"})
            self.apply({f"{source}:INV": 0, f"{source}:POS": 0, f"{source}:DESK": 0})
        self.apply({f"{trigger}:SCA": 1, f"{trigger}:OFFS": 0} | _EDGE_TRIGGER | {"TRIG:A:EDGE:SOU": trigger})
        self.apply({f"TRIG:A:LEV:{trigger}": self.trigger_level_v()}, tolerance=0.02)
        scale_v = self.volts_per_division()
        self.apply({f"{signal}:SCA": scale_v, f"{signal}:OFFS": self.offset_v()}, tolerance=scale_v / 100)
        self.apply({"HOR:MOD:SAMPLER": round(1e9 / form.sample_ns), "HOR:MOD:RECO": form.samples})
        # The delay is that of the screen's centre.
        self.apply({"HOR:DEL:TIM": sum(form.record_ns) / 2e9}, tolerance=form.sample_ns / 1e9)
        self.apply({"HOR:FAST:STATE": 1, "HOR:FAST:SUMF:STATE": 0})
        self.apply({"DAT:SOU": signal, "DAT:ENC": "SRI", "DAT:WID": 2, "DAT:STAR": 1, "DAT:STOP": form.samples})

    def _curve(self, samples: int) -> NDArray[np.int16]:
        """The frames may come as one binary block, or as one each with a separator between."""
        data, handle = bytearray(), self.visa_handle
        with self._exchange("reading the traces"):
            self._send("CURV?")
            # A line feed among the samples would end each read early.
            handle.read_termination = None
            try:
                ending = b""
                while ending != b"\n":
                    if not re.fullmatch(rb"#[1-9]", start := handle.read_bytes(2)):
                        raise ValueError(start)
                    block = handle.read_bytes(int(handle.read_bytes(int(start[1:]))) + 1, chunk_size=2**20)
                    data += block[:-1]
                    ending = block[-1:]
            finally:
                handle.read_termination = "\n"
        if len(data) != 2 * samples:
            raise InstrumentFault(f"{self.name} sent {len(data) // 2} of {samples} samples: a frame is missing")
        return np.frombuffer(data, dtype="<i2")

    def _handshake(self) -> None:
        # An armed oscilloscope does not answer *OPC?, so stale replies are told from ours by their number of fields.
        if self._openings > 1 and not self._socket:
            self.device_clear()
        fields = self.queries_per_message + 1 + self._handshakes % 11
        reply = self._query(";".join(["*ESE?"] * fields))
        for _ in range(_MOST_STALE_REPLIES):
            if re.fullmatch(rf"\d+(;\d+){{{fields - 1}}}", reply):
                break
            reply = self._receive()
        vendor, model, serial, firmware = (field.strip() for field in self._query("*IDN?").split(",", 3))
        if not re.match(r"MSO[56]\d|LPD6", model.upper()):
            raise LimitError(f"{self.name}: the instrument at {self._where} is a {vendor} {model}, not a 5 or 6 Series")
        self._identity = {"vendor": vendor, "model": model, "serial": serial, "firmware": firmware}
        self.emulated, self._has_old_errors = EMULATED_SERIAL in serial, True

    def _drain_errors(self) -> list[str]:
        """It has an event queue, which *ESR? opens for reading. A reply starts with its header unless told not to."""
        if not int(self._query("*ESR?")) & _ERROR_BITS:
            return []
        return [re.sub(r"^:\w+ ", "", self._query("ALLEV?"))]


def _six_numbers(reply: str) -> list[float]:
    if len(numbers := [float(field) for field in reply.split(";")]) != 6:
        raise ValueError(reply)
    return numbers


def _seconds(stamps: str) -> NDArray[np.float64]:
    """From the first frame. Only the time of day is read, so a step back of hours is midnight."""
    parts = [(*clock, f".{fraction.replace(' ', '')}") for *clock, fraction in _STAMP.findall(stamps)]
    times_s = np.array(parts, dtype=float).reshape(-1, 4) @ [3600, 60, 1, 1]
    steps_s = np.diff(times_s, prepend=times_s[:1])
    return np.asarray(np.cumsum(np.where(steps_s < -1, steps_s + _DAY_S, steps_s)))
