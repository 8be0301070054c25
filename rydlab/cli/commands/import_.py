from pathlib import Path
from typing import Annotated

import typer

from rydlab.cli.axes import read_pairs
from rydlab.cli.options import SetOption, read_experiment


def command(
    source: Annotated[
        Path, typer.Argument(metavar="COUNTS.csv|PULSER.json", help="Counts by rows, or a sequence from Pulser.")
    ],
    out: Annotated[Path, typer.Option(metavar="F.h5|F.toml", help="The new run file, or experiment file.")],
    experiment: Annotated[
        str | None, typer.Option("--experiment", metavar="EXPERIMENT", help="The atoms: a preset or a TOML file.")
    ] = None,
    settings: SetOption = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="NAME=HEADING", help='What a heading means, as in "tau_ns=Delay 1".')
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar="point|comma", help="The decimal mark, if the numbers do not show it.")
    ] = None,
    variable: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUES", help="Of a variable of Pulser's, as in t=[100,200].")
    ] = None,
) -> None:
    """Make a run file from counts that other software recorded, or an experiment file from a Pulser sequence."""
    from rydlab.exchange import from_pulser, import_counts
    from rydlab.exchange.exporting import write_text
    from rydlab.inputs.errors import InputError
    from rydlab.inputs.toml_text import parse_value

    if source.suffix.lower() == ".json":
        if out.suffix.lower() != ".toml":
            raise InputError(f"{out}: a Pulser sequence becomes an experiment file, whose name must end in .toml")
        variables = {name: parse_value(text, "--variable") for name, text in read_pairs("--variable", variable).items()}
        write_text(out, read_experiment(from_pulser(source, experiment, variables=variables), settings).to_toml())
        print(f"Experiment file: {out}")
        return
    if experiment is None:
        raise InputError(f"{source}: counts need --experiment, a preset or a file that describes the atoms and pulses")
    columns = read_pairs("--column", column)
    print(import_counts(source, read_experiment(experiment, settings), out, columns=columns, decimal=decimal))
    print(f"Run file: {out}")
