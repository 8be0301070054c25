"""Some tools work on one 2D spectrum alone. The planner and `theory` ask here whether an experiment is that."""

from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError


def is_one_spectrum(experiment: Experiment) -> bool:
    return experiment.is_four_pulse and not experiment.sweep


def require_one_spectrum(experiment: Experiment, what_works: str) -> None:
    """Raise `InputError` for a sequence or a series. `what_works` begins the message."""
    if not is_one_spectrum(experiment):
        table = "[sweep]: take it out, and set one of its values" if experiment.is_four_pulse else "[sequence]"
        raise InputError(f"{experiment.name}: {what_works} only for a plain four-pulse [scan], but this has a {table}")
