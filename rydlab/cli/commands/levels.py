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
    max_p: Annotated[int, typer.Option(help="The most p atoms in a state; 2D spectra reach two.")] = 2,
) -> None:
    """List eigenstates, transition frequencies, dipoles and widths."""
    from rydlab.theory import levels, plot_histograms, transition_statistics

    loaded = read_experiment(experiment, settings)
    table = levels(loaded, max_p=max_p)
    if histogram:
        from rydlab.figures import check_figure_path

        check_figure_path(histogram := histogram.expanduser())
        plot_histograms(transition_statistics(loaded), histogram)
    print(json.dumps(table.to_dict(), indent=1) if as_json else table)
    if histogram:
        print(f"Figure: {histogram}", file=sys.stderr if as_json else sys.stdout)
