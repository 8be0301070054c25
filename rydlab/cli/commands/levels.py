import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from rydlab.cli.options import ExperimentArgument, SetOption, read_experiment


def command(
    experiment: ExperimentArgument,
    settings: SetOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every state and transition as JSON.")] = False,
    histogram: Annotated[
        Path | None, typer.Option(metavar="F.png", help="Save histograms over the disorder (.png, .pdf or .svg).")
    ] = None,
    diagram: Annotated[
        Path | None,
        typer.Option("--diagram", "--out", metavar="F.png", help="Save the level diagram (.png, .pdf or .svg)."),
    ] = None,
    max_p: Annotated[int, typer.Option(help="The most p atoms in a state; 2D spectra reach two.")] = 2,
) -> None:
    """List eigenstates, transition frequencies, dipoles and widths, or draw them."""
    from rydlab.inputs.errors import InputError
    from rydlab.theory import levels, plot_histograms, transition_statistics

    loaded = read_experiment(experiment, settings)
    table = levels(loaded, max_p=max_p)
    paths = [path.expanduser() for path in (diagram, histogram) if path]
    if paths:
        from rydlab.figures import check_figure_path

        for path in paths:
            check_figure_path(path)
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"{paths[0]}: the diagram and the histograms need a file each")
    if histogram:
        plot_histograms(transition_statistics(loaded), paths[-1])
    if diagram:
        table.plot(paths[0])
    print(json.dumps(table.to_dict(), indent=1) if as_json else table)
    for path in paths:
        print(f"Figure: {path}", file=sys.stderr if as_json else sys.stdout)
