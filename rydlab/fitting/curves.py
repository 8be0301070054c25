"""Fitting a standard curve to plain arrays.

`curve_shapes` has the formulas, `curve_noise` the weights and `curve_search` the search. `result_curves` brings a run's
numbers here, and calibration its own.
"""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, fdtrc

from rydlab.inputs.errors import InputError
from rydlab.inputs.tables import suggestion
from rydlab.inputs.wording import rounded

from .curve_noise import Noise
from .curve_search import CurveSearch
from .curve_shapes import SHAPES, Span
from .estimates import Estimate, Real, covariance, is_poor, json_ready, quality_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rydlab.analysis.views import View

CURVES = tuple(SHAPES)

_REWEIGHTINGS = 3
_ENDLESS_SCANS = 1000
# The chance that noise alone passes for a curve.
_FALSE_ALARM = 1e-3
# Points without errors may be free of noise. A miss of this share of their range is then no reason for doubt.
_HARMLESS_MISS = 0.01


@dataclass(frozen=True, eq=False, repr=False)
class CurveFit:
    """A fitted `curve`, such as "rabi". Look at `is_good` before you use its numbers.

    `degrees_of_freedom` are the points less the parameters, and `converged` says whether the search found a minimum.
    """

    curve: str
    parameters: dict[str, Estimate]
    """Each name ends in its unit. One that the points do not constrain has no `stderr`."""
    reduced_chi_squared: float | None
    """None for points without errors."""
    degrees_of_freedom: int
    converged: bool
    miss: float
    """The rms residual beyond the noise, over the range of the points."""
    concerns: tuple[str, ...]
    """Each reason why the curve does not describe the points, as a clause."""
    _model: Callable[[Real], Real]
    where: dict[str, float] = field(default_factory=dict)
    """For a result's curve: the value at which each other scanned axis is held."""
    view: "View | None" = None
    """For a result's curve: what was fitted."""
    _draw: Callable[..., "Figure"] | None = None

    @property
    def is_good(self) -> bool:
        return not self.concerns

    def at(self, x: ArrayLike) -> Real:
        """The curve at any places `x` on the axis, in the axis's unit."""
        return self._model(np.asarray(x, dtype=float))

    def plot(self, path: str | os.PathLike[str] | None = None, **style: Any) -> "Figure":
        """Draw a result's points with this curve and its numbers, into a file if `path` is given.

        `style` is `xlim`, `ylim`, `title` or `size_inches`, as for a run's `plot`.
        """
        if self._draw is None:
            raise InputError("a fit of plain arrays has no figure; draw fit.at(x) beside them")
        return self._draw(path, fit=self, **style)

    def to_dict(self) -> dict[str, Any]:
        """What `rydlab fit --curve NAME --json` prints."""
        return {
            "curve": self.curve,
            "at": self.where,
            "parameters": {name: json_ready(estimate) for name, estimate in self.parameters.items()},
            "unconstrained": [name for name, estimate in self.parameters.items() if estimate.stderr is None],
            **{key: getattr(self, key) for key in ("reduced_chi_squared", "degrees_of_freedom", "converged")},
            "is_good": self.is_good,
            "concerns": list(self.concerns),
        }

    def __repr__(self) -> str:
        lines = [
            f"{name} is not constrained by these points" if estimate.stderr is None else f"{name} = {estimate}"
            for name, estimate in self.parameters.items()
        ]
        if self.reduced_chi_squared is not None:
            lines.append(quality_line(self.reduced_chi_squared, self.degrees_of_freedom))
        return "\n".join([*lines, *(f"Not a good fit: {concern}" for concern in self.concerns)])


def curve_name(curve: str) -> str:
    if (name := str(curve).strip().lower()) not in SHAPES:
        raise InputError(f"there is no curve {curve!r}; {suggestion(name, SHAPES)}")
    return name


