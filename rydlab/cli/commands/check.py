from pathlib import Path
from typing import Annotated

import typer

from rydlab.cli.options import SetOption, read_experiment


def command(
    station: Annotated[Path, typer.Option(metavar="F.yaml", help="The station file.")],
    experiment: Annotated[
        str | None, typer.Argument(metavar="[EXPERIMENT]", help="Also check this against the instruments' limits.")
    ] = None,
    settings: SetOption = None,
) -> None:
    """Connect to a station's instruments and report what is wrong. Changes nothing on them."""
    from rydlab.inputs.errors import InputError

    if settings and not experiment:
        raise InputError("--set changes an experiment, but none is named")
    loaded = read_experiment(experiment, settings) if experiment else None

    from rydlab.acquisition.capacity import Capacity
    from rydlab.acquisition.limits import limit_checks
    from rydlab.station.config import load_station
    from rydlab.station.diagnosis import Demands, diagnose
    from rydlab_drivers import InstrumentFault

    file, demands = load_station(station), None
    if loaded:
        program, repetitions = loaded.program, loaded.scan.repetitions
        demands = Demands(
            loaded.name, lambda lab: limit_checks(lab, program, min(repetitions, Capacity.of(lab).most_shots))
        )
    width = max(map(len, [*file.config.instruments, "experiment", "interlocks"]))
    problems = []
    for finding in diagnose(file, demands):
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
