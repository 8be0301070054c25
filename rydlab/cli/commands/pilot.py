from pathlib import Path
from typing import Annotated

import typer

from rydlab.cli.commands.fit import _starts
from rydlab.cli.commands.plan import DistortionOption, HoursOption, ObservableOption, ReshapeOption, SnrOption
from rydlab.cli.options import ExperimentArgument, SetOption, StationOption, read_experiment


def command(
    experiment: ExperimentArgument,
    out: Annotated[Path, typer.Option(metavar="F.h5", help="The run file; the pilot is F.pilot.h5. Both can go on.")],
    snr: SnrOption = None,
    hours: HoursOption = None,
    observable: ObservableOption = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY[=START]", help="A key to fit, as in rydlab fit. By default C3 or the couplings."),
    ] = None,
    reshape: ReshapeOption = None,
    max_distortion: DistortionOption = None,
    seed: Annotated[int | None, typer.Option(help="As in rydlab run.")] = None,
    station: StationOption = None,
    settings: SetOption = None,
) -> None:
    """Take a short pilot, fit the couplings, plan the rest from them, and take that."""
    loaded, path = read_experiment(experiment, settings), out.expanduser()

    from rydlab.analysis.run import Run
    from rydlab.cli.reporting import run_and_report
    from rydlab.planner import acquire_with_pilot

    def take() -> Run:
        run = acquire_with_pilot(
            loaded,
            path,
            seed,
            station,
            snr=snr,
            hours=hours,
            vary=_starts(vary) if vary else None,
            max_distortion=max_distortion,
            observable=observable,
            reshape=reshape,
            report=print,
        )
        if not path.exists():
            print(f"{run}\nThe pilot was stopped. To go on, give the same command again.")
            raise typer.Exit
        return run

    run_and_report(path, take)
