"""The curves that `curves` fits: their formulas, the values from which a fit may start, and their parameters' names.

Each is an offset plus a few terms, whose amplitudes enter linearly. So a plain grid over the one or two other
parameters, with a linear solve at each node, finds the deepest minimum without any guess from the user. Inside, the
axis runs from 0 to 1, which makes every parameter of order one.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import exprel

from .estimates import Real

MICROSECONDS = {"ps": 1e-6, "ns": 1e-3, "us": 1.0, "ms": 1e3, "s": 1e6, "min": 6e7, "h": 3.6e9}
_FREQUENCIES_PER_PERIOD = 6
_MOST_FREQUENCIES = 4000
_MOST_CENTRES = 150


@dataclass(frozen=True)
class Span:
    """The axis as the user gave it."""

    first: float
    length: float
    unit: str

    def named(self, quantity: str) -> str:
        return f"{quantity}_{self.unit}" if self.unit else quantity

    def decay(self, rate: float) -> dict[str, float]:
        """Times are given in µs whatever the axis's unit, as everywhere in rydlab."""
        unit, length = ("us", self.length * MICROSECONDS[self.unit]) if self.is_time else (self.unit, self.length)
        names = (f"decay_{unit}", f"decay_rate_per_{unit}") if unit else ("decay", "decay_rate")
        return dict(zip(names, (length / (rate or 1e-12), rate / length), strict=True))

    def frequency(self, periods: float) -> dict[str, float]:
        if self.is_time:
            return {"frequency_mhz": periods / (self.length * MICROSECONDS[self.unit])}
        return {f"frequency_per_{self.unit}" if self.unit else "frequency": periods / self.length}

    @property
    def is_time(self) -> bool:
        return self.unit in MICROSECONDS


class Shape(Protocol):
    @property
    def size(self) -> int:
        """The number of parameters: those of the form, the offset and the amplitudes."""

    def terms(self, u: Real, forms: Real) -> Real:
        """(..., terms, points) at the places `u`, for (..., parameters of the form)."""

    def grid(self, u: Real, y: Real) -> Real:
        """(forms, parameters of the form), of which one lies near the best. `u` is sorted."""

    def bounds(self, u: Real) -> tuple[list[float], list[float]]: ...

    def report(self, form: Real, amplitudes: Real, span: Span) -> dict[str, float]:
        """The parameters as users know them, the telling ones first."""

    def doubts(self, form: Real, errors: Real, u: Real) -> list[str]:
        """Why these points cannot support a curve of this form, however well it passes through them."""


@dataclass(frozen=True)
class Oscillation:
    """The form is the number of periods in the scan, and the decay rate."""

    is_flop: bool
    sags: bool = False
    """Whether the middle of the oscillation relaxes too, as it does when atoms are lost."""

    @property
    def size(self) -> int:
        return 5 + self.sags

    def terms(self, u: Real, forms: Real) -> Real:
        angles, envelope = 2 * np.pi * forms[..., :1] * u, np.exp(-forms[..., 1:] * u)
        # (1 − envelope) / rate, which stays a term of its own as the rate goes to zero.
        sag = [u * exprel(-forms[..., 1:] * u)] if self.sags else []
        return np.stack([envelope * np.cos(angles), envelope * np.sin(angles), *sag], axis=-2)

    def grid(self, u: Real, y: Real) -> Real:
        highest = 0.5 / _fine_step(u)
        if highest * _FREQUENCIES_PER_PERIOD <= min(_MOST_FREQUENCIES, 4e6 / len(u)):
            periods = np.arange(0.25, max(highest, 0.3), 1 / _FREQUENCIES_PER_PERIOD)
        else:
            periods = _strongest_periods(u, y, highest)
        return np.array([(count, rate) for count in periods for rate in (0, 2.5, 8, 25)])

    def bounds(self, u: Real) -> tuple[list[float], list[float]]:
        # The rate may be negative, so that one which is zero within its error is not biased.
        return [0.02, -3], [max(0.5 / _fine_step(u), 0.3), max(3 / _fine_step(u), 30)]

    def report(self, form: Real, amplitudes: Real, span: Span) -> dict[str, float]:
        periods, rate = form
        turns = math.atan2(-amplitudes[1], amplitudes[0]) / (2 * math.pi) - periods * span.first / span.length
        amplitude, pi_pulse = math.hypot(*amplitudes[:2]), {}
        if self.is_flop:
            # A flop starts from a minimum, or from a maximum if it is the s atoms that are counted.
            half_turns = round(2 * turns)
            turns, amplitude = turns - half_turns / 2, amplitude if half_turns % 2 else -amplitude
            length = (0.5 - turns) * span.length / periods
            in_ns = span.is_time and 1000 * MICROSECONDS[span.unit]
            pi_pulse = {"pi_pulse_ns": length * in_ns} if in_ns else {span.named("pi_pulse"): length}
        phase_deg = 360 * (turns - round(turns))
        sag = {"offset_change": amplitudes[2] * exprel(-rate)} if self.sags else {}
        sizes = {"amplitude": amplitude, "phase_deg": phase_deg}
        return span.frequency(periods) | pi_pulse | span.decay(rate) | sizes | sag

    def doubts(self, form: Real, errors: Real, u: Real) -> list[str]:
        if form[0] < 0.25 or not errors[0] < form[0] / 3:
            return ["the scan shows too little of a period to give a frequency; scan further"]
        if form[0] > 0.5 / _fine_step(u) - 0.25:
            return ["the frequency is the highest that the scan's steps can show; take finer steps"]
        return []


