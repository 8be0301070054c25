"""The cheapest experiment that reaches a signal-to-noise ratio."""

import math

from rydlab.experiment import Experiment, ExperimentSource, load_experiment
from rydlab.experiment.scan import MAX_REPETITIONS
from rydlab.inputs.errors import InputError
from rydlab.inputs.progress import Progress
from rydlab.simulation.response import Outcome, Response
from rydlab.simulation.scope import require_one_spectrum
from rydlab.station.config import StationSource
from rydlab_sim.core import check_scene

from .apparatus import Apparatus, apparatus_of
from .costs import costs_of
from .drive import Drive, best_double, best_single, scaled_to_limit
from .prediction import Prediction, assemble, check_load_time, chosen_pathway

DEFAULT_DISTORTION = 0.1
_LEAST_DISTORTION = 0.001
# A second drive relies on a linear amplifier and makes a larger file, so it must at least halve the lab time.
_WORTH_A_SECOND_DRIVE = 2.0


def optimise(
    experiment: ExperimentSource,
    snr: float,
    max_distortion: float = DEFAULT_DISTORTION,
    station: StationSource = None,
    *,
    pathway: str | None = None,
    equal_areas: bool = False,
    one_drive: bool = False,
    load_s: float | None = None,
) -> Experiment:
    """The experiment with the drive and shots that give its weakest peak of interest this SNR in the fewest shots.

    The atoms, the delays, the pulses' shape and the phase cycle stay as they are. `one_drive` forbids a second drive;
    `equal_areas` forbids that too, and unequal pulses. The other arguments are those of `predict`. `max_distortion`
    is a share of the strongest peak. Raises `InputError` for a sequence or a sweep, and for a goal out of reach.
    """
    return best_plan(experiment, snr, max_distortion, station, pathway, equal_areas, one_drive, load_s).experiment


def best_plan(
    experiment: ExperimentSource,
    snr: float,
    max_distortion: float,
    station: StationSource,
    pathway: str | None,
    equal_areas: bool,
    one_drive: bool,
    load_s: float | None,
) -> Prediction:
    if not 0 < snr < math.inf:
        raise InputError(f"snr = {snr} must be a finite number above 0")
    if not _LEAST_DISTORTION <= max_distortion < 1:
        raise InputError(f"max_distortion = {max_distortion} must be from {_LEAST_DISTORTION} to below 1; 0.1 is 10%")
    check_load_time(load_s)
    require_one_spectrum(experiment := load_experiment(experiment), "the drive and the shots can be optimised")
    experiment, apparatus = experiment.with_changes({"scan.allocation": {}}), apparatus_of(station)
    check_scene(experiment.scene())
    with Progress("Planning"):
        response = Response(experiment, chosen_pathway(experiment, pathway), apparatus.gate)
        return _cheapest(experiment, response, apparatus, snr, max_distortion, equal_areas, one_drive, load_s)


def _cheapest(
    experiment: Experiment,
    response: Response,
    apparatus: Apparatus,
    snr: float,
    max_distortion: float,
    equal_areas: bool,
    one_drive: bool,
    load_s: float | None,
) -> Prediction:
    if not response.places:
        raise InputError(f"{experiment.name}: these atoms give no {response.pathway} signal, so no SNR can be reached")
    sketch = response.sketch()

    def planned(model: Response, drive: Drive, outcome: Outcome) -> Experiment:
        return experiment.with_changes(drive.changes() | {"scan.repetitions": _fewest_repetitions(model, outcome, snr)})

    def lab_time_s(drive: Drive) -> float:
        try:
            sketched = planned(sketch, *scaled_to_limit(sketch, apparatus, max_distortion, drive))
            return costs_of(sketched, apparatus, load_s).lab_time_s
        except InputError:
            return math.inf

    drive = best_single(sketch, apparatus, max_distortion, equal_areas=equal_areas)
    # A second drive makes four times the points, and these experiments are limited by their points already.
    if drive.is_at_limit and not (one_drive or equal_areas or experiment.disorder or experiment.scan.sparse):
        double = best_double(sketch, apparatus, max_distortion, drive)
        if _WORTH_A_SECOND_DRIVE * lab_time_s(double) < lab_time_s(drive):
            drive = double
    drive, outcome = scaled_to_limit(response, apparatus, max_distortion, drive)
    return assemble(planned(response, drive, outcome), apparatus, load_s, (response, outcome))


def _fewest_repetitions(response: Response, outcome: Outcome, snr: float) -> int:
    """With two significant digits. Each row's shots are rounded, so the square-root law only gets close."""

    def reached(repetitions: int) -> float:
        return float(response.snr(outcome, response.experiment.scan.repetitions_by_row(repetitions)).min())

    repetitions = 10**6
    for _ in range(3):
        needed = repetitions * min(snr / max(reached(repetitions), 1e-30), 1e30) ** 2
        if needed > MAX_REPETITIONS:
            raise InputError(
                f"an SNR of {snr:g} needs {needed:.2g} repetitions; the limit is {MAX_REPETITIONS:g}. "
                "Ask for less, name stronger peaks in scan.peaks_mhz, or add replicas"
            )
        repetitions = _rounded_up(needed)
    while reached(repetitions) < snr:
        repetitions = _rounded_up(repetitions + 1)
    return repetitions


def _rounded_up(repetitions: float) -> int:
    whole = max(1, math.ceil(repetitions))
    unit = 10 ** max(len(str(whole)) - 2, 0)
    return int(-(-whole // unit) * unit)
