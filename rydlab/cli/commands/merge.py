from pathlib import Path
from typing import Annotated

import typer


def command(
    run_files: Annotated[list[Path], typer.Argument(metavar="A.h5 B.h5...", help="Runs of the same experiment.")],
    out: Annotated[Path, typer.Option(metavar="C.h5", help="The new run file.")],
) -> None:
    """Add up runs of the same experiment, with their shots, readings and notes."""
    from rydlab.catalogue import merge

    print(merge(run_files, out))
    print(f"Run file: {out}")
