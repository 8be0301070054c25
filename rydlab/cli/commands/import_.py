from pathlib import Path
from typing import Annotated

import typer

from rydlab.cli.options import SetOption, read_experiment


def command(
    counts: Annotated[Path, typer.Argument(metavar="COUNTS.csv", help="Delays, phases, shots and counts, by rows.")],
    experiment: Annotated[
        str, typer.Option("--experiment", metavar="EXPERIMENT", help="The atoms and pulses: a preset or a TOML file.")
    ],
    out: Annotated[Path, typer.Option(metavar="F.h5", help="The new run file.")],
    settings: SetOption = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="NAME=HEADING", help='What a heading means, as in "tau_ns=Delay 1".')
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar="point|comma", help="The decimal mark, if the numbers do not show it.")
    ] = None,
) -> None:
    """Make a run file from counts that other software recorded."""
    from rydlab.exchange import import_counts
    from rydlab.inputs.errors import InputError

    columns = {}
    for pair in column or []:
        ours, _, theirs = pair.partition("=")
        if not theirs.strip():
            raise InputError(f"--column {pair!r} must have the form name=heading")
        columns[ours] = theirs
    print(import_counts(counts, read_experiment(experiment, settings), out, columns=columns, decimal=decimal))
    print(f"Run file: {out}")
