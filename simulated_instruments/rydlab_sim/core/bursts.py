"""A burst is one pulse, or several that overlap. This chooses the time steps through it, for `drive` and `series`.

The steps depend on the burst and the system alone, never on what else is in the batch or the cache. A resumed run
therefore sees the same probabilities as an unbroken one.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rydlab_sequences import PulseShape

from .arrays import Index, Real
from .generators import Generator
from .limits import check_steps

_TOLERANCE = 1e-7
# One step of x radians is wrong by about this times x⁹.
_STEP_ERROR = 7e-8
_RISES_PER_STEP = 0.65
_RISES_TO_PLATEAU = 15
_GAUSSIAN_PIECES = 12
# How far the state, and the field's phase, may turn in one step of a series.
_SERIES_RAD, _FIELD_RAD = 12.0, 1.5


def is_even(shape: PulseShape) -> bool:
    """Whether the pulse is real, and the same backward as forward."""
    return shape.kind != "table" and not shape.chirp_mhz


@dataclass(frozen=True, eq=False)
class Bursts:
    """Bursts that have the same shapes in the same order."""

    shapes: tuple[PulseShape, ...]
    """One for each pulse."""
    centres_us: Real
    """(bursts, pulses)"""
    fields_mhz: NDArray
    """(bursts, pulses), real or complex, with the phase that they have at time 0."""
    offsets_mhz: Real | None = None
    """(bursts, pulses)"""
    ends_us: Real | None = None
    """(bursts,). If given, only the stretch from time 0 to here is played."""
    halvings: int = 0
    """How often the steps are halved, for a sequence so long that their errors would add up."""

    def __len__(self) -> int:
        return len(self.centres_us)

    def __getitem__(self, chosen: Index | slice) -> "Bursts":
        offsets_mhz, ends_us = (None if part is None else part[chosen] for part in (self.offsets_mhz, self.ends_us))
        return Bursts(
            self.shapes, self.centres_us[chosen], self.fields_mhz[chosen], offsets_mhz, ends_us, self.halvings
        )

    def key(self, burst: int) -> tuple[object, ...]:
        arrays = (self.centres_us, self.fields_mhz, self.offsets_mhz, self.ends_us)
        return self.shapes, self.halvings, *(None if part is None else part[burst].tobytes() for part in arrays)

    @property
    def are_lone_and_even(self) -> bool:
        return len(self.shapes) == 1 and is_even(self.shapes[0]) and self.offsets_mhz is None and self.ends_us is None

    def waveforms(self, starts_us: Real, lengths_us: Real, fractions: Real) -> NDArray:
        """(bursts, steps, fractions, pulses). A step that ends on an edge sees the value from its own side."""
        half_us = np.array([shape.duration_us / 2 for shape in self.shapes])
        starts_us, lengths_us = starts_us[:, :, None, None], lengths_us[:, :, None, None]
        times_us, centres_us = starts_us + lengths_us * fractions[:, None], self.centres_us[:, None, None, :]
        inside_us = half_us * (1 - 1e-14)
        from_centres_us = np.clip(times_us - centres_us, -inside_us, inside_us)
        if len(set(self.shapes)) == 1:
            values = _waveform(self.shapes[0], from_centres_us)
        else:
            values = np.stack([_waveform(shape, from_centres_us[..., at]) for at, shape in enumerate(self.shapes)], -1)
        if self.offsets_mhz is not None:
            values = values * np.exp(-2j * np.pi * self.offsets_mhz[:, None, None] * times_us)
        return values * (np.abs(starts_us + lengths_us / 2 - centres_us) < half_us)

    def fields_at(self, starts_us: Real, lengths_us: Real, fractions: Real) -> NDArray:
        """(bursts, steps, fractions)"""
        return (self.waveforms(starts_us, lengths_us, fractions) * self.fields_mhz[:, None, None]).sum(axis=3)


def _waveform(shape: PulseShape, from_centre_us: Real) -> NDArray:
    """Real if it can be, because real fields cost less."""
    return shape.waveform(from_centre_us) if shape.chirp_mhz else shape.envelope(from_centre_us)


def _knots_us(shape: PulseShape, coarseness: int) -> Real:
    """Times from a pulse's centre that no step may cross: its edges, its corners, and enough to resolve its flanks."""
    half_us, rise_us = shape.duration_us / 2, shape.rise_ns / 1000
    if shape.kind != "tanh":
        smooth = {"square": 2, "gaussian": _GAUSSIAN_PIECES}
        pieces = len(shape.samples) - 1 if shape.kind == "table" else smooth[shape.kind] // coarseness
        return half_us * (np.arange(-pieces, pieces + 1, 2) / pieces)
    flank_us = min(half_us, _RISES_TO_PLATEAU * rise_us)
    pieces = math.ceil(flank_us / rise_us / _RISES_PER_STEP / coarseness)
    rising = np.arange(pieces + (flank_us < half_us)) * (flank_us / pieces) - half_us
    return np.concatenate([rising, [0], -rising[::-1]])


