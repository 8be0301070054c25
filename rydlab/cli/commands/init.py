from pathlib import Path
from typing import Annotated

import typer

GUIDE = """\
  flawed.yaml      a simulated station with the flaws of a real one
  array.yaml       a simulated tweezer array with a camera
  lab.yaml         a template for real instruments
  my_source.py     a template for a driver of your own, with test_my_source.py
  experiments/     every preset, as a file to edit
In that folder, try: rydlab run experiments/rabi.toml --station flawed.yaml"""


def command(folder: Annotated[Path, typer.Argument(help="Made if it is missing. No file in it is replaced.")]) -> None:
    """Write example stations, experiments and a driver template."""
    from rydlab.starter import write_starter_files

    written, kept = write_starter_files(folder.expanduser())
    print(f"Wrote {len(written)} of {len(written) + len(kept)} files to {folder}")
    if kept:
        print(f"Already there, and left as they are: {', '.join(kept)}")
    print(GUIDE)
