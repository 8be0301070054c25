"""Line shapes of a 2D spectrum: a Lorentzian across the diagonal, and a Gaussian spread of frequencies along it.

They are fitted to the signal over the delays, all lines at once. No window has touched that signal, and its noise is
independent from point to point, so widths far below the window's own come out unbiased and with honest errors.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from .estimates import Estimate, Real, covariance

Complex = NDArray[np.complex128]

_GAUSSIAN_FWHM = math.sqrt(8 * math.log(2))
# A line is exp(Σ parameter × term), times its complex amplitude.
_F_TAU, _F_T_PRIME, _DAMPING, _UNEVEN_DAMPING, _SPREAD_ALONG, _SPREAD_ACROSS = range(6)
_TERMS = 6
_FEWEST_DELAYS = 4
# In units of one over the longest delay.
_REACH, _FIRST_WIDTH, _SAME_FREQUENCY = 3.0, 0.3, 1.0


@dataclass(frozen=True)
class Line:
    f_tau_mhz: Estimate
    f_t_prime_mhz: Estimate
    homogeneous_fwhm_mhz: Estimate
    """Of the Lorentzian: the mean for the two transitions."""
    inhomogeneous_fwhm_mhz: Estimate
    """Of the Gaussian distribution of a transition's frequency."""


@dataclass(frozen=True, eq=False)
class LineFit:
    lines: list[Line]
    signal: Complex
    """(τ, t′): the sum of the lines, and the given signal at the points that were left out."""
    reduced_chi_squared: float | None
    degrees_of_freedom: int
    unexplained: float
    """The rms of what the lines leave beyond the noise, over the rms of the lines."""


def fit_lines(
    signal: Complex,
    errors: Real | None,
    axes_us: tuple[Real, Real],
    tau_sign: int,
    starts_mhz: Sequence[tuple[float, float]],
) -> LineFit | None:
    """One line near each start; None if the points are too few. NaN in `signal` leaves a point out.

    `errors` is the rms complex noise of each point, and `tau_sign` the first entry of the pathway.
    """
    used = np.isfinite(signal) & (True if errors is None else errors > 0)
    freedom = 2 * int(used.sum()) - (_TERMS + 2) * len(starts_mhz)
    if not starts_mhz or freedom < 1 or min(used.any(axis=0).sum(), used.any(axis=1).sum()) < _FEWEST_DELAYS:
        return None
    tau_us, t_prime_us = (grid[used] for grid in np.meshgrid(*axes_us, indexing="ij"))
    weights = np.full(len(tau_us), 1 / np.abs(signal[used]).max()) if errors is None else np.sqrt(2) / errors[used]
    longest_us = max(tau_us.max(), t_prime_us.max())
    # Time in units of the longest delay makes every parameter of order one.
    lines = _Lines(tau_us / longest_us, t_prime_us / longest_us, tau_sign, weights, np.array(starts_mhz) * longest_us)
    wanted = signal[used] * weights
    found = least_squares(
        lambda free: _split(lines.total(free) - wanted),
        lines.start(wanted),
        lambda free: _split(lines.slopes(free)),
        lines.bounds(),
        x_scale="jac",
        ftol=1e-2 / freedom if errors is not None else 1e-6,
        max_nfev=100,
    )
    reduced = 2 * float(found.cost) / freedom
    spread, is_free = covariance(found.jac)
    stderrs = np.where(is_free | (errors is None), np.nan, np.sqrt(np.abs(spread.diagonal()) * max(reduced, 1)))
    total, fitted = lines.total(found.x), signal.copy()
    fitted[used] = total / weights
    excess = max(reduced - (errors is not None), 0) * freedom
    pairs = zip(lines.unpack(found.x)[0], lines.unpack(stderrs)[0], strict=True)
    return LineFit(
        [_line(values, stderr, float(longest_us)) for values, stderr in pairs],
        fitted,
        None if errors is None else reduced,
        freedom,
        float(np.sqrt(excess) / np.linalg.norm(total)),
    )


class _Lines:
    """The weighted sum of lines, as a function of one vector: their free shape parameters, then their amplitudes."""

    def __init__(self, tau: Real, t_prime: Real, tau_sign: int, weights: Real, centres: Real) -> None:
        turn = -tau_sign * tau
        self._terms = np.array(
            [
                2j * np.pi * turn,
                -2j * np.pi * t_prime,
                -2 * np.pi * (tau + t_prime),
                -2 * np.pi * (tau - t_prime),
                # Both transitions shifted alike, which is what an echo undoes; and shifted oppositely.
                -2 * np.pi**2 * (turn - t_prime) ** 2,
                -2 * np.pi**2 * (turn + t_prime) ** 2,
            ]
        )
        self._weights, self._centres = weights, centres
        self._is_free = np.ones((len(centres), _TERMS), dtype=bool)
        # On the diagonal both are one transition.
        self._is_free[:, _SPREAD_ACROSS] = np.abs(centres[:, 0] - centres[:, 1]) > _SAME_FREQUENCY

    def unpack(self, free: Real) -> tuple[Real, Complex]:
        shapes, count = np.zeros(self._is_free.shape), self._is_free.sum()
        shapes[self._is_free] = free[:count]
        real, imaginary = free[count:].reshape(2, -1)
        return shapes, real + 1j * imaginary

    def start(self, wanted: Complex) -> Real:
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


def _split(values: NDArray[np.complexfloating]) -> Real:
    return np.concatenate([values.real, values.imag])


def _line(values: Real, stderrs: Real, longest_us: float) -> Line:
    def in_mhz(value: float, stderr: float, factor: float = 1.0) -> Estimate:
        scale = factor / longest_us
        return Estimate(float(scale * value), None if np.isnan(stderr) else float(scale * stderr))

    spreads = [_SPREAD_ALONG, _SPREAD_ACROSS]
    variance, variance_error = values[spreads].sum(), np.linalg.norm(stderrs[spreads])
    # The longer side of the interval, since the square root is far from linear near zero.
    low, sigma, high = np.sqrt(np.maximum(variance + np.array([-variance_error, 0, variance_error]), 0))
    return Line(
        in_mhz(values[_F_TAU], stderrs[_F_TAU]),
        in_mhz(values[_F_T_PRIME], stderrs[_F_T_PRIME]),
        in_mhz(values[_DAMPING], stderrs[_DAMPING], 2),
        in_mhz(sigma, max(sigma - low, high - sigma), _GAUSSIAN_FWHM),
    )
