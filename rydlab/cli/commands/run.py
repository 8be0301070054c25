from pathlib import Path
from typing import Annotated

import typer

from rydlab.cli.commands.simulate import SchedulerOption, WorkersOption, cluster
from rydlab.cli.options import ExperimentArgument, PaceOption, SetOption, StationOption, read_experiment


def command(
    experiment: ExperimentArgument,
    out: Annotated[Path | None, typer.Option(metavar="F.h5", help="The new run file; F.png goes beside it.")] = None,
    seed: Annotated[int | None, typer.Option(help="Fixes the order of the points, and simulated counts.")] = None,
    station: StationOption = None,
    settings: SetOption = None,
    pace: PaceOption = 0.0,
    until_snr: Annotated[
        float | None,
        typer.Option(metavar="X", help="End once every peak of interest has this SNR, if that comes first."),
    ] = None,
    until_stopped: Annotated[
        bool, typer.Option("--until-stopped", help="Take the repetitions again and again, until Ctrl-C.")
    ] = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Take an experiment into a new run file, and draw it."""
    loaded = read_experiment(experiment, settings)
    if until_snr is not None:
        loaded = loaded.with_changes({"scan.until_snr": until_snr})
    if until_stopped:
        loaded = loaded.with_changes({"scan.until_stopped": True})

    from rydlab.acquisition.runs import acquire, default_path
    from rydlab.cli.reporting import run_and_report

    path = out.expanduser() if out else default_path(loaded)
    with cluster(scheduler) as executor:
        run_and_report(
            path, lambda: acquire(loaded, path, seed, station, pace_s=pace, workers=workers, executor=executor)
        )
