"""Least squares on repeated counts, with errors taken from their scatter."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from rydlab.inputs.errors import RunFailed
from rydlab.station.calibration import Estimate

Real = NDArray[np.float64]

# A model is refused if it misses the data by more than the noise explains, and by this share of their range.
_WORST_CHI2, _WORST_MISS = 3.0, 0.02
_SUSPECT_CHI2 = 2.0


class CalibrationFailed(RunFailed):
    """A routine's counts do not support a result. Nothing was stored for that routine."""


@dataclass(frozen=True)
class Fit:
    values: dict[str, float]
    errors: dict[str, float]
    reduced_chi2: float
    """Of the points' means, against the scatter of their visits."""
    miss: float
    """The rms residual of those means, over their range."""

    def __getitem__(self, name: str) -> Estimate:
        if not np.isfinite([self.values[name], self.errors[name]]).all():
            raise CalibrationFailed(f"the counts do not determine {name}")
        return Estimate(value=self.values[name], error=self.errors[name])

    def require_good(self, shape: str, causes: str) -> None:
        if self.reduced_chi2 > _WORST_CHI2 and self.miss > _WORST_MISS:
            raise CalibrationFailed(
                f"the counts do not follow {shape} (reduced chi-squared {self.reduced_chi2:.3g}); {causes}"
            )


@dataclass
class Curve:
    label: str
    x: Real
    visits: Real
    """(visits, points)"""
    model: Callable[[Real], Real] | None = None


@dataclass
class Panel:
    """A routine fills it as it goes, so that the counts of a failed fit can be seen too."""

    x_label: str = ""
    y_label: str = "counts per shot"
    curves: list[Curve] = field(default_factory=list)
    spans: list[tuple[float, float]] = field(default_factory=list)
    """The p gate and the s gate, to be shaded."""


def fit(
    model: Callable[[dict[str, float]], Real], start: dict[str, float], data: Real, variance: Callable[[Real], Real]
) -> Fit:
    """`data` is (visits, points, channels), and `model` gives one visit. The channels of a point may be correlated.

    `variance` turns expected values into relative variances. It only sets the weights: the errors are White's sandwich
    estimate, which holds whatever the true noise is, fluctuating atom numbers included.
    """
    names, means, visits = list(start), data.mean(axis=0), len(data)

    def expected(values: Real) -> Real:
        return model(dict(zip(names, values, strict=True)))

    def residuals(values: Real, sigma: Real) -> Real:
        return ((expected(values) - means) / sigma).ravel()

    values, sigma = np.array(list(start.values())), np.full(means.shape, np.sqrt(variance(means).mean()))
    with np.errstate(all="ignore"):
        try:
            # Weights taken from the data would favour points that happen to lie low.
            for _ in range(2):
                solution = least_squares(residuals, values, args=(sigma,), x_scale="jac", max_nfev=100)
                values, used, sigma = solution.x, sigma, np.sqrt(variance(expected(solution.x)))
            scales = np.linalg.norm(solution.jac, axis=0)
            scales[scales == 0] = 1
            influence = np.linalg.pinv(solution.jac / scales, rcond=1e-10) / scales[:, None]
        except (ValueError, np.linalg.LinAlgError):
            raise CalibrationFailed("the fit does not converge") from None
        scatter = (data - means) / used
        pulls = np.einsum("kpc,vpc->kvp", influence.reshape(len(names), *means.shape), scatter)
        variances = (pulls**2).sum(axis=(1, 2)) / (visits * (visits - 1))
        noise = max((scatter**2).mean() / (visits - 1), np.finfo(float).tiny)
        chi2 = float((solution.fun**2).sum() / (means.size - len(names)) / noise)
        miss = float(np.sqrt(np.mean((expected(values) - means) ** 2)) / np.ptp(means))
    errors = np.sqrt(variances * (chi2 if chi2 > _SUSPECT_CHI2 else 1))
    return Fit(
        dict(zip(names, values.tolist(), strict=True)), dict(zip(names, errors.tolist(), strict=True)), chi2, miss
    )


def count_variance(shots: int, atoms: float = np.inf) -> Callable[[Real], Real]:
    """Binomial, with floors so that no point that happens to be noiseless takes over a fit."""
    return lambda counts: counts.clip(0, None) * (1 - counts / atoms).clip(0.05, 1) + 1e-3 * counts.max() + 1 / shots


def require_signal(visits: Real, what: str, causes: str) -> None:
    """Refuse counts, (visits, points), whose points differ no more than their visits do."""
    noise = visits.var(axis=0, ddof=1).mean() / len(visits)
    if not visits.mean(axis=0).var() > 5 * noise:
        raise CalibrationFailed(f"{what}; {causes}")
