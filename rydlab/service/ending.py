"""The figure that a run ends with, whether the console's process or the command line took it."""

from collections.abc import Callable
from pathlib import Path

from rydlab.analysis.run import Run
from rydlab.fitting import CurveFit, CurveSeries, fit_curve, fit_curves
from rydlab.inputs.errors import InputError

# About ten seconds of fitting.
_MOST_POINTS_FITTED = 50_000


def draw_run(run: Run, figure: Path, doubt: Callable[[str], None]) -> CurveFit | CurveSeries | None:
    """Returns the fit of the curve that the experiment names, if any. A curve that cannot be fitted is still drawn."""
    fit: CurveFit | CurveSeries | None = None
    if curve := run.layout.curve:
        try:
            if run.layout.rows > _MOST_POINTS_FITTED:
                raise InputError(f"{run.layout.rows:,} points would take long; use rydlab fit --curve {curve}")
            is_series = len(run.layout.scanned) > 1
            fit = (fit_curves if is_series else fit_curve)(run, curve)
        except InputError as error:
            doubt(f"the {curve} curve is not fitted: {error}")
    (fit or run).plot(figure)
    return fit
