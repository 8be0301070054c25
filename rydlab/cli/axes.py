"""The options that pick axes and points of a result, for the commands that draw, fit or export one."""

from typing import Annotated

import typer

OverOption = Annotated[list[str] | None, typer.Option(metavar="AXIS", help="An axis to work along; give one or two.")]
AtOption = Annotated[list[str] | None, typer.Option(metavar="AXIS=VALUE", help="Hold an axis at this scanned value.")]


def read_pairs(option: str, entries: list[str] | None) -> dict[str, str]:
    from rydlab.inputs.errors import InputError

    pairs = {}
    for entry in entries or []:
        name, _, value = (part.strip() for part in entry.partition("="))
        if not (name and value):
            raise InputError(f"{option} {entry!r} must have the form name=value")
        pairs[name] = value
    return pairs


def read_at(entries: list[str] | None) -> dict[str, float]:
    from rydlab.inputs.errors import InputError
    from rydlab.inputs.tables import plain_number

    values = {}
    for axis, text in read_pairs("--at", entries).items():
        try:
            values[axis] = float(plain_number(text))
        except (ValueError, OverflowError) as error:
            raise InputError(f"--at {axis}={text}: the value {error}") from None
    return values


def read_over(entries: list[str] | None) -> tuple[str, ...] | None:
    return tuple(name.strip() for entry in entries or [] for name in entry.split(",")) or None
