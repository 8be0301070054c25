"""What `run` and `resume` print at the end."""

import sys
from collections.abc import Callable
from pathlib import Path

import rydlab
from rydlab.inputs.errors import InputError


def run_and_report(path: Path, take: Callable[[], "rydlab.Run"]) -> None:
    try:
        run = take()
    except KeyboardInterrupt:
        if path.exists():
            _report(rydlab.open_run(path), path)
        raise
    _report(run, path)


def _report(run: "rydlab.Run", path: Path) -> None:
    print(run)
    print(f"Run file: {path}")
    # Never the run file itself, whatever that is called.
    figure = path.with_suffix(".png") if path.suffix.lower() != ".png" else path.with_name(f"{path.name}.png")
    try:
        run.plot(figure)
        print(f"Figure:   {figure}")
    except InputError as error:
        print(f"rydlab: warning: {error}", file=sys.stderr)
    if run.status != "finished":
        print(f'To go on: rydlab resume "{path}"')
