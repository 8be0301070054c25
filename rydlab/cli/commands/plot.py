from pathlib import Path
from typing import Annotated

import typer

from rydlab.cli.options import RunFileArgument, WindowWidthOption


def command(
    run_file: RunFileArgument,
    out: Annotated[Path | None, typer.Option(metavar="F.png", help="A .png, .pdf or .svg; by default F.png.")] = None,
    pathway: Annotated[
        str | None, typer.Option(help="rephasing (default), nonrephasing, double_quantum, absorptive or uncycled.")
    ] = None,
    part: Annotated[
        str | None, typer.Option(help="magnitude, real, imaginary or phase. By default magnitude and phase.")
    ] = None,
    scale: Annotated[str | None, typer.Option(help="arcsinh (default) or linear.")] = None,
    window: Annotated[str | None, typer.Option(help="gaussian (default), hann or none.")] = None,
    window_width: WindowWidthOption = None,
    zero_fill: Annotated[int | None, typer.Option(help="Frequencies for each delay; by default 4.")] = None,
    waiting_us: Annotated[float | None, typer.Option(help="A scanned waiting time; by default the first.")] = None,
    phase_set: Annotated[int | None, typer.Option(help="Draw the uncycled spectrum of this set, from 0.")] = None,
) -> None:
    """Draw a run's spectrum into a file."""
    from rydlab.analysis.run import open_run
    from rydlab.analysis.views import UNCYCLED, View
    from rydlab.figures import figure_path
    from rydlab.inputs.errors import InputError

    if phase_set is not None and View(pathway := pathway or UNCYCLED).pathway != UNCYCLED:
        raise InputError(f"--phase-set picks an uncycled spectrum, but the {pathway} spectrum needs all sets")
    choices = {
        "pathway": pathway,
        "part": part,
        "scale": scale,
        "window": window,
        "window_width": window_width,
        "zero_fill": zero_fill,
        "waiting_us": waiting_us,
        "phase_set": phase_set,
    }
    run = open_run(run_file)
    out = figure_path(run_file, out, ".png")
    run.plot(out, **{key: value for key, value in choices.items() if value is not None})
    print(f"Figure: {out}")