def _rates(generator: Generator, bursts: Bursts, starts_us: Real, pieces_us: Real) -> Real:
    """(bursts, pieces): a bound on how fast the state turns and the field changes, in rad/µs."""
    at_ends = bursts.waveforms(starts_us, pieces_us, np.array([0.0, 1.0])) * bursts.fields_mhz[:, None, None]
    rates = generator.rate(np.abs(at_ends).max(axis=2).sum(axis=2))
    if bursts.offsets_mhz is not None:
        rates += 2 * np.pi * np.abs(bursts.offsets_mhz).max(axis=1, keepdims=True)
    for at, shape in enumerate(bursts.shapes):
        # A quantity that changes by x rad/µs in each µs sets a rate of √x.
        if shape.chirp_mhz:
            sweep_per_us = 2 * np.pi * abs(shape.chirp_mhz)
            rates += sweep_per_us / 2 + 2 * math.sqrt(sweep_per_us / shape.duration_us)
        if shape.kind == "table":
            change_per_us = 2 * np.pi * generator.atoms * np.abs(at_ends[:, :, 1, at] - at_ends[:, :, 0, at])
            rates += 2 * np.sqrt(change_per_us / np.maximum(pieces_us, 1e-9))
    return rates


def _pieces(generator: Generator, bursts: Bursts, coarseness: int) -> tuple[Real, Real, Real]:
    """The start of each burst, (bursts, 1), and the lengths and rates between its knots, (bursts, pieces)."""
    from_centre_us = {shape: _knots_us(shape, coarseness) for shape in set(bursts.shapes)}
    each = [bursts.centres_us[:, at, None] + from_centre_us[shape] for at, shape in enumerate(bursts.shapes)]
    knots_us = np.sort(np.concatenate(each, axis=1))
    if bursts.ends_us is not None:
        knots_us = knots_us.clip(0, bursts.ends_us[:, None])
    pieces_us = knots_us[:, 1:] - knots_us[:, :-1]
    return knots_us[:, :1], pieces_us, _rates(generator, bursts, knots_us[:, :-1], pieces_us)


def time_steps(generator: Generator, bursts: Bursts) -> tuple[Real, Real]:
    """Starts and lengths of Runge–Kutta steps, (bursts, steps). Bursts that need fewer end with steps of no length."""
    start_us, pieces_us, rates = _pieces(generator, bursts, 1)
    angles = rates * pieces_us
    totals = np.maximum(angles.sum(axis=1, keepdims=True), 1e-9)
    # The more atoms there are, the less weight lies near the bound on the rate.
    longest_rad = min(0.3 + 0.1 * generator.atoms, 1.0)
    step_rad = np.minimum((_TOLERANCE / _STEP_ERROR / totals) ** (1 / 8), longest_rad)
    check_steps((totals / step_rad).max(), rates.max())
    return _divided(start_us, pieces_us, angles / step_rad, bursts.halvings)


def series_steps(generator: Generator, burst: Bursts) -> tuple[Real, Real]:
    """The same for the far longer steps of `series`, through one burst."""
    start_us, pieces_us, rates = _pieces(generator, burst, 2)
    offset_mhz = 0.0 if burst.offsets_mhz is None else np.abs(burst.offsets_mhz).max()
    field_rate = 2 * np.pi * offset_mhz + np.pi * max(abs(shape.chirp_mhz) for shape in burst.shapes)
    # A chirp also bends the field where its frequency passes through zero.
    field_rate += 4 * max(math.sqrt(2 * np.pi * abs(shape.chirp_mhz) / shape.duration_us) for shape in burst.shapes)
    steps = pieces_us * np.maximum(rates / _SERIES_RAD, field_rate / _FIELD_RAD)
    check_steps((pieces_us * rates).sum(), rates.max())
    return _divided(start_us, pieces_us, steps, burst.halvings)


def _divided(start_us: Real, pieces_us: Real, steps: Real, halvings: int) -> tuple[Real, Real]:
    counts = np.maximum(np.ceil(steps), pieces_us > 0).astype(np.intp) << halvings
    per_burst = counts.sum(axis=1)
    is_used = np.arange(per_burst.max()) < per_burst[:, None]
    lengths_us = np.zeros(is_used.shape)
    lengths_us[is_used] = (pieces_us / np.maximum(counts, 1)).ravel().repeat(counts.ravel())
    return start_us + lengths_us.cumsum(axis=1) - lengths_us, lengths_us
