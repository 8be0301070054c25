"""Arguments and options that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from rydlab.experiment import Experiment, ExperimentSource

ExperimentArgument = Annotated[str, typer.Argument(metavar="EXPERIMENT", help="A preset, a TOML file or a run file.")]
RunFileArgument = Annotated[Path, typer.Argument(metavar="F.h5", help="A run file.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the experiment, as in pulses.rabi_mhz=8."),
]
StationOption = Annotated[
    Path | None, typer.Option(metavar="F.yaml", help="A station file. Without one, the ideal simulated station.")
]
WindowWidthOption = Annotated[
    float | None, typer.Option(help="The Gaussian window's sigma over the longest delay; by default 0.3.")
]
PaceOption = Annotated[float, typer.Option(metavar="SECONDS", help="Stretch a dry run to about this long.")]


def read_experiment(source: "ExperimentSource", settings: list[str] | None = None) -> "Experiment":
    from rydlab.experiment import load_experiment

    return load_experiment(source, read_settings("--set", settings))


def read_settings(flag: str, settings: list[str] | None) -> dict[str, Any]:
    from rydlab.inputs.errors import InputError
    from rydlab.inputs.toml_text import parse_value

    changes = {}
    for setting in settings or []:
        key, equals, value = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{flag} {setting!r} must have the form key=value")
        changes[key] = parse_value(value, f"{flag} {key}")
    return changes
