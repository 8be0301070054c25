import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from rydlab.cli.options import ExperimentArgument, SetOption, read_experiment

if TYPE_CHECKING:
    from rydlab.experiment import Program
    from rydlab_sequences import PulseTable
    from rydlab_sim.emulators import EmulatedLab

_MARK = "rydlab_sim.emulators"
_HEADER = f"# Written by `rydlab emulate`, and valid while it runs. The instruments are {_MARK}.\n"


def command(
    experiment: ExperimentArgument,
    station_out: Annotated[Path, typer.Option(metavar="F.yaml", help="Written once the instruments listen.")],
    seed: Annotated[int | None, typer.Option(min=0, help="Makes the emulated counts repeatable.")] = None,
    cycle_s: Annotated[
        float | None, typer.Option(help="Adds a master, which loads atoms and triggers the AWG this often.")
    ] = None,
    shots_per_cycle: Annotated[int, typer.Option(help="The shots that each of its triggers starts.")] = 1,
    missed: Annotated[float, typer.Option(help="The chance that the AWG misses one of its triggers.")] = 0.0,
    stray: Annotated[float, typer.Option(help="The chance of an extra trigger, without atoms, in a cycle.")] = 0.0,
    without: Annotated[
        list[str] | None, typer.Option(metavar="ROLE", help="Leaves lasers or traps out of the station file.")
    ] = None,
    detector: Annotated[
        Literal["sr400", "scope", "scope-windows"],
        typer.Option(help="A gated counter, or an oscilloscope that searches for ions or integrates its gates."),
    ] = "sr400",
    settings: SetOption = None,
) -> None:
    """Serve emulated instruments on loopback, with an experiment's atoms, until Ctrl-C."""
    loaded, path = read_experiment(experiment, settings), station_out.expanduser()
    _remove_earlier(path)

    from rydlab.inputs.errors import InputError
    from rydlab.simulation.concerns import check_model
    from rydlab_sim.emulators import Master
    from rydlab_sim.emulators.server import HOST
    from rydlab_sim.emulators.station import without_roles

    if cycle_s is None and (shots_per_cycle != 1 or missed or stray):
        raise InputError("--shots-per-cycle, --missed and --stray describe a master, which needs --cycle-s")
    master = None if cycle_s is None else Master(cycle_s, shots_per_cycle, missed=missed, stray=stray, seed=seed)
    check_model(loaded)
    emulated = fitting_lab(loaded.program, seed=seed, master=master, detector=detector)
    with _ending_signals() as received, emulated as (lab, station):
        _write(path, without_roles(station, without or []))
        for name, port in lab.ports.items():
            print(f"{name:<17}{HOST}:{port.number}")
        changes = "".join(f' --set "{setting}"' for setting in settings or [])
        print(f'In another terminal: rydlab run "{experiment}"{changes} --station "{path}"')
        print("Ctrl-C stops the emulators.", flush=True)
        while not received:
            time.sleep(0.1)


@contextmanager
def fitting_lab(program: "Program", **options: Any) -> Iterator[tuple["EmulatedLab", dict[str, Any]]]:
    """An emulated lab that can take every point of this program, and the content of its station file."""
    from rydlab_sim.emulators import EmulatedLab
    from rydlab_sim.emulators.fitting import fitting_apparatus, fitting_sample_rate_gsps

    def tables() -> Iterator["PulseTable"]:
        for played in [program, *([program.reference.program] if program.reference else [])]:
            yield from (played.pulses(rows) for _, rows in played.parts())

    settings = [program.conditions(setting) for setting in range(program.settings)]
    lights = {setting.light for setting in settings}
    apparatus = fitting_apparatus(tables(), lights, {setting.frequency_ghz for setting in settings})
    has_probe = any(light.probe_rabi_mhz for light in lights)
    with EmulatedLab(settings[0].sample, settings[0].arrangement, apparatus, **options) as lab:
        yield lab, lab.station(sample_rate_gsps=fitting_sample_rate_gsps(tables()), photodiode=has_probe)


@contextmanager
def _ending_signals() -> Iterator[list[int]]:
    received: list[int] = []
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
    before = {number: signal.signal(number, lambda number, _: received.append(number)) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _remove_earlier(path: Path) -> None:
    """Scripts wait for the file to appear, so an old one must not stand in for it."""
    from rydlab.inputs.errors import InputError
    from rydlab.inputs.text import read_text

    try:
        if path.exists() and (text := read_text(path)).strip() and _MARK not in text:
            raise InputError(f"{path}: exists and was not written by rydlab emulate; choose another --station-out")
        path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be replaced: {error.strerror}") from None


def _write(path: Path, station: dict[str, Any]) -> None:
    from ruamel.yaml import YAML

    from rydlab.inputs.errors import InputError

    yaml = YAML(typ="safe", pure=True)
    yaml.width = 120
    yaml.representer.sort_base_mapping_type_on_output = False
    # Tables go line by line, so that they are easy to edit; lists of numbers and names stay on one line.
    yaml.representer.add_representer(
        dict, lambda representer, table: representer.represent_mapping("tag:yaml.org,2002:map", table, flow_style=False)
    )
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(_HEADER)
            yaml.dump(station, file)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        if draft.exists():
            draft.unlink()
