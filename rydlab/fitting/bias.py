"""How a fit of the effective model would change under the full one, from the gap that `simulation.trust` finds."""

from collections.abc import Mapping
from contextlib import suppress

from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError
from rydlab.simulation.trust import bias_concern, model_gap

from .estimates import Estimate, covariance
from .search import Minimum, Problem


def model_remarks(
    problem: Problem, minimum: Minimum, fitted: Experiment, estimates: Mapping[str, Estimate]
) -> tuple[str | None, str | None]:
    """The gap between the models, and a warning if closing it would move a key by more than its error."""
    if not (gap := model_gap(fitted)):
        return None, None
    # A key that is swept cannot stand in for the gap.
    with suppress(InputError):
        change = problem.points.expected(gap.corrected(fitted)) - problem.points.expected(fitted)
        # One Gauss–Newton step from the minimum, once the model has changed by that.
        biases = -covariance(minimum.jacobian)[0] @ minimum.jacobian.T @ (problem.weights * change).ravel()
        pairs = zip(estimates.items(), biases.tolist(), strict=True)
        return str(gap), bias_concern({key: (bias, found.stderr) for (key, found), bias in pairs if found.stderr})
    return str(gap), None
