import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from rydlab.cli.axes import AtOption, OverOption, read_at, read_over
from rydlab.cli.detection import DetectOption, ObservableOption, read_detection
from rydlab.cli.options import RunFileArgument, WindowWidthOption


def command(
    run_file: RunFileArgument,
    pathway: Annotated[
        str | None, typer.Option(help="rephasing (default), nonrephasing, double_quantum, or quanta such as 1,-1.")
    ] = None,
    observable: ObservableOption = None,
    detect: DetectOption = None,
    over: OverOption = None,
    at: AtOption = None,
    waiting_us: Annotated[float | None, typer.Option(help="A scanned waiting time; by default the first.")] = None,
    above: Annotated[float, typer.Option(help="List the peaks that reach this share of the strongest.")] = 0.1,
    window_width: WindowWidthOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="CUTS.png", help="Draw cuts through the peaks, with their fits.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the table as JSON, and nothing else.")] = False,
) -> None:
    """List a run's peaks with their errors, widths and transitions."""
    from rydlab.analysis.run import open_run
    from rydlab.figures import figure_path
    from rydlab.fitting import peak_table

    run = open_run(run_file, **read_detection(detect))
    out = out and figure_path(run_file, out, ".peaks.png")
    table = peak_table(
        run,
        pathway,
        waiting_us=waiting_us,
        above=above,
        window_width=window_width,
        over=read_over(over),
        at=read_at(at),
        observable=observable,
    )
    print(json.dumps(table.to_dict(), indent=1) if as_json else table)
    if out:
        table.plot(out)
        print(f"Figure: {out}", file=sys.stderr if as_json else sys.stdout)
