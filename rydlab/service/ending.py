"""The figure that a run ends with, whether the console's process or the command line took it."""

from collections.abc import Callable
from pathlib import Path

from rydlab.analysis.run import Run
from rydlab.inputs.errors import InputError


def draw_run(run: Run, figure: Path, doubt: Callable[[str], None]) -> object | None:
    """Returns the fit of the curve that the experiment names, if any. A curve that cannot be fitted is still drawn."""
    fit = None
    if curve := run.experiment.scan.curve:
        from rydlab.fitting import fit_curve

        try:
            fit = fit_curve(run, curve)
        except InputError as error:
            doubt(f"the {curve} curve is not fitted: {error}")
    (fit or run).plot(figure)
    return fit
