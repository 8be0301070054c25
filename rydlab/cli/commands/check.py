from collections.abc import Callable
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rydlab.cli.options import SetOption, read_experiment

if TYPE_CHECKING:
    from rydlab.experiment import Experiment
    from rydlab.station.config import StationFile
    from rydlab.station.connected import Station
    from rydlab.station.diagnosis import Finding


def command(
    station: Annotated[Path, typer.Option(metavar="F.yaml", help="The station file.")],
    experiment: Annotated[
        str | None, typer.Argument(metavar="[EXPERIMENT]", help="Also check this against the instruments' limits.")
    ] = None,
    settings: SetOption = None,
    send_alert: Annotated[bool, typer.Option("--send-alert", help="Also send a test to each alert address.")] = False,
) -> None:
    """Connect to a station's instruments and report what is wrong. Changes nothing on them."""
    from rydlab.inputs.errors import InputError

    if settings and not experiment:
        raise InputError("--set changes an experiment, but none is named")
    loaded = read_experiment(experiment, settings) if experiment else None

    from rydlab.station.config import load_station
    from rydlab.station.diagnosis import Demands, diagnose
    from rydlab_drivers import InstrumentFault

    file, demands = load_station(station), None
    if send_alert and not file.config.alerts:
        raise InputError(f"{file.label}: has no table alerts, so there is nobody to send one to")
    if loaded:
        demands = Demands(loaded.name, partial(_checks_of_a_run, loaded))
    width = max(map(len, [*file.config.instruments, "experiment", "interlocks"]))
    problems = []
    for finding in chain(_alert_findings(file, send=send_alert), diagnose(file, demands)):
        verdict = "PROBLEM" if finding.kind != "ok" else "note" if finding.is_caveat else "ok"
        print(f"{verdict:<9}{finding.subject:<{width}}  {finding.text}", flush=True)
        problems += [finding] * (verdict == "PROBLEM")
    if problems:
        kind = InputError if any(problem.kind == "mistake" for problem in problems) else InstrumentFault
        first = f"{problems[0].subject}: {problems[0].text}"
        raise kind(
            f"{file.label}: {first}"
            if len(problems) == 1
            else f"{file.label}: {len(problems)} problems; first, {first}"
        )
    print("No problems found. Every output is off.")


def _alert_findings(file: "StationFile", *, send: bool) -> list["Finding"]:
    from rydlab.acquisition.courier import deliver
    from rydlab.station.diagnosis import Finding

    if not ((alerts := file.config.alerts) and file.path):
        return []
    problems = deliver(list(alerts.urls), "test" if send else "", file.path, "Alerts from this station arrive.")
    passed = "a test was delivered" if send else "the addresses are well formed; --send-alert tries them"
    return [Finding("alerts", "mistake", problem) for problem in problems] or [Finding("alerts", "ok", passed)]


def _checks_of_a_run(experiment: "Experiment", station: "Station") -> list[Callable[[], object]]:
    from rydlab.acquisition.capacity import Capacity
    from rydlab.acquisition.detector import keeping_on
    from rydlab.acquisition.limits import limit_checks

    shots = min(experiment.scan.repetitions, Capacity.of(station).most_shots)
    return [*limit_checks(station, experiment.program, shots), partial(keeping_on, station, experiment)]
