from typing import Annotated

import typer

from rydlab.cli.options import RunFileArgument


def command(
    run_file: RunFileArgument,
    text: Annotated[str, typer.Argument(metavar="TEXT", help="Put it in quotes.")] = "",
    sample: Annotated[str, typer.Option(help="Name the run's sample.")] = "",
    tags: Annotated[list[str] | None, typer.Option("--tag", help="A word to find it by; may be repeated.")] = None,
) -> None:
    """Write a note into a run file, also while the run goes on."""
    from rydlab.catalogue import note

    note(run_file, text, sample=sample, tags=tags or ())
    print(f"Noted in {run_file}")