def fit_points(
    curve: str,
    x: ArrayLike,
    y: ArrayLike,
    errors: ArrayLike | None = None,
    *,
    unit: str = "us",
    shots: ArrayLike | None = None,
    atoms: float = 1,
    has_background: bool = False,
) -> CurveFit:
    """Fit a `curve` ("rabi", "ramsey", "decay", "lorentzian" or "gaussian") to points, with no starting values.

    `x` may be uneven and in any order; `unit` is its unit, such as "ns" or "GHz", or "" for none. A `y` of NaN is left
    out. `errors` are the standard errors of `y`. If `y` is a mean number of atoms, out of `atoms`, give the `shots`
    behind each point too or instead: that keeps the fit's errors honest for few shots, and near none or all of the
    atoms. With neither, the noise is taken from the residuals. Set `has_background` if false counts have been
    subtracted from `y`, since their noise stays.

    Raises InputError for an unknown curve or too few points. A bad fit raises nothing, but has `concerns`.
    """
    curve = curve_name(curve)
    shape = SHAPES[curve]
    x, y, noise = _usable(x, y, errors, shots, atoms)
    noise = replace(noise, has_background=has_background)
    if (places := len(np.unique(x))) <= shape.size:
        raise InputError(f"a {curve} curve needs at least {shape.size + 1} measured points, but there are {places}")
    span = Span(float(x[0]), float(x[-1] - x[0]), _plain_unit(unit))
    points = CurveSearch(shape, span, (x - span.first) / span.length, y)

    flat_weights = noise.expected(np.full(len(y), y.mean()))[1]
    values, converged, jacobian = points.best(flat_weights)
    if sagging := points.with_sag(values, jacobian, flat_weights):
        points, shape = sagging, sagging.shape
        values, converged, jacobian = points.best(flat_weights)
    weights = flat_weights
    for _ in range(_REWEIGHTINGS if noise.shots is not None else 0):
        weights = noise.expected(points.curve(values))[1]
        values, converged, jacobian = points.descend(values, weights)

    freedom, residuals = len(y) - shape.size, y - points.curve(values)
    variance = noise.expected(points.curve(values))[0]
    # The floor is one count in all, for points that count none.
    reduced = float(weights @ residuals**2 / max(float(weights @ variance), 1) * len(y) / freedom)
    # Without errors, the differences of neighbouring residuals show the noise: a smooth misfit drops out of them.
    noise_squared = variance.mean() if noise.is_known else np.mean(np.diff(residuals) ** 2) / 2
    miss = math.sqrt(max(np.mean(residuals**2) - noise_squared, 0)) / points.height
    is_missed = is_poor(reduced, freedom) if noise.is_known else miss > _HARMLESS_MISS and _is_smooth(residuals)

    # The sandwich estimate, because the weights are not quite the inverse variances.
    inverse, is_free = covariance(jacobian)
    spread = (jacobian @ inverse) * np.sqrt(weights * variance)[:, None]
    if is_missed or not noise.is_known:
        spread *= math.sqrt(reduced)
    forms = len(points.bounds[0])
    form_errors = np.where(is_free, np.nan, np.linalg.norm(spread, axis=0))[:forms]
    concerns = shape.doubts(values[:forms], form_errors, points.u)
    if not _stands_out(y, residuals, flat_weights, shape.size, max(reduced, 1) if noise.is_known else None):
        concerns = [f"no {curve} curve stands out from the scatter of the points"]
    parameters = _parameters(points, values, None if concerns else spread)
    if is_missed:
        chi_squared = f" (reduced chi-squared {reduced:.3g})" * noise.is_known
        concerns.append(f"the {curve} curve misses the points by {rounded(100 * miss)}% of their range{chi_squared}")
    if not (converged or concerns):
        concerns.append("the fit stopped before it converged")
    return CurveFit(
        curve,
        parameters,
        reduced if noise.is_known else None,
        freedom,
        converged,
        miss,
        tuple(concerns),
        partial(points.at, values),
    )


def _usable(
    x: ArrayLike, y: ArrayLike, errors: ArrayLike | None, shots: ArrayLike | None, atoms: float
) -> tuple[Real, Real, Noise]:
    """The measured points, in the order of the axis."""
    try:
        given = [np.asarray(1 if each is None else each, dtype=float) for each in (x, y, errors, shots)]
        columns = np.array(np.broadcast_arrays(*given))
    except (TypeError, ValueError):
        columns = np.empty(0)
    if columns.ndim != 2:
        raise InputError("a curve's x, y, errors and shots must be lists of numbers, all of one length")
    columns = columns[:, np.isfinite(columns[:2]).all(axis=0) & (columns[3] > 0)]
    x, y, own_errors, own_shots = columns[:, columns[0].argsort(kind="stable")]
    has_errors = errors is not None and np.isfinite(own_errors).all() and own_errors.any()
    return x, y, Noise(own_errors if has_errors else None, None if shots is None else own_shots, atoms)


def _plain_unit(unit: str) -> str:
    unit = unit.strip().lower().replace("µ", "u").replace("μ", "u")
    return {"1": "", "degree": "deg"}.get(unit, unit)


def _is_smooth(residuals: Real) -> bool:
    """Whether neighbours are more alike than noise would make them."""
    return bool(residuals[1:] @ residuals[:-1] > min(3.5 / math.sqrt(len(residuals)), 0.7) * (residuals @ residuals))


def _stands_out(y: Real, residuals: Real, weights: Real, size: int, reduced: float | None) -> bool:
    """Whether the curve beats a constant by more than chance, given that it was sought at about every point."""
    left, freedom = float(weights @ residuals**2), len(y) - size
    gain = max(float(weights @ (y - np.average(y, weights=weights)) ** 2) - left, 0)
    if reduced is None:
        chance = fdtrc(size - 1, freedom, gain / (size - 1) / max(left / freedom, 1e-12 * gain, 1e-300))
    else:
        chance = chdtrc(size - 1, gain / reduced)
    return bool(np.ptp(y) and chance * len(y) < _FALSE_ALARM * (size - 1))


def _parameters(points: CurveSearch, values: Real, spread: Real | None) -> dict[str, Estimate]:
    """`spread` is (points, values): how far each point's noise moves each value. None if the form is in doubt."""
    reported = points.report(values)
    if spread is None:
        return {name: Estimate(float(value), None) for name, value in reported.items()}
    step = 1e-7
    shifted = [points.report(values + shift) for shift in step * np.eye(len(values))]
    parameters = {}
    for name, value in reported.items():
        changes = np.array([each[name] - value for each in shifted])
        if name == "phase_deg":
            changes = (changes + 90) % 180 - 90
        error = float(np.linalg.norm(spread @ changes) / step)
        # An oscillation that hardly decays has a rate, which is near zero, but no decay time.
        is_damping_time = "phase_deg" in reported and name.startswith("decay") and "rate" not in name
        if not is_damping_time or (2 * error < value and values[1] > 1 / _ENDLESS_SCANS):
            parameters[name] = Estimate(float(value), error)
    return parameters
