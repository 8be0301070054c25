from pathlib import Path
from typing import Annotated, Any

import typer

from rydlab.cli.options import PaceOption, RunFileArgument


def command(
    run_file: RunFileArgument,
    station: Annotated[
        Path | None, typer.Option(metavar="F.yaml", help="Another station file than the one the run began with.")
    ] = None,
    experiment: Annotated[
        str | None, typer.Option(metavar="F.toml", help="Refuse unless the run was begun with this experiment.")
    ] = None,
    add_repetitions: Annotated[float, typer.Option(metavar="N", help="Extend the run by this many repetitions.")] = 0,
    pace: PaceOption = 0.0,
) -> None:
    """Finish an interrupted run, or extend a finished one."""
    from rydlab.acquisition.runs import resume
    from rydlab.cli.reporting import run_and_report

    # A float, so that 1e5 can be typed; `resume` refuses a fraction.
    options: dict[str, Any] = {"experiment": experiment, "add_repetitions": add_repetitions, "pace_s": pace}
    run_and_report(run_file, lambda: resume(run_file, station, **options))
