from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from rydlab.cli.options import ExperimentArgument, SetOption, read_experiment

_CONNECT_TIMEOUT_S = 10

WorkersOption = Annotated[int | None, typer.Option(help="Processes for disorder; by default one for each core.")]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Give the realisations to this dask.distributed cluster.")
]


def command(
    experiment: ExperimentArgument,
    out: Annotated[Path | None, typer.Option(metavar="F.png", help="Save the figure (.png, .pdf or .svg).")] = None,
    settings: SetOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Compute the exact curve or spectrum, without shot noise."""
    from rydlab.simulation.exact import simulate
    from rydlab.simulation.trust import model_gap

    loaded = read_experiment(experiment, settings)
    if out:
        from rydlab.figures import check_figure_path

        check_figure_path(out)
    with cluster(scheduler) as executor:
        exact = simulate(loaded, executor=executor, workers=workers)
    print(exact)
    if gap := model_gap(loaded):
        print(gap)
    if out:
        exact.plot(out)
        print(f"Figure: {out}")


@contextmanager
def cluster(address: str | None) -> Iterator[Executor | None]:
    from rydlab.inputs.errors import InputError

    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs the package distributed: install rydlab with its extra [dask]") from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no dask scheduler answers there: {error}") from None
    with client:
        yield client.get_executor(pure=False)
