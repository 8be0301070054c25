"""Line shapes for `peak_table`: a Lorentzian, and a Gaussian spread of frequencies (in 2D, along the diagonal).

They are fitted to the signal over the delays, all lines at once. No window has touched that signal, and its noise is
independent from point to point, so widths far below the window's own come out unbiased and with honest errors.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from .estimates import Estimate, Real, covariance

Complex = NDArray[np.complex128]

_GAUSSIAN_FWHM = math.sqrt(8 * math.log(2))
# A line is exp(Σ parameter × term), times its complex amplitude.
_F_FIRST, _F_SECOND, _DAMPING, _UNEVEN_DAMPING, _SPREAD_ALONG, _SPREAD_ACROSS = range(6)
_TERMS = 6
_FEWEST_DELAYS = 4
# In units of one over the longest delay.
_REACH, _FIRST_WIDTH, _SAME_FREQUENCY = 3.0, 0.3, 1.0


@dataclass(frozen=True)
class Line:
    centre_mhz: tuple[Estimate, ...]
    """Along each axis."""
    homogeneous_fwhm_mhz: Estimate
    """Of the Lorentzian: the mean for the two transitions."""
    inhomogeneous_fwhm_mhz: Estimate
    """Of the Gaussian distribution of a transition's frequency."""


@dataclass(frozen=True, eq=False)
class LineFit:
    lines: list[Line]
    signal: Complex | Real
    """Over the delays: the sum of the lines, and the given signal at the points that were left out."""
    reduced_chi_squared: float | None
    degrees_of_freedom: int
    unexplained: float
    """The rms of what the lines leave beyond the noise, over the rms of the lines."""


def fit_lines(
    signal: Complex | Real,
    errors: Real | None,
    axes_us: Sequence[Real],
    signs: Sequence[int],
    starts_mhz: Sequence[Sequence[float]],
) -> LineFit | None:
    """One line near each start, over one or two delays; None if the points are too few. NaN leaves a point out.

    `errors` is the rms noise of each point, and `signs` are those of the transform's exponent for each delay. A real
    `signal` is fitted with the lines' real parts and a constant.
    """
    used, is_complex = np.isfinite(signal) & (True if errors is None else errors > 0), np.iscomplexobj(signal)
    if not starts_mhz or any(len(set(places)) < _FEWEST_DELAYS for places in np.nonzero(used)):
        return None
    delays_us = [grid[used] for grid in np.meshgrid(*axes_us, indexing="ij")]
    scatter = np.abs(signal[used]).max() if errors is None else errors[used] / math.sqrt(1 + is_complex)
    weights, longest_us = np.ones(used.sum()) / scatter, float(np.abs(delays_us).max())
    # Time in units of the longest delay makes every parameter of order one.
    lines = _Lines(np.array(delays_us) / longest_us, signs, weights, np.array(starts_mhz) * longest_us)
    split = _split if is_complex else partial(_less_a_constant, weights / np.linalg.norm(weights))
    wanted = signal[used] * weights
    start = lines.start(wanted if is_complex else 2 * split(wanted))
    if (freedom := len(split(wanted)) - len(start) - (not is_complex)) < 1:
        return None
    found = least_squares(
        lambda free: split(lines.total(free) - wanted),
        start,
        lambda free: split(lines.slopes(free)),
        lines.bounds(),
        # A real line at zero frequency has no slope in its frequency or phase, from which to take a scale.
        x_scale="jac" if is_complex else 1.0,
        ftol=1e-2 / freedom if errors is not None else 1e-6,
        max_nfev=100,
    )
    reduced = 2 * float(found.cost) / freedom
    spread, is_free = covariance(found.jac)
    stderrs = np.where(is_free | (errors is None), np.nan, np.sqrt(np.abs(spread.diagonal()) * max(reduced, 1)))
    total, fitted = lines.total(found.x), signal.copy()
    fitted[used] = (total if is_complex else wanted + found.fun) / weights
    excess = max(reduced - (errors is not None), 0) * freedom
    pairs = zip(lines.unpack(found.x)[0], lines.unpack(stderrs)[0], strict=True)
    return LineFit(
        [_line(values, stderr, longest_us, len(axes_us)) for values, stderr in pairs],
        fitted,
        None if errors is None else reduced,
        freedom,
        float(np.sqrt(excess) / np.linalg.norm(split(total))),
    )


