"""What `run` and `resume` print and draw at the end. A closed terminal costs neither the figure nor the status."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TextIO

import rydlab
from rydlab.inputs.errors import InputError


def run_and_report(path: Path, take: Callable[[], "rydlab.Run"], go_on: str = "rydlab resume") -> None:
    try:
        run = take()
    except KeyboardInterrupt:
        if path.exists():
            _report(rydlab.open_run(path), path, go_on)
        raise
    _report(run, path, go_on)


def _report(run: "rydlab.Run", path: Path, go_on: str) -> None:
    from rydlab.service.ending import draw_run

    # Never the run file itself, whatever that is called.
    figure = path.with_suffix(".png") if path.suffix.lower() != ".png" else path.with_name(f"{path.name}.png")
    lines = [str(run)]
    doubts: list[str] = []
    try:
        if fit := draw_run(run, figure, doubts.append):
            lines.append(str(fit))
        drawn = [f"Figure:   {figure}"]
    except InputError as error:
        drawn, doubts = [], [*doubts, str(error)]
    lines += [f"Run file: {path}", *drawn] + [f'To go on: {go_on} "{path}"'] * (run.status != "finished")
    _print(sys.stdout, lines)
    _print(sys.stderr, [f"rydlab: warning: {doubt}" for doubt in doubts])


def _print(stream: TextIO, lines: list[str]) -> None:
    try:
        print("".join(f"{line}\n" for line in lines), end="", file=stream, flush=True)
    except (OSError, ValueError):
        # What is still in the buffer would fail again as Python exits, and change the exit status.
        with suppress(OSError, ValueError), Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
