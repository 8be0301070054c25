"""Fitted values with their errors."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rydlab.inputs.wording import with_error

Real = NDArray[np.float64]

# Columns of a Jacobian that agree to this precision are the same but for the error of its finite differences.
_DEGENERATE = 1e-4
_INVOLVED = 1e-2


class Estimate(NamedTuple):
    """A fitted `value` with its error, both in the unit that its name ends in."""

    value: float
    stderr: float | None
    """One standard deviation; None where there is none to give."""

    def __str__(self) -> str:
        return with_error(self.value, self.stderr)


def covariance(jacobian: Real) -> tuple[Real, NDArray[np.bool_]]:
    """(JᵀJ)⁻¹ over the directions that the data see, and which parameters have a part in the others."""
    norms = np.linalg.norm(jacobian, axis=0)
    norms[norms == 0] = 1
    squares, directions = np.linalg.eigh((jacobian / norms).T @ (jacobian / norms))
    seen = squares > _DEGENERATE**2
    inverse = directions[:, seen] / squares[seen] @ directions[:, seen].T
    return inverse / np.outer(norms, norms), np.linalg.norm(directions[:, ~seen], axis=1) > _INVOLVED


def is_poor(reduced_chi_squared: float, degrees_of_freedom: int) -> bool:
    """Too large for chance, and for the inexactness of the noise estimate."""
    return reduced_chi_squared > 1.1 + 5 * math.sqrt(2 / degrees_of_freedom)


def quality_line(reduced_chi_squared: float, degrees_of_freedom: int) -> str:
    return f"Reduced chi-squared {reduced_chi_squared:.3f}, {degrees_of_freedom:,} degrees of freedom"


def json_ready(estimate: Estimate | None) -> dict[str, float | None] | None:
    return estimate._asdict() if estimate else None
