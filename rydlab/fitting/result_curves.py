"""Fitting a standard curve to a run or an exact result: a `View` picks the points, and `curves` fits them."""

import itertools
import math
import os
import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from rydlab.analysis.drawing import figures
from rydlab.analysis.layout import PHASE_SET, Selection, on_axes
from rydlab.analysis.measurement import Measurement
from rydlab.analysis.result import Result
from rydlab.analysis.views import View
from rydlab.inputs.errors import InputError, RydlabWarning
from rydlab.inputs.progress import Progress
from rydlab.inputs.tables import suggestion
from rydlab.inputs.wording import aligned

from .curve_shapes import SHAPES, Line, Oscillation
from .curves import CURVES, CurveFit, curve_name, fit_points
from .estimates import Estimate
from .points import observable_range

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_FITS = 10_000
# Of the points' range. A reading without noise scatters by this much from the rounding of its mean.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class CurveSeries:
    """One fit of `curve` for each combination of the values of the other axes of `result`."""

    result: Result
    curve: str
    over: str
    """The axis along which each curve runs."""
    axes: tuple[str, ...]
    """Those of the series."""
    fits: list[CurveFit]
    """The last of `axes` changes fastest. A curve with too few points so far is left out."""

    def parameter(self, name: str) -> xr.Dataset:
        """The `value` and `stderr` of the parameter `name` over the series; NaN where no fit constrains it."""
        if name not in self.names:
            raise InputError(f"a {self.curve} fit has no parameter {name!r}; {suggestion(name, self.names)}")
        layout = self.result.layout
        axes = [layout.axis(axis) for axis in self.axes]
        numbers = np.full((*map(len, axes), 2), np.nan)
        for fit in self.fits:
            if name in fit.parameters and fit.parameters[name].stderr is not None:
                indices = layout.indices(fit.where)
                numbers[tuple(indices[axis] for axis in self.axes)] = fit.parameters[name]
        return xr.Dataset({key: on_axes(numbers[..., part], axes, key) for part, key in enumerate(Estimate._fields)})

    @property
    def names(self) -> list[str]:
        """Of the parameters."""
        return list(dict.fromkeys(name for fit in self.fits for name in fit.parameters))

    def to_dict(self) -> dict[str, Any]:
        """What `rydlab fit --curve NAME --json` prints for a series."""
        return {"curve": self.curve, "over": self.over, "fits": [fit.to_dict() for fit in self.fits]}

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the curves with their fits, and the fitted numbers along the series, into a file if `path` is given."""
        return figures().series_figure(self, path)

    def __repr__(self) -> str:
        rows = [[*self.axes, *self.names, "chi-squared", ""]]
        for fit in self.fits:
            found = (fit.parameters.get(name) for name in self.names)
            numbers = [str(each) if each and each.stderr is not None else "-" for each in found]
            quality = "-" if fit.reduced_chi_squared is None else f"{fit.reduced_chi_squared:.3g}"
            place = [f"{fit.where[axis]:.10g}" for axis in self.axes]
            rows.append([*place, *numbers, quality, "" if fit.is_good else "not a good fit"])
        return "\n".join([f"{self.curve.capitalize()} fits over {self.over}:", *aligned(rows)])


def fit_curve(
    result: Result, curve: str | None = None, *, over: str | None = None, at: Selection | None = None, **choices: Any
) -> CurveFit:
    """Fit "rabi", "ramsey", "decay", "lorentzian" or "gaussian" to a run or an exact result, with no starting values.

    `curve` is by default the experiment's `scan.curve`. `over` names the axis; by default it is the longest time for
    the first three, and the longest other axis for a line. Each further axis is held at its value in `at`, or else at
    its first. `choices` say what is fitted in place of `mean_p`, as for `result.plot`: `reading`, `observable`, or
    `pathway` and `part`. With a phase cycle, an oscillation is fitted to the default pathway's real part, and the other
    curves to its magnitude.

    Raises InputError for an unknown curve or axis, or too few points. Warns if the fit is not `is_good`.
    """
    curve, view, _ = _chosen(result, curve, over, at, choices)
    fit = _fit(result, curve, view)
    for concern in fit.concerns:
        warnings.warn(concern, RydlabWarning, stacklevel=2)
    return fit


def fit_curves(
    result: Result, curve: str | None = None, *, over: str | None = None, at: Selection | None = None, **choices: Any
) -> CurveSeries:
    """As `fit_curve`, but once for each value of every further axis that `at` does not hold.

    `result`, `curve`, `over`, the further `choices` and the errors raised are as there.
    """
    curve, view, axes = _chosen(result, curve, over, at, choices)
    values = [result.layout.axis(name).values.tolist() for name in axes]
    if (count := math.prod(map(len, values))) > MAX_FITS:
        raise InputError(f"{', '.join(axes)} make {count:,} curves, and the limit is {MAX_FITS:,}; hold one with --at")
    fits, refusals = [], []
    with Progress("Fitting", count) as progress:
        for place in itertools.product(*values):
            try:
                fits.append(_fit(result, curve, replace(view, at=dict(view.at) | dict(zip(axes, place, strict=True)))))
            except InputError as error:
                refusals.append(error)
            progress.advance()
    if not fits:
        raise refusals[0]
    concerns = [f"{len(refusals)} of the {count} curves are left out: {refusals[0]}"] if refusals else []
    if bad := [fit for fit in fits if not fit.is_good]:
        first = ", ".join(f"{axis} = {bad[0].where[axis]:.10g}" for axis in axes)
        concerns += [
            f"{len(bad)} of the {count} fits are not good; at {first}, " * bool(axes) + "; ".join(bad[0].concerns)
        ]
    for concern in concerns:
        warnings.warn(concern, RydlabWarning, stacklevel=2)
    return CurveSeries(result, curve, view.over[0], axes, fits)


def _chosen(
    result: Result, curve: str | None, over: str | None, at: Selection | None, choices: dict[str, Any]
) -> tuple[str, View, tuple[str, ...]]:
    """The curve's name, the view of its first points, and the scanned axes that are neither its own nor held."""
    if not isinstance(result, Result):
        raise InputError("a curve is fitted to a run or an exact result; for arrays there is fit_points")
    if not (curve := curve or result.layout.curve):
        raise InputError(f"name the curve to fit: one of {', '.join(CURVES)}")
    shape, layout = SHAPES[curve := curve_name(curve)], result.layout
    choices = {"part": "real" if isinstance(shape, Oscillation) else "magnitude"} | choices
    view = replace(View(**choices), kind="curve", at=at, over=over)
    if len(view.over) > 1:
        raise InputError(f"a curve runs along one axis, not along {' and '.join(view.over)}")
    first = view.resolved(result)
    held = {*layout.indices(at), PHASE_SET, *(["waiting_us"] if view.waiting_us is not None else [])}
    present = result.reading(first.reading).dims if first.reading else layout.dims
    free = [name for name in layout.scanned if name in present and name not in held]
    if not (view.over or free):
        raise InputError(f"{result.title} has no scanned axis along which to fit {first.reading or 'a curve'}")

    def suitability(name: str) -> tuple[bool, bool, int]:
        axis = layout.axis(name)
        return len(axis) > shape.size, (axis.values_us is None) == isinstance(shape, Line), len(axis)

    view = replace(view, over=view.over or max(reversed(free), key=suitability)).resolved(result)
    return curve, view, tuple(name for name in free if name != layout.dim(view.over[0]))


def _fit(result: Result, curve: str, view: View) -> CurveFit:
    layout, (values, errors) = result.layout, view.curve(result)
    axis, shots = layout.axis(view.over[0]), None
    observable, readout = layout.observable(view.observable), getattr(result, "readout", None)
    is_counted = not (view.reading or view.is_cycled or (readout and readout.is_analogue))
    if isinstance(result, Measurement) and is_counted:
        shots = result.trials.isel(layout.indices(dict(view.at))).values.astype(float)
    if errors is not None and not errors.max() > _ROUNDING * (values.max() - values.min()):
        errors = None
    fit = fit_points(
        curve,
        axis.values,
        values,
        errors,
        unit=axis.unit,
        shots=shots,
        atoms=observable_range(observable, layout.atoms),
        has_background=isinstance(result, Measurement) and result.is_corrected,
    )
    where = {name: value for name, value in view.at if len(layout.axis(name)) > 1}
    return replace(fit, where=where, view=view, _draw=partial(result.plot, **vars(view)))
