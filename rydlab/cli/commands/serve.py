import sys
from pathlib import Path
from typing import Annotated

import typer

from rydlab.cli.options import SetOption, read_experiment, read_settings


def command(
    experiment: Annotated[
        str | None, typer.Argument(metavar="[EXPERIMENT]", help="A preset or a TOML file; by default that of --out.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="F.h5", help="The run file. If it exists, it goes on.")] = None,
    seed: Annotated[int | None, typer.Option(help="Fixes the order of the points.")] = None,
    settings: SetOption = None,
    cycle_s: Annotated[float | None, typer.Option(help="From one loading of atoms to the next; 0.01.")] = None,
    shots_per_cycle: Annotated[int | None, typer.Option(help="Shots for each loading; 1.")] = None,
    longest_block_s: Annotated[float | None, typer.Option(help="The most that a block may last; 60.")] = None,
    max_points: Annotated[int | None, typer.Option(help="The most points in a block; 4096.")] = None,
    detector: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="A setting of the detector, as in lost=s.")
    ] = None,
    add_repetitions: Annotated[int, typer.Option(help="Extend an existing file, each time that it is given.")] = 0,
    alerts: Annotated[
        list[str] | None,
        typer.Option("--alert", metavar="URL", help="An address to tell of trouble, or ${A_VARIABLE} that holds one."),
    ] = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any that is free.")] = 8649,
    token_file: Annotated[
        Path | None, typer.Option(help="Holds the token, and is made if missing; by default in your settings folder.")
    ] = None,
    max_mb: Annotated[float, typer.Option(help="The largest request.")] = 64,
    silence_s: Annotated[float, typer.Option(help="A lab that is silent for this long shows as suspended.")] = 300,
    linger_s: Annotated[float, typer.Option(help="Go on answering for this long after the run's end.")] = 30,
) -> None:
    """Hand out an experiment's blocks over HTTP, for your lab's own master to play."""
    from rydlab.acquisition.embedding import embed
    from rydlab.acquisition.runs import default_path
    from rydlab.analysis.run import Run
    from rydlab.cli.reporting import run_and_report
    from rydlab.inputs.errors import InputError
    from rydlab.protocol.app import build_app
    from rydlab.protocol.desk import Desk
    from rydlab.protocol.gate import token_in
    from rydlab.protocol.serving import answering, attend, listen, url_of

    for flag, value, least in (
        ("--max-mb", max_mb, 0.001),
        ("--silence-s", silence_s, 0.1),
        ("--linger-s", linger_s, 0),
    ):
        if not least <= value <= 1e6:
            raise InputError(f"{flag} {value:g} must be from {least:g} to 1e6")
    loaded = None if experiment is None else read_experiment(experiment, settings)
    if not loaded and (settings or not out):
        raise InputError("name an experiment; or, without --set, give a run file that exists as --out")
    path = out.expanduser() if out else default_path(loaded)  # type: ignore[arg-type]
    token_file = token_file.expanduser() if token_file else Path(typer.get_app_dir("rydlab"), "token")
    token = token_in(token_file)

    def take() -> Run:
        with (
            listen(host, port) as listener,
            embed(
                loaded,
                path,
                seed,
                cycle_s=cycle_s,
                shots_per_cycle=shots_per_cycle,
                longest_block_s=longest_block_s,
                max_points=max_points,
                detector=read_settings("--detector", detector),
                add_repetitions=add_repetitions,
                alerts=alerts or None,
            ) as run,
        ):
            desk = Desk(run)
            print(f"Serving {path} at {url_of(listener)}\nThe token is in {token_file}", flush=True)
            with answering(build_app(desk, token, round(max_mb * 1e6)), listener):
                attend(desk, silence_s, linger_s, lambda message: print(message, file=sys.stderr))
        return run.result()

    run_and_report(path, take, go_on="rydlab serve --out")
