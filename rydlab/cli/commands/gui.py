from typing import Annotated

import typer

from rydlab.cli.options import SetOption, StationOption, read_experiment


def command(
    experiment: Annotated[
        str | None,
        typer.Argument(
            metavar="[EXPERIMENT]", help="A preset's name or a TOML file; by default the form as it was left."
        ),
    ] = None,
    station: StationOption = None,
    settings: SetOption = None,
) -> None:
    """Open the operator console, and take control of the run that an earlier one began."""
    from rydlab.gui.startup import application, run_until_closed
    from rydlab.service.client import Client
    from rydlab.service.folder import private_folder
    from rydlab.station.config import load_station

    loaded = read_experiment(experiment or "dimer", settings) if experiment or settings else None
    load_station(station)
    app = application()

    from rydlab.gui.console import Console
    from rydlab.gui.watch import show_fitted

    console = Console(Client(private_folder()), loaded)
    if station:
        console.setup.destination.choose(station)
    if console.has_its_size:
        console.show()
    else:
        show_fitted(console)
    run_until_closed(app)
