"""The best experiment for an SNR or for a night: `search` finds it, `shots` fills it and `advice` explains it."""

import warnings
from dataclasses import dataclass, fields, replace

from rydlab.analysis.observables import MEAN, observable_of
from rydlab.experiment import Experiment, ExperimentSource, load_experiment
from rydlab.inputs.errors import InputError, RydlabWarning
from rydlab.inputs.progress import Progress
from rydlab.simulation.response import window_us, window_width
from rydlab.simulation.scope import require_one_spectrum
from rydlab.station.config import StationSource
from rydlab_sim.core.threads import ONE_BLAS_THREAD

from . import advice
from .prediction import Prediction, assemble, response_of
from .search import STAGES, search
from .shots import with_shots
from .task import DEFAULT_DISTORTION, Task, task_of


@dataclass(frozen=True, repr=False, kw_only=True)
class Proposal(Prediction):
    """The prediction for a planned experiment, with the planner's reasons. Each is a sentence or a part of one."""

    changes: tuple[str, ...]
    limits: tuple[str, ...]
    shortfalls: tuple[str, ...]
    """Empty if it meets the goal."""
    alternatives: tuple[str, ...]

    def __repr__(self) -> str:
        sections = {
            "Changed": self.changes,
            "Limited by": self.limits,
            "Other ways to read the atoms": self.alternatives,
            "The goal cannot be met, and this is the best plan that can": self.shortfalls,
        }
        lines = (f"{title}:" + "".join(f"\n  {line}" for line in each) for title, each in sections.items() if each)
        return "\n".join([super().__repr__(), *lines])


def optimise(
    experiment: ExperimentSource,
    snr: float | None = None,
    max_distortion: float = DEFAULT_DISTORTION,
    station: StationSource = None,
    *,
    hours: float | None = None,
    observable: str | int | None = None,
    reshape: bool | None = None,
    pathway: str | None = None,
    equal_areas: bool = False,
    one_drive: bool = False,
    load_s: float | None = None,
) -> Experiment:
    """The `experiment` that gives its weakest peak of interest this `snr` soonest, or the most SNR in `hours`.

    With both, the lab time is a ceiling. `max_distortion` is a share of the strongest peak. `observable` is "mean",
    "pairs" or a site's number; by default the experiment's own. The drive and the shots are always chosen. With
    `reshape`, which `hours` and `observable` switch on, so are the pulses' length, the phase cycle and the end of the
    grid. `one_drive` forbids a second drive; `equal_areas` forbids that too, and unequal pulses. `station`, `pathway`
    and `load_s` are as in `predict`, and nothing is connected to.

    Raises `InputError` for a sequence or a sweep, and for an observable that the detector cannot give. A goal out of
    reach gives the best plan and a `RydlabWarning` if there are `hours`, and else an error that names the best.

    Examples:
        >>> optimise("dimer", snr=20, equal_areas=True).scan.allocation.window_width
        0.3
    """
    choices = {"pathway": pathway, "equal_areas": equal_areas, "one_drive": one_drive, "load_s": load_s}
    task = task_of(station, snr, hours, max_distortion, observable, reshape, **choices)
    return accepted(propose(observing(experiment, observable), task), task)


def observing(experiment: ExperimentSource, observable: str | int | None) -> Experiment:
    """The experiment with this observable, if one is given. The sign belongs to the old one."""
    experiment = load_experiment(experiment)
    if observable is None:
        return experiment
    chosen = observable_of(observable, experiment.atoms)
    name = chosen.site if chosen.site is not None else "mean" if chosen == MEAN else "pairs"
    return experiment.with_changes({"scan.observable": name, "scan.sign": None})


def propose(experiment: Experiment, task: Task, *, compare: bool = False) -> Proposal:
    """With `compare`, it also plans for the other observables and detectors."""
    require_one_spectrum(experiment, "the drive and the shots can be optimised")
    width = min(max(round(window_width(experiment), 4), 0.01), 100)
    given, experiment = experiment, experiment.with_changes({"scan.allocation": {"window_width": width}})
    # Its products are small, and further threads would only spin.
    with ONE_BLAS_THREAD, Progress("Planning", total=STAGES + 2 * compare) as progress:
        response = response_of(experiment, task.apparatus, task.pathway)
        if not (response.reference.places and response.reference.spectrum.values.any()):
            raise InputError(f"{given.name}: these atoms give no {response.pathway} signal, so no SNR can be reached")
        found = search(response, task, progress.advance)
        own = found.held.own()
        planned = with_shots(found.experiment, own, task, found.trial.shots.max())
        if task.reshape:
            planned = planned.with_changes({"scan.window_us": window_us(given)})
        plan = assemble(planned, task.apparatus, task.load_s, own, held=found.held)
        plan = replace(plan, warnings=(*plan.warnings, *advice.fragility(plan, task)))
        progress.advance()
        return Proposal(
            **{field.name: getattr(plan, field.name) for field in fields(plan)},
            changes=tuple(advice.changes(given, plan, task)),
            limits=tuple(advice.limits(found, plan, task)),
            shortfalls=tuple(advice.shortfalls(plan, task)),
            alternatives=tuple(advice.other_plans(response, plan, task)) if compare else (),
        )


def accepted(proposal: Proposal, task: Task) -> Experiment:
    """Its experiment. A plan for some hours is of use though it misses the goal; one without an end is not."""
    if proposal.shortfalls:
        message = "; ".join(proposal.shortfalls)
        if not task.hours:
            raise InputError(message)
        warnings.warn(f"{message}. It is limited by {'; '.join(proposal.limits)}", RydlabWarning, stacklevel=3)
    return proposal.experiment
