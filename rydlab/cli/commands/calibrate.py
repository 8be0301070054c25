from pathlib import Path
from typing import Annotated

import typer

from rydlab.cli.options import SetOption, read_experiment

_ROUTINES = ("resonance", "gates", "rabi", "ramsey", "detector")


def command(
    station: Annotated[Path, typer.Option(metavar="F.yaml", help="The station file. It is never rewritten.")],
    experiment: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[EXPERIMENT]",
            help="Gives the carrier, the traps and the replicas. On a station that is not real, dimer by default.",
        ),
    ] = None,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME ...", help=f"Run just these: {', '.join(_ROUTINES)}.")
    ] = None,
    shots: Annotated[
        int | None, typer.Option(help="For each point: by default 10,000, or fewer in a lab with slow cycles.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Fixes the order of the points, and simulated counts.")] = None,
    figure: Annotated[
        Path | None, typer.Option(metavar="F.png", help="Where to draw the fits; by default beside the results.")
    ] = None,
    settings: SetOption = None,
) -> None:
    """Measure the resonance, the gates, the AWG's scale and the detector, and store them for later runs."""
    from rydlab.inputs.errors import InputError

    # An option takes one word, so those that follow it in `--only rabi ramsey` arrive as arguments.
    more = [word for word in experiment or [] if only and word.lower() in _ROUTINES]
    sources = [word for word in experiment or [] if word not in more]
    if len(sources) > 1:
        raise InputError(f"{' and '.join(sources)} cannot all be the experiment; --only takes {', '.join(_ROUTINES)}")
    if settings and not sources:
        raise InputError("--set changes an experiment, but none is named")
    loaded = read_experiment(sources[0], settings) if sources else None

    from rydlab.calibration import calibrate

    calibrate(station, loaded, only=[*(only or []), *more], shots=shots, seed=seed, figure=figure or True)
