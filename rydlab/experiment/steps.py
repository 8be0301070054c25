"""The `[sequence]` table as it is written. `evaluation` works its numbers out at each point of the sweep."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from rydlab.inputs.tables import KeyProblem, Table, plain_number

from .drive import Samples, Shape
from .expressions import parse

MAX_STEPS = 10_000
MAX_NESTING = 8

PULSE_NUMBERS = ("angle_deg", "pulse_ns", "rabi_mhz", "phase_deg", "rise_ns", "offset_mhz", "chirp_mhz", "at_us")
NUMBERS = ("wait_us", "repeat", *PULSE_NUMBERS)


def _number_or_expression(value: Any) -> float | str:
    if isinstance(value, str):
        parse(value)
        return value.strip()
    if not isinstance(plain_number(value), int | float):
        raise ValueError('must be a number, or arithmetic in quotes such as "t / 2". To scan it, use [sweep]')
    if not abs(value) < 1e300:
        raise ValueError("must be a finite number")
    return float(value)


Quantity = Annotated[float | str, BeforeValidator(_number_or_expression)]


class Step(Table):
    """A wait, a repeat of further steps, or else a pulse."""

    wait_us: Quantity | None = None
    repeat: Quantity | None = None
    steps: tuple["Step", ...] | None = None
    angle_deg: Quantity | None = None
    pulse_ns: Quantity | None = None
    rabi_mhz: Quantity | None = None
    phase_deg: Quantity | None = None
    shape: Shape | None = None
    rise_ns: Quantity | None = None
    samples: Samples | None = None
    offset_mhz: Quantity | None = None
    chirp_mhz: Quantity | None = None
    at_us: Quantity | None = None

    @property
    def kind(self) -> Literal["wait", "repeat", "pulse"]:
        if self.wait_us is not None:
            return "wait"
        return "pulse" if self.repeat is None and self.steps is None else "repeat"

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        own = {"wait": ("wait_us",), "repeat": ("repeat", "steps")}.get(self.kind, ())
        for key, value in self:
            if own and value is not None and key not in own:
                raise KeyProblem(key, f"cannot stand in a {self.kind}; make it a step of its own")
            if value is None and key in own:
                raise KeyProblem(key, "is missing; a repeat needs both repeat and steps")
        if self.samples and self.shape not in (None, "table"):
            raise KeyProblem("samples", f'belong to the shape "table", not to "{self.shape}"')
        return self


class Sequence(Table):
    steps: tuple[Step, ...]

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        for count, (key, _) in enumerate(walk(self.steps), start=1):
            nesting = key.count("steps") - 1
            if count > MAX_STEPS:
                raise ValueError(f"has more than the limit of {MAX_STEPS:,} steps; use a repeat")
            if nesting > MAX_NESTING:
                raise KeyProblem(key, f"lies within more than the limit of {MAX_NESTING} repeats")
        return self


def walk(steps: tuple[Step, ...], parent: str = "") -> Iterator[tuple[str, Step]]:
    """Every step in the order written, with its dotted key, such as `steps.1.steps.0`."""
    for index, step in enumerate(steps):
        yield (key := f"{parent}steps.{index}"), step
        yield from walk(step.steps or (), f"{key}.")
