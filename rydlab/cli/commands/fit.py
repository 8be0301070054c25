import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rydlab.cli.axes import AtOption, read_at
from rydlab.cli.commands.simulate import SchedulerOption, WorkersOption, cluster
from rydlab.cli.detection import DetectOption, ObservableOption, read_detection
from rydlab.cli.options import RunFileArgument, SetOption, read_experiment

if TYPE_CHECKING:
    from rydlab import Run
    from rydlab.fitting import CurveFit, CurveSeries, Fit


def command(
    run_file: RunFileArgument,
    curve: Annotated[
        str | None, typer.Option(metavar="NAME", help="Fit this curve: rabi, ramsey, decay, lorentzian or gaussian.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY[=START]", help="Fit a key, as in aggregate.c3_mhz_um3=1500. Repeat it for more."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="F.fit.png", help="The fit's figure; by default beside the run file.")
    ] = None,
    observable: ObservableOption = None,
    detect: DetectOption = None,
    over: Annotated[str | None, typer.Option(metavar="AXIS", help="With --curve: the axis that it runs along.")] = None,
    at: AtOption = None,
    reading: Annotated[str | None, typer.Option(metavar="NAME", help="With --curve: a reading to fit.")] = None,
    pathway: Annotated[str | None, typer.Option(help="With --curve and a phase cycle: as in `rydlab plot`.")] = None,
    part: Annotated[str | None, typer.Option(help="Of that pathway: real, imaginary, magnitude or phase.")] = None,
    settings: SetOption = None,
    free_gain: Annotated[
        bool, typer.Option("--free-gain", help="With --vary: also fit a detector's gain and offset.")
    ] = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Fit a standard curve to a run, or keys of its experiment through the simulator."""
    from rydlab.analysis.run import open_run
    from rydlab.figures import figure_path
    from rydlab.inputs.errors import InputError

    choices = {"over": over, "at": read_at(at), "reading": reading, "pathway": pathway, "part": part}
    sharing = {"workers": workers, "scheduler": scheduler}
    stray = {"curve": curve} | choices if vary else {"set": settings, "free-gain": free_gain} | sharing
    if unused := [name for name, value in stray.items() if value]:
        raise InputError(f"--{unused[0]} {'cannot stand beside' if vary else 'needs'} --vary")
    starts, run = _starts(vary or []), open_run(run_file, **read_detection(detect))
    figure = figure_path(run_file, out, ".fit.png")
    choices["observable"] = observable
    with cluster(scheduler) as executor:
        options = {"free_gain": free_gain, "observable": observable, "workers": workers, "executor": executor}
        result = _fit_keys(run, starts, settings, options) if vary else _fit_curves(run, curve, choices)
    print(json.dumps(result.to_dict(), indent=1) if as_json else result)
    try:
        result.plot(figure)
        print(f"{'Residuals' if vary else 'Figure'}: {figure}", file=sys.stderr if as_json else sys.stdout)
    except InputError as error:
        print(f"rydlab: warning: {error}", file=sys.stderr)


def _fit_curves(run: "Run", curve: str | None, choices: dict[str, Any]) -> "CurveFit | CurveSeries":
    from rydlab.fitting import fit_curves
    from rydlab.inputs.errors import InputError

    if not (curve or run.layout.curve):
        raise InputError("say what to fit: --curve NAME, or --vary KEY for a key of the experiment")
    series = fit_curves(run, curve, **{key: value for key, value in choices.items() if value})
    return series if series.axes else series.fits[0]


def _fit_keys(
    run: "Run", starts: dict[str, float | None], settings: list[str] | None, options: dict[str, Any]
) -> "Fit":
    from rydlab.fitting import fit
    from rydlab.inputs.progress import Progress

    with Progress("Fitting") as progress:

        def count() -> None:
            progress.advance()
            progress.what = f"Fitting, simulation {progress.done:.0f}"

        experiment = run.experiment and read_experiment(run.experiment, settings)
        return fit(run, starts, experiment=experiment, on_step=count, **options)


def _starts(vary: list[str]) -> dict[str, float | None]:
    from rydlab.inputs.errors import InputError
    from rydlab.inputs.tables import plain_number

    starts: dict[str, float | None] = {}
    for entry in vary:
        key, equals, start = (part.strip() for part in entry.partition("="))
        if key in starts:
            raise InputError(f"--vary {key} is given twice")
        try:
            starts[key] = float(plain_number(start)) if equals else None
        except (ValueError, OverflowError) as error:
            raise InputError(f"--vary {entry}: the start {error}") from None
    return starts
