"""How a fit of the effective model would change under the full one, from the gap that `simulation.trust` finds."""

from collections.abc import Mapping
from contextlib import suppress

from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError
from rydlab.simulation.trust import ModelGap, bias_concern, model_gap
from rydlab_sim.core import state_size

from .estimates import Estimate, covariance
from .search import Minimum, Problem

# The dimer with two environment atoms, whose full model takes a few seconds.
_LARGEST_FULL_STATE = 1296


def model_remarks(
    problem: Problem, minimum: Minimum, fitted: Experiment, estimates: Mapping[str, Estimate], *, is_dry: bool
) -> tuple[str | None, str | None]:
    """The gap between the models, and a warning if closing it would move a key by more than its error.

    `is_dry` says that the effective model itself made the counts, so that a rough answer will do.
    """
    if not (gap := model_gap(fitted)):
        return None, None
    # A key that is swept cannot stand in for the gap.
    with suppress(InputError):
        effective, full = _models(fitted, gap, is_dry)
        change = problem.points.expected(full) - problem.points.expected(effective)
        # One Gauss–Newton step from the minimum, once the model has changed by that.
        biases = -covariance(minimum.jacobian)[0] @ minimum.jacobian.T @ (problem.weights * change).ravel()
        pairs = zip(estimates.items(), biases.tolist(), strict=True)
        return str(gap), bias_concern({key: (bias, found.stderr) for (key, found), bias in pairs if found.stderr})
    return str(gap), None


def _models(fitted: Experiment, gap: ModelGap, is_dry: bool) -> tuple[Experiment, Experiment]:
    """The effective model and the full one, or where that is slow, one with the full model's line."""
    unscaled = fitted.with_changes({"environment.dephasing_scale": 1.0})
    scene = (full := unscaled.with_changes({"environment.model": "full"})).scene()
    is_single = full.realisations * full.program.settings == 1 and not scene.medium.varies
    if not is_dry and is_single and state_size(scene) <= _LARGEST_FULL_STATE:
        return unscaled, full
    return fitted, gap.corrected(fitted)
