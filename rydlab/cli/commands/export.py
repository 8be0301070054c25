from pathlib import Path
from typing import Annotated, Any

import typer

from rydlab.cli.options import RunFileArgument


def command(
    run_file: RunFileArgument,
    out: Annotated[Path, typer.Option(metavar="F.nc|F.csv|F.db", help="The new netCDF, CSV or QCoDeS file.")],
    table: Annotated[
        str | None, typer.Option(help="Only counts, signals or spectra. By default all; in a CSV file, the counts.")
    ] = None,
    window: Annotated[str | None, typer.Option(help="Of the spectra: gaussian (default), hann or none.")] = None,
    window_width: Annotated[float | None, typer.Option(help="As in `rydlab plot`.")] = None,
    zero_fill: Annotated[int | None, typer.Option(help="As in `rydlab plot`.")] = None,
) -> None:
    """Write a run's counts, signals and spectra for other software."""
    from rydlab.analysis.run import open_run
    from rydlab.exchange import export

    choices: dict[str, Any] = {"window": window, "window_width": window_width, "zero_fill": zero_fill}
    export(open_run(run_file), out, table, **{key: value for key, value in choices.items() if value is not None})
    print(f"Exported: {out}")
