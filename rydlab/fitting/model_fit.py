"""Fitting keys of the experiment to a run's counts."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from rydlab.analysis.drawing import figures
from rydlab.analysis.observables import MEAN, Observable, ObservableChoice
from rydlab.analysis.result import Exact
from rydlab.analysis.run import Run
from rydlab.experiment import Experiment, ExperimentSource, load_experiment
from rydlab.inputs.errors import InputError, RydlabWarning
from rydlab.simulation.concerns import check_model
from rydlab.simulation.workers import Workers
from rydlab_sim.core import check_scene

from .bias import model_remarks
from .estimates import Estimate, Real, covariance, is_poor, json_ready, quality_line
from .keys import varied_keys, with_values
from .noise import detector_variance, projection_variance
from .points import Points
from .search import Minimum, Problem, search

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOTABLE_CORRELATION = 0.9
_LEASH = 30


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The simulator, fitted to a `run`. Print it for a summary.

    `correlations` has the coefficient of each pair of keys. `reduced_chi_squared` is near 1 if the model describes the
    counts, whose number less that of the parameters is `degrees_of_freedom`. `converged` says whether the search found
    a minimum, and `observable` what was fitted.
    """

    run: Run
    parameters: dict[str, Estimate]
    """By the keys as they were given. A key that the counts do not constrain has no `stderr`."""
    correlations: dict[tuple[str, str], float]
    reduced_chi_squared: float
    degrees_of_freedom: int
    converged: bool
    gain_and_offset: tuple[float, float] | None
    """What is measured = gain × the atoms' own value + offset, if they were free."""
    experiment: Experiment
    """With the fitted values."""
    model: Exact
    """The fitted observable, with its signals and spectra, at the points that the run has measured."""
    residuals: xr.DataArray
    """Measured less fitted, over the expected noise."""
    observable: Observable = MEAN
    model_gap: str | None = None
    """How far the effective model, if it was fitted, is from the full one."""
    model_concern: str | None = None
    """Which values the full model would change by more than their errors."""

    def to_dict(self) -> dict[str, Any]:
        """What `rydlab fit --json` prints."""
        return {
            "parameters": {key: json_ready(estimate) for key, estimate in self.parameters.items()},
            "unconstrained": [key for key, estimate in self.parameters.items() if estimate.stderr is None],
            "correlations": [{"keys": list(keys), "value": value} for keys, value in self.correlations.items()],
            "reduced_chi_squared": self.reduced_chi_squared,
            "degrees_of_freedom": self.degrees_of_freedom,
            "converged": self.converged,
            "observable": self.observable.name,
            "model_gap": self.model_gap,
            "model_concern": self.model_concern,
        } | dict(zip(("gain", "offset"), self.gain_and_offset or (), strict=False))

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw what was measured, what was fitted and the residuals, into a file if `path` is given."""
        return figures().residual_figure(self, path)

    def __repr__(self) -> str:
        lines = [
            f"{key} is not constrained by these counts" if estimate.stderr is None else f"{key} = {estimate}"
            for key, estimate in self.parameters.items()
        ]
        if self.gain_and_offset:
            lines.append("Gain {:.4f}, offset {:.4f}".format(*self.gain_and_offset))
        lines += [
            f"Correlation of {first} and {second}: {value:+.3f}"
            for (first, second), value in self.correlations.items()
            if abs(value) > _NOTABLE_CORRELATION
        ]
        lines += filter(None, (self.model_gap, self.model_concern))
        return "\n".join([*lines, quality_line(self.reduced_chi_squared, self.degrees_of_freedom)])


class _Model(Exact):
    """It has the fitted observable as its default, and the mean."""

    def __init__(self, experiment: Experiment, observable: Observable, fitted: Real, *moments: Real) -> None:
        super().__init__(experiment, moments[0], moments[1])
        self._fitted = {observable: fitted}
        sign = self.layout.signal_sign if observable == self.layout.observable() else 1
        self.layout = replace(self.layout, default_observable=observable, signal_sign=sign)

    def _values(self, observable: Observable) -> Real:
        return self._fitted[observable] if observable in self._fitted else super()._values(observable)


def fit(
    run: Run,
    vary: Mapping[str, float | None] | Iterable[str],
    *,
    experiment: ExperimentSource | None = None,
    observable: ObservableChoice = None,
    free_gain: bool = False,
    on_step: Callable[[], None] = lambda: None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Fit:
    """Fit dotted keys of a `run`'s experiment to its counts. `vary` names them, or maps them to starting values.

    `experiment` replaces the run's own, to hold other keys at other values. `observable` is "mean", "pairs" or a site;
    by default `scan.observable`. `free_gain` also fits a gain and an offset, for a detector that is not calibrated.
    `on_step` is called before each simulation. Disorder realisations are shared among `workers` processes, by default
    one for each core, or go to an `executor`; no digit depends on that.

    Raises InputError for a key that is unknown, swept or not continuous, and for a sweep of a station's parameter.
    """
    if not isinstance(run, Run):
        raise InputError("a fit needs a run, from acquire or open_run")
    if run.experiment is None:
        raise InputError(f"{run.path}: was imported without an experiment, so it has no keys; fit a curve instead")
    experiment = load_experiment(experiment or run.experiment)
    if any(getattr(experiment, key) != getattr(run.experiment, key) for key in ("scan", "sweep", "realisations")):
        raise InputError("a fit cannot change the scan, the sweep or the realisations: they say what was measured")
    if swept := experiment.program.station_parameters:
        raise InputError(f"the simulator cannot know what station.{swept[0]} does to the atoms; fit a curve instead")
    starts = vary if isinstance(vary, Mapping) else dict.fromkeys([vary] if isinstance(vary, str) else vary)
    experiment, keys = varied_keys(experiment, starts)
    check_scene(experiment.scene())
    points = Points.of(run, run.experiment, run.layout.observable(observable))
    if (freedom := points.size - len(keys) - 2 * free_gain) < 1:
        raise InputError(f"{run.path}: {points.size} measured points are too few for this fit")

    typical_variance = max(float(np.average(points.measured, weights=points.readings)), 1e-3)
    leashes = _LEASH * np.array([key.scope for key in keys])
    problem = Problem(experiment, keys, points, free_gain, on_step, typical_variance, leashes)
    with Workers(workers, executor) as pool:
        result = _fitted(run, replace(problem, points=replace(points, workers=pool)), freedom)
    check_model(result.experiment)
    _warn(result)
    return result


def _fitted(run: Run, problem: Problem, freedom: int) -> Fit:
    experiment, keys, points, free_gain = problem.experiment, problem.keys, problem.points, problem.free_gain
    values = search(problem)
    # Weights from the model: those from the counts would favour the points that happen to be low.
    variance = projection_variance(points, points.expected(with_values(experiment, keys, values), variance=True))
    problem = replace(problem, variance=variance)
    minimum = problem.descend(values, 0.01)
    # Pairs that are counted over several replicas at once scatter more than one aggregate's own.
    if free_gain or run.is_corrected or (points.observable.outcome and not (run.readout and run.readout.is_camera)):
        misses = problem.model(minimum.values)[0] - points.measured
        problem = replace(problem, variance=detector_variance(run, points, variance, misses))
        minimum = problem.descend(minimum.values, 0.01)
    result = _report(run, problem, minimum, freedom)
    gap, concern = model_remarks(problem, minimum, result.experiment, result.parameters, is_dry=_is_dry(run))
    return replace(result, model_gap=gap, model_concern=concern)


def _report(run: Run, problem: Problem, minimum: Minimum, freedom: int) -> Fit:
    points, keys = problem.points, problem.keys
    experiment = with_values(problem.experiment, keys, minimum.values)
    fitted, (gain, offset) = problem.model(minimum.values)

    def on_grid(values: Real | float) -> Real:
        whole = np.full((run.layout.rows, run.layout.sets), np.nan)
        whole[points.rows] = np.where(points.readings > 0, values, np.nan)
        return whole

    moments = [fitted, problem.variance]
    if points.observable.outcome:
        moments = [replace(points, observable=MEAN).expected(experiment, variance=wanted) for wanted in (False, True)]
    model = _Model(experiment, points.observable, *map(on_grid, [fitted, *moments]))
    return Fit(
        run,
        *_estimates(problem, minimum),
        float(np.square(minimum.residuals).sum() / freedom),
        freedom,
        bool(minimum.converged),
        (float(gain), float(offset)) if problem.free_gain else None,
        experiment,
        model,
        run.layout.label(on_grid((points.measured - fitted) * problem.weights), "residuals"),
        points.observable,
    )


def _estimates(problem: Problem, minimum: Minimum) -> tuple[dict[str, Estimate], dict[tuple[str, str], float]]:
    keys = problem.keys
    expected, is_free = covariance(minimum.jacobian)
    # The sandwich estimate holds even if the noise is not what the weights say, but is itself noisy for few points.
    influences = minimum.jacobian @ expected * minimum.residuals[:, None]
    errors = np.sqrt(np.maximum(expected.diagonal(), np.square(influences).sum(axis=0)))
    is_free |= errors > np.maximum(np.abs(minimum.values), [key.scope for key in keys])
    # The counts may only set a limit, as on a lifetime that is endless. Then it is the leash that stopped the key.
    pulls = np.abs(minimum.values - [key.start for key in keys]) / problem.leashes**2
    is_free |= errors * pulls > 0.5
    parameters = {
        key.name: Estimate(float(value), None if free else float(error))
        for key, value, error, free in zip(keys, minimum.values, errors, is_free, strict=True)
    }
    held = np.flatnonzero(~is_free)
    correlations = {
        (keys[n].name, keys[m].name): float(expected[n, m] / np.sqrt(expected[n, n] * expected[m, m]))
        for n in held
        for m in held[held > n]
    }
    return parameters, correlations


def _is_dry(run: Run) -> bool:
    """Whether the effective model itself made the counts, so that it cannot misread them."""
    return run.station_kind in ("simulated", "emulated") and bool(
        run.experiment and run.experiment.scene().medium.model == "effective"
    )


def _warn(result: Fit) -> None:
    concerns = [result.model_concern] if result.model_concern and not _is_dry(result.run) else []
    if free := result.to_dict()["unconstrained"]:
        concerns.append(f"the counts do not constrain {', '.join(free)}: no effect, or one that other keys can undo")
    if not result.converged:
        concerns.append("the fit stopped before it converged; vary fewer keys, or start nearer")
    if is_poor(result.reduced_chi_squared, result.degrees_of_freedom):
        concerns.append(
            f"the reduced chi-squared is {result.reduced_chi_squared:.3g}, so the model misses the counts and the "
            "values may be off by more than their errors; look at the residuals, and try other starts, more keys or "
            "a free gain"
        )
    for concern in concerns:
        warnings.warn(concern, RydlabWarning, stacklevel=3)
