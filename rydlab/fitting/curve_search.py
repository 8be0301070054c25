"""The least-squares search behind `curves`: a grid over a shape's form, then a descent from its best nodes."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from .curve_shapes import Oscillation, Shape, Span
from .estimates import Real

_STARTS = 3
# In standard errors, and as a share of the points' range.
_CLEAR_SAG, _SLIGHT_SAG = 3.5, 1e-4
_GRID_VALUES_AT_ONCE = 10**6


@dataclass(frozen=True, eq=False)
class CurveSearch:
    """Least squares over one vector of values: the form, then the offset and the amplitudes in units of `height`."""

    shape: Shape
    span: Span
    u: Real
    """The sorted axis, from 0 to 1."""
    y: Real

    @cached_property
    def bounds(self) -> tuple[list[float], list[float]]:
        return self.shape.bounds(self.u)

    @cached_property
    def height(self) -> float:
        return float(np.ptp(self.y)) or 1.0

    def split(self, values: Real) -> tuple[Real, float, Real]:
        forms = len(self.bounds[0])
        return values[:forms], self.y.mean() + self.height * values[forms], self.height * values[forms + 1 :]

    def curve(self, values: Real, u: Real | None = None) -> Real:
        form, offset, amplitudes = self.split(values)
        return np.asarray(offset + amplitudes @ self.shape.terms(self.u if u is None else u, form))

    def at(self, values: Real, x: Real) -> Real:
        """The curve on the user's axis."""
        return self.curve(values, (x.ravel() - self.span.first) / self.span.length).reshape(x.shape)

    def report(self, values: Real) -> dict[str, float]:
        form, offset, amplitudes = self.split(values)
        return self.shape.report(form, amplitudes, self.span) | {"offset": offset}

    def best(self, weights: Real) -> tuple[Real, bool, Real]:
        """The deepest of the minima that lie near the grid's best few nodes."""
        forms = self.shape.grid(self.u, self.y)
        pieces = np.array_split(forms, min(len(forms), math.ceil(len(forms) * len(self.u) / _GRID_VALUES_AT_ONCE)))
        gains, linear = (np.concatenate(each) for each in zip(*(self._solve(p, weights) for p in pieces), strict=True))
        minima = []
        for _ in range(_STARTS):
            node = gains.argmax()
            minima.append(self.descend(np.concatenate([forms[node], linear[node]]), weights))
            # Nodes this near lead to the same minimum.
            reach = 1.0 if isinstance(self.shape, Oscillation) else forms[node, -1]
            gains[np.abs(forms[:, 0] - forms[node, 0]) <= reach] = -np.inf
        return min(minima, key=lambda minimum: weights @ (self.curve(minimum[0]) - self.y) ** 2)

    def with_sag(self, values: Real, jacobian: Real, weights: Real) -> "CurveSearch | None":
        """The search for an oscillation whose middle relaxes, if the residuals of these values clearly ask for one."""
        if not isinstance(self.shape, Oscillation) or len(np.unique(self.u)) < 2 * self.shape.size:
            return None
        shape, roots = replace(self.shape, sags=True), np.sqrt(weights)
        columns = np.column_stack([jacobian, roots * shape.terms(self.u, self.split(values)[0])[-1]])
        residuals = roots * (self.y - self.curve(values))
        explained = columns @ np.linalg.lstsq(columns, residuals)[0]
        noise = np.square(residuals - explained).sum() / (len(self.u) - shape.size)
        least = max(_CLEAR_SAG**2 * noise, (_SLIGHT_SAG * self.height) ** 2 * weights.sum())
        return replace(self, shape=shape) if explained @ explained > least else None

    def descend(self, values: Real, weights: Real) -> tuple[Real, bool, Real]:
        """The nearest minimum, whether it was reached, and the Jacobian of the weighted residuals there."""
        lowest, highest = self.bounds
        free = [np.inf] * (len(values) - len(lowest))
        bounds = np.array([[*lowest, *np.negative(free)], [*highest, *free]])
        scale = self.height * math.sqrt(weights.mean())
        roots = np.sqrt(weights) / scale
        found = least_squares(
            lambda trial: (self.curve(trial) - self.y) * roots, values.clip(*bounds), bounds=bounds, max_nfev=80
        )
        return found.x, bool(found.success), found.jac * scale

    def _solve(self, forms: Real, weights: Real) -> tuple[Real, Real]:
        """For each form: how much of the squares it explains, and its best offset and amplitudes."""
        shares, scaled = weights / weights.sum(), (self.y - self.y.mean()) / self.height
        terms = self.shape.terms(self.u, forms)
        means = terms @ shares
        centred = terms - means[..., None]
        overlaps = (centred * shares) @ centred.swapaxes(1, 2) + 1e-9 * np.eye(terms.shape[1])
        pulls = centred @ (shares * scaled)
        amplitudes = np.linalg.solve(overlaps, pulls[..., None])[..., 0]
        offsets = shares @ scaled - (amplitudes * means).sum(axis=1)
        return (amplitudes * pulls).sum(axis=1), np.column_stack([offsets, amplitudes])