class _Lines:
    """The weighted sum of lines, as a function of one vector: their free shape parameters, then their amplitudes."""

    def __init__(self, delays: Real, signs: Sequence[int], weights: Real, centres: Real) -> None:
        """One delay is treated as two, of which the second is zero."""
        is_plane = len(delays) == 2
        first, second = delays[0], delays[-1] * is_plane
        first_turn, second_turn = -signs[0] * first, -signs[-1] * second
        self._terms = np.array(
            [
                2j * np.pi * first_turn,
                2j * np.pi * second_turn,
                -2 * np.pi * (first + second),
                -2 * np.pi * (first - second),
                # Both transitions shifted alike, which is what an echo undoes; and shifted oppositely.
                -2 * np.pi**2 * (first_turn + second_turn) ** 2,
                -2 * np.pi**2 * (first_turn - second_turn) ** 2,
            ]
        )
        self._weights, self._centres = weights, centres[:, [0, -1]]
        self._is_free = np.ones((len(centres), _TERMS), dtype=bool)
        self._is_free[:, [_F_SECOND, _UNEVEN_DAMPING]] = is_plane
        # On the diagonal both are one transition.
        self._is_free[:, _SPREAD_ACROSS] = np.abs(centres[:, 0] - centres[:, -1]) > _SAME_FREQUENCY

    def unpack(self, free: Real) -> tuple[Real, Complex]:
        shapes, count = np.zeros(self._is_free.shape), self._is_free.sum()
        shapes[self._is_free] = free[:count]
        real, imaginary = free[count:].reshape(2, -1)
        return shapes, real + 1j * imaginary

    def start(self, wanted: Complex | Real) -> Real:
        free = self._pack(0, (_FIRST_WIDTH, 0, _FIRST_WIDTH**2, _FIRST_WIDTH**2 / 4), 0)
        amplitudes = np.linalg.lstsq(self._each(self.unpack(free)[0]).T, wanted)[0]
        return np.concatenate([free[: self._is_free.sum()], _split(amplitudes)])

    def bounds(self) -> tuple[Real, Real]:
        """Damping may be slightly negative, so that one which is zero within its error is not biased."""
        lowest = self._pack(-_REACH, (-0.02, -_REACH, 0, 0), -np.inf)
        return lowest, self._pack(_REACH, (np.inf, _REACH, np.inf, np.inf), np.inf)

    def total(self, free: Real) -> Complex:
        shapes, amplitudes = self.unpack(free)
        return amplitudes @ self._each(shapes)

    def slopes(self, free: Real) -> Complex:
        shapes, amplitudes = self.unpack(free)
        each, (line, term) = self._each(shapes), np.nonzero(self._is_free)
        return np.concatenate([amplitudes[line, None] * each[line] * self._terms[term], each, 1j * each]).T

    def _each(self, shapes: Real) -> Complex:
        return np.asarray(np.exp(shapes @ self._terms) * self._weights)

    def _pack(self, from_centre: float, widths: tuple[float, ...], amplitude: float) -> Real:
        shapes = np.hstack([self._centres + from_centre, np.tile(widths, (len(self._centres), 1))])
        return np.concatenate([shapes[self._is_free], np.full(2 * len(shapes), amplitude)])


def _split(values: NDArray[np.inexact]) -> Real:
    return np.concatenate([values.real, values.imag])


def _less_a_constant(flat: Real, values: Complex | Real) -> Real:
    """The real part, without what lies along the unit vector `flat`."""
    return np.asarray(values.real - np.multiply.outer(flat, flat @ values.real))


def _line(values: Real, stderrs: Real, longest_us: float, axes: int) -> Line:
    def in_mhz(value: float, stderr: float, factor: float = 1.0) -> Estimate:
        scale = factor / longest_us
        return Estimate(float(scale * value), None if np.isnan(stderr) else float(scale * stderr))

    spreads = [_SPREAD_ALONG, _SPREAD_ACROSS]
    variance, variance_error = values[spreads].sum(), np.linalg.norm(stderrs[spreads])
    # The longer side of the interval, since the square root is far from linear near zero.
    low, sigma, high = np.sqrt(np.maximum(variance + np.array([-variance_error, 0, variance_error]), 0))
    return Line(
        tuple(in_mhz(values[term], stderrs[term]) for term in (_F_FIRST, _F_SECOND)[:axes]),
        in_mhz(values[_DAMPING], stderrs[_DAMPING], 2),
        in_mhz(sigma, max(sigma - low, high - sigma), _GAUSSIAN_FWHM),
    )
