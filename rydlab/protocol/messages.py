"""What travels as JSON. The OpenAPI description is made from these classes, so their docstrings are for its readers."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, SkipValidation

Cause = Literal["malformed", "token", "unknown", "late", "oversized", "invalid", "failed"]
STATUS: dict[Cause, int] = {
    "malformed": 400,
    "token": 401,
    "unknown": 404,
    "late": 409,
    "oversized": 413,
    "invalid": 422,
    "failed": 503,
}
# What `submit` checks on whole arrays is only described here: checking it number by number would take far longer.
_Value = float | bool | None
_ByPoint = SkipValidation[list[_Value] | list[list[_Value]] | None]
_ByShot = SkipValidation[list[list[_Value]] | None]
_ByShotAndMore = SkipValidation[list[list[list[_Value]]] | None]


class Refused(Exception):
    """The request has changed nothing."""

    def __init__(self, cause: Cause, reason: str) -> None:
        super().__init__(reason)
        self.cause = cause


class _Answer(BaseModel):
    model_config = ConfigDict(from_attributes=True, use_attribute_docstrings=True)


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, use_attribute_docstrings=True)


class Refusal(_Answer):
    """The request has changed nothing."""

    cause: Cause
    """For a program to act on."""
    reason: str
    """For a person to read."""


class Standing(_Answer):
    state: str
    """starting, running, paused or suspended; then finished, stopped, aborted or failed."""
    is_over: bool
    """Whether the run has ended, so that no block will follow."""


class RunStatus(Standing):
    name: str
    """Of the experiment."""
    file: str
    """The run file's name."""
    sites: int
    """How many a camera must report."""
    wanted_block: str
    """The id of the block that has been handed out and is still wanted, or an empty text."""


class Pulse(_Answer):
    """Its field is rabi·envelope·exp(+i·phase)·exp(−2πi·offset·t), with t from the start of the sequence."""

    start_us: float
    """The leading edge."""
    duration_us: float
    rabi_mhz: float
    phase_rad: float
    """The field at the atoms is cos(2πft − phase): note the minus sign."""
    shape: str
    """square, tanh, gaussian or table."""
    offset_mhz: float
    """How far its frequency lies above the source's."""
    rise_ns: float
    chirp_mhz: float
    samples: list[float]
    """The envelope of the shape `table`."""


class PulseRow(Pulse):
    point: int
    """Counted from 0."""
    area_us: float
    """The integral of the envelope."""
    read_us: float


class Point(_Answer):
    pulses: list[Pulse]
    """In the order of their leading edges. Where they overlap, their fields add."""
    read_us: float
    """When to read the atoms."""
    phase_set: int
    values: dict[str, float]
    """Of every axis, by name."""


class Light(_Answer):
    """The EIT lasers. Zero Rabi frequencies mean dark."""

    probe_rabi_mhz: float
    coupling_rabi_mhz: float
    probe_detuning_mhz: float
    coupling_detuning_mhz: float


class Traps(_Answer):
    """Each is (atoms, 3), for one replica."""

    aggregate_um: list[list[float]]
    environment_um: list[list[float]]


class Block(_Answer):
    """Set its conditions once, then play each of its points `shots` times, in their order."""

    id: str
    """Names it, also after a restart. Runs do not share ids."""
    shots: int
    frequency_ghz: float
    """Of the microwaves at the atoms."""
    light: Light
    traps: Traps
    values: dict[str, float]
    """Of the axes that change only between blocks, which the lab must set itself."""
    realisation: int
    is_reference: bool
    points: list[Point]


class Offer(Standing):
    block: Block | None
    """Null while the run is paused, and when it is over."""


class Submission(_Request):
    """What was seen, in one form for the whole run: p and s; before and after; arrivals_ns; or volts."""

    p: _ByPoint = None
    """Ions in the p gate: (points, shots), or their sums, (points)."""
    s: _ByPoint = None
    """The same for the s gate. Give zeros if none are counted."""
    before: _ByShotAndMore = None
    """Each site's occupancy or brightness before the pulses: (points, shots, sites)."""
    after: _ByShotAndMore = None
    arrivals_ns: SkipValidation[list[_Value] | list[list[list[_Value]]] | None] = None
    """For each point and shot, the ions' times after the trigger. Or all in one flat array, with `ions`."""
    ions: _ByShot = None
    """How many of the flat `arrivals_ns` belong to each shot: (points, shots)."""
    volts: _ByShotAndMore = None
    """An oscilloscope's traces: (points, shots, samples)."""
    spoilt: _ByPoint = None
    """True for each shot, or whole point, that is to be played again. Its data may be null."""
    times_s: _ByShot = None
    """When each shot was taken: (points, shots)."""
    readings: SkipValidation[dict[str, _Value] | None] = None
    """Numbers to be logged with the block, by name."""


class Receipt(Standing):
    """The block is on the disk."""

    is_repeat: bool
    """True if it was there before, so that this submission has changed nothing."""


class Suspension(_Request):
    reason: Annotated[str, Field(min_length=1, max_length=500, pattern=r"^[^\x00-\x1f]*$")]
    """Why the lab cannot play, in one line."""


class Limits(_Request):
    """What an AWG can play. Lengths are in samples."""

    sample_rate_gsps: float
    shortest_segment: int = 1
    granularity: int = 1
    """Every segment's length is a multiple of this."""
    bits: int = 16
    max_repeats: int = 1
    """Of one segment in one step. With 1, each shot is one segment."""
    max_steps: int | None = None
    max_segments: int | None = None
    max_samples: int | None = None
    """In one channel of all segments together."""


class Sampling(_Request):
    """How the lab makes its microwaves."""

    limits: Limits
    full_scale_rabi_mhz: float
    """The Rabi frequency that a full-scale pulse gives the atoms."""
    intermediate_mhz: float | None = None
    """One real channel at this frequency, for a mixer. By default I and Q, for I·cos(ωt) − Q·sin(ωt)."""
    sideband: Literal["upper", "lower"] = "upper"
    multiplier: int = 1
    """The factor of a frequency multiplier."""
    multiplier_exponent: float = 1.0
    """The Rabi frequency grows as this power of the amplitude."""
    gate_margin_ns: float = 10.0
    prepare_ns: float = 0.0
    read_ns: float = 50.0


class Segment(_Answer):
    """Each marker is a list of [first sample that is high, first that is low again]."""

    samples: list[list[int]]
    """(channels, length). Full scale is ±(2^(bits − 1) − 1)."""
    gate: list[list[int]]
    """High around each pulse, for a microwave switch."""
    prepare: list[list[int]]
    """Falls at the start of the sequence."""
    read: list[list[int]]
    """Rises when the atoms are to be read."""


class Step(_Answer):
    segment: int
    """Counted from 0."""
    repeats: int


class Waveforms(_Answer):
    segments: list[Segment]
    """No two are equal."""
    shots: list[list[Step]]
    """For each point, the steps of one shot."""
    start_us: float
    """From a shot's first sample to the start of its sequence."""
    local_oscillator_ghz: float
    """Where to set the source for this block."""