class Decay:
    """The form is the rate."""

    size = 3

    def terms(self, u: Real, forms: Real) -> Real:
        return np.exp(-forms * u)[..., None, :]

    def grid(self, u: Real, y: Real) -> Real:
        return np.geomspace(0.05, 3 / np.diff(np.unique(u))[0], 40)[:, None]

    def bounds(self, u: Real) -> tuple[list[float], list[float]]:
        return [0.01], [10 / np.diff(np.unique(u))[0]]

    def report(self, form: Real, amplitudes: Real, span: Span) -> dict[str, float]:
        return span.decay(form[0]) | {"amplitude": amplitudes[0]}

    def doubts(self, form: Real, errors: Real, u: Real) -> list[str]:
        if form[0] * np.diff(np.unique(u))[0] > 3:
            return ["the decay is over within the scan's first step; take finer steps"]
        if form[0] < 0.05 or not errors[0] < form[0]:
            return ["the points do not level off enough to give a decay time; scan further"]
        return []


@dataclass(frozen=True)
class Line:
    """A peak or a dip. The form is the centre and the full width at half maximum."""

    is_gaussian: bool
    size = 4

    def terms(self, u: Real, forms: Real) -> Real:
        half_widths = 2 * (u - forms[..., :1]) / forms[..., 1:]
        return (0.5 ** (half_widths**2) if self.is_gaussian else 1 / (1 + half_widths**2))[..., None, :]

    def grid(self, u: Real, y: Real) -> Real:
        # On a long axis a narrow line may lie between the even centres, but then it holds the extreme points.
        ranked = u[y.argsort()]
        centres = np.unique([*u[:: math.ceil(len(u) / _MOST_CENTRES)], *ranked[:10], *ranked[-10:]])
        return np.array([(centre, width) for centre in centres for width in np.geomspace(_fine_step(u), 1, 9)])

    def bounds(self, u: Real) -> tuple[list[float], list[float]]:
        return [-1, _fine_step(u) / 4], [2, 10]

    def report(self, form: Real, amplitudes: Real, span: Span) -> dict[str, float]:
        centre, width = span.first + form[0] * span.length, form[1] * span.length
        return {span.named("centre"): centre, span.named("fwhm"): width, "amplitude": amplitudes[0]}

    def doubts(self, form: Real, errors: Real, u: Real) -> list[str]:
        centre, width = form
        if not 0 <= centre <= 1:
            return ["the line's centre lies outside the scan; move the scan, or widen it"]
        if np.count_nonzero(np.abs(np.unique(u) - centre) < width) < 2:
            return ["the line is narrower than the scan's steps; take finer steps"]
        if width > 3 or not errors[1] < width:
            return ["the points do not give the line's width; scan further, or take more shots"]
        return []


def _fine_step(u: Real) -> float:
    """Uneven steps show frequencies above those of the mean step, but one small step among many does not."""
    return float(np.quantile(np.diff(np.unique(u)), 0.1))


def _strongest_periods(u: Real, y: Real, highest: float) -> Real:
    """Where a Fourier transform is strong: for an axis that has too many frequencies to try them all."""
    count = int(min(2 * highest, 2**20))
    even = np.interp(np.linspace(0, 1, count + 1), u, y - y.mean())
    strengths = np.abs(np.fft.rfft(even, _FREQUENCIES_PER_PERIOD * count))
    periods = np.arange(len(strengths)) / _FREQUENCIES_PER_PERIOD
    return np.sort(periods[2:][strengths[2:].argsort()[-int(np.clip(4e6 / len(u), 12, 1000)) :]])


SHAPES: dict[str, Shape] = {
    "rabi": Oscillation(is_flop=True),
    "ramsey": Oscillation(is_flop=False),
    "decay": Decay(),
    "lorentzian": Line(is_gaussian=False),
    "gaussian": Line(is_gaussian=True),
}
