from pathlib import Path
from typing import Annotated, Any

import typer

from rydlab.cli.axes import AtOption, read_at
from rydlab.cli.detection import DetectOption, ObservableOption, read_detection


def command(
    source: Annotated[str, typer.Argument(metavar="F.h5", help="A run file; for Pulser's JSON, also an experiment.")],
    out: Annotated[
        Path, typer.Option(metavar="F.nc|F.csv|F.db|F.json", help="The new netCDF, CSV, QCoDeS or Pulser file.")
    ],
    table: Annotated[
        str | None,
        typer.Option(
            help="Only counts, signals, spectra, readings, numbers, sites, patterns, correlations or shots. "
            "By default all but the shots; in a CSV file, the counts."
        ),
    ] = None,
    observable: ObservableOption = None,
    detect: DetectOption = None,
    window: Annotated[str | None, typer.Option(help="Of the spectra: gaussian (default), hann or none.")] = None,
    window_width: Annotated[float | None, typer.Option(help="As in `rydlab plot`.")] = None,
    zero_fill: Annotated[int | None, typer.Option(help="As in `rydlab plot`.")] = None,
    at: AtOption = None,
) -> None:
    """Write a run's counts, signals and spectra for other software, or one point's pulses for Pulser."""
    import h5py

    from rydlab.analysis.run import RunFollower
    from rydlab.exchange import export, to_pulser
    from rydlab.exchange.exporting import checked_tables, write_text
    from rydlab.inputs.errors import InputError
    from rydlab.inputs.progress import Progress

    if out.suffix.lower() == ".json":
        if (experiment := RunFollower(source).experiment if h5py.is_hdf5(source) else source) is None:
            raise InputError(f"{source}: was imported without an experiment, so it has no pulses")
        write_text(out, to_pulser(experiment, read_at(at)))
    elif at:
        raise InputError("--at picks the point of a Pulser sequence, a .json file; the other formats hold all points")
    else:
        choices: dict[str, Any] = {"window": window, "window_width": window_width, "zero_fill": zero_fill}
        choices = {key: value for key, value in (choices | {"observable": observable}).items() if value is not None}
        follower = RunFollower(source, **read_detection(detect))
        # Only its blocks tell whether a run has readings.
        if str(table).lower() != "readings":
            checked_tables(follower.update(most_blocks=0), out, table, **choices)
        with Progress(f"Reading {Path(source).name}"):
            run = follower.update()
        export(run, out, table, **choices)
    print(f"Exported: {out}")
