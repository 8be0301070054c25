import itertools
import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from rydlab.cli.options import RunFileArgument, SetOption, read_experiment


def command(
    run_file: RunFileArgument,
    vary: Annotated[
        list[str],
        typer.Option(metavar="KEY[=START]", help="A key to fit, as in aggregate.c3_mhz_um3=1500. Repeat it for more."),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON, and nothing else.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="F.fit.png", help="The residual plot; by default beside the run file.")
    ] = None,
    settings: SetOption = None,
    free_gain: Annotated[
        bool, typer.Option("--free-gain", help="Also fit a gain and an offset, for a detector without calibration.")
    ] = False,
) -> None:
    """Fit keys of the experiment to a run's counts, through the simulator."""
    from rich.console import Console

    from rydlab.analysis.figures import figure_path
    from rydlab.analysis.run import open_run
    from rydlab.fitting import fit
    from rydlab.inputs.errors import InputError

    starts, run = _starts(vary), open_run(run_file)
    figure = figure_path(run_file, out, ".fit.png")
    experiment = read_experiment(run.experiment, settings)
    steps = itertools.count(1)
    with Console(stderr=True).status("Fitting", spinner="line") as status:
        result = fit(
            run,
            starts,
            experiment=experiment,
            free_gain=free_gain,
            on_step=lambda: status.update(f"Fitting: simulation {next(steps)}"),
        )
    print(json.dumps(result.to_dict(), indent=1) if as_json else result)
    try:
        result.plot(figure)
        print(f"Residuals: {figure}", file=sys.stderr if as_json else sys.stdout)
    except InputError as error:
        print(f"rydlab: warning: {error}", file=sys.stderr)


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
