"""The options that say how a run's shots are read, for the commands that draw, fit or export it."""

from contextlib import suppress
from typing import Annotated, Any

import typer

from .axes import read_pairs

ObservableOption = Annotated[
    str | None, typer.Option(help="mean, pairs, or the number of a site. By default the experiment's, or the mean.")
]
DetectOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUE",
        help="Read the kept shots in another way, as in p_gate_ns=120,280, thresholds=40 or loaded=any.",
    ),
]


def read_detection(entries: list[str] | None) -> dict[str, Any]:
    """The keywords of `open_run`. `errors.efficiency=0.6` states one flaw, and `errors=none` that there is none."""
    from rydlab.inputs.errors import InputError

    choices: dict[str, Any] = {}
    for key, text in read_pairs("--detect", entries).items():
        if key.startswith("errors."):
            choices["errors"] = {**choices.get("errors", {}), key.removeprefix("errors."): _value(text)}
        elif key == "errors":
            if text.lower() != "none":
                raise InputError(f"--detect errors={text}: write errors=none, or one such as errors.efficiency=0.6")
            choices.setdefault(key, {})
        else:
            # A loading such as 01 is no number.
            choices[key] = text if key == "loaded" else _value(text)
    return choices


def _value(text: str) -> Any:
    """None, a number, several numbers, or else the text."""
    with suppress(ValueError):
        numbers = [float(part) for part in text.strip("[]()").split(",")]
        return numbers[0] if len(numbers) == 1 else tuple(numbers)
    return None if text.lower() == "none" else text
