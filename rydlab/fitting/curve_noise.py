"""How much the points of a curve scatter, and how much each weighs in the fit of `curves`.

A point's own error makes a bad weight. It rests on few shots, and a point that happens to count nothing would claim
to be exact. So the weights follow the fitted curve, or are capped, and the errors are worked out for those weights.
"""

from dataclasses import dataclass

import numpy as np

from .estimates import Real

# In counts squared. It keeps one stray count where the curve allows none from ruling the fit.
_WEIGHT_FLOOR = 1.0
_FEWEST_COUNTS = 3
_FEWEST_POINTS = 5
_CLEAR_EXCESS = 1.3


@dataclass(frozen=True, eq=False)
class Noise:
    """What is known of it: the points' standard errors, the shots behind each, both or neither."""

    errors: Real | None
    shots: Real | None
    atoms: float
    has_background: bool = False
    """Whether false counts are known to add noise even where there is no p atom."""

    @property
    def is_known(self) -> bool:
        return self.errors is not None or self.shots is not None

    def expected(self, curve: Real) -> tuple[Real, Real]:
        """Each point's variance if the truth is `curve`, and its weight. Of unknown noise, the variance is 1."""
        if self.shots is not None:
            share = np.clip(curve / self.atoms, 0, 1)
            variance = self._per_shot(self.atoms * share * (1 - share), self.shots) / self.shots
            return variance, 1 / (variance + _WEIGHT_FLOOR / self.shots**2)
        if self.errors is None:
            return np.ones(len(curve)), np.ones(len(curve))
        variance = self.errors**2
        return variance, 1 / np.maximum(variance, np.median(variance[variance > 0]))

    def _per_shot(self, binomial: Real, shots: Real) -> Real:
        """Atoms that interact, a flawed detector and technical noise all depart from the binomial variance.

        A multiple of it plus a constant is fitted to the points' own errors, where those rest on enough counts.
        """
        if self.errors is None:
            return binomial
        own = self.errors**2 * shots
        telling = (binomial * shots >= _FEWEST_COUNTS) | (own * shots >= 4 * _FEWEST_COUNTS)
        if telling.sum() < _FEWEST_POINTS:
            # An error of a few counts includes about one more, so only a clear excess is believed.
            excess = own.sum() / (binomial + 1 / shots).sum()
            return binomial * (excess if excess > _CLEAR_EXCESS else 1)
        own, terms = own[telling], np.stack([binomial[telling], np.ones(telling.sum())], axis=1)
        level = np.full(len(own), own.mean() or 1.0)
        for _ in range(3):
            influence = np.linalg.pinv(terms / level[:, None]) / level
            multiple, constant = influence @ own
            level = np.maximum(terms @ (multiple, constant), 0.02 * own.mean() or 1.0)
        constant_error = np.linalg.norm(influence[1] * (own - terms @ (multiple, constant)))
        least = 0 if self.has_background else 3 * constant_error + 1.5 / shots.mean()
        if constant > least or not terms[:, 0].any():
            return np.asarray(multiple * binomial + constant if multiple > 0 else np.full(len(binomial), own.mean()))
        return np.asarray(binomial * own.sum() / terms[:, 0].sum())
