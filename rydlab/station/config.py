"""The station file: QCoDeS's `instruments`, and rydlab's tables beside it."""

import json
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator
from ruamel.yaml import YAML, YAMLError

from rydlab.inputs.errors import InputError
from rydlab.inputs.problems import validate
from rydlab.inputs.tables import KeyProblem, NotNegative, Number, Table, Whole, lower_keys, suggestion
from rydlab.inputs.text import read_text
from rydlab_drivers.roles import ROLES
from rydlab_sequences import ShotTiming

SIMULATED_TYPES = {role: f"rydlab_sim.Simulated{role.capitalize()}" for role in ROLES}
_MAX_BYTES = 2**20
_MAX_VALUES = 100_000
_LONGEST_REAL_BLOCK_S = 600.0

# YAML reads a key with nothing under it as null.
Options = Annotated[dict[str, Any], BeforeValidator(lambda table: {} if table is None else table)]


class InstrumentEntry(Table):
    type: str
    address: str | None = None
    port: Whole | None = None
    enable_forced_reconnect: bool | None = None
    init: Options = Field(default_factory=dict)
    parameters: Options = Field(default_factory=dict)
    add_parameters: Options = Field(default_factory=dict)


class Timing(Table):
    shot_us: Annotated[Number, Field(ge=0, le=1e8)] = ShotTiming.shot_us
    dead_time_us: Annotated[Number, Field(ge=0, le=1e8)] = ShotTiming.dead_time_us
    longest_block_s: Annotated[Number, Field(gt=0)] | None = None

    def of_shots(self) -> ShotTiming:
        return ShotTiming(self.shot_us, self.dead_time_us)

    def block_limit_s(self, *, simulated: bool) -> float:
        """A block is the most that a kill or an interlock can cost. On a simulated station that is nothing."""
        return self.longest_block_s or (float("inf") if simulated else _LONGEST_REAL_BLOCK_S)


class Interlock(Table):
    parameter: str
    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("needs min, max or both")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise KeyProblem("min", f"is above max = {self.max:g}")
        return self

    def allows(self, value: float) -> bool:
        return (self.min is None or value >= self.min) and (self.max is None or value <= self.max)


class Recovery(Table):
    retries: Annotated[Whole, Field(ge=0, le=1000)] = 3
    settle_s: NotNegative = 2.0


class StationConfig(Table):
    instruments: dict[str, InstrumentEntry]
    roles: Annotated[dict[str, str], BeforeValidator(lambda t: lower_keys(t) if isinstance(t, dict) else t)] = Field(
        default_factory=dict
    )
    timing: Timing = Timing()
    interlocks: tuple[Interlock, ...] = ()
    recovery: Recovery = Recovery()
    calibration: str | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({name.lower() for name in self.instruments}) < len(self.instruments):
            raise ValueError("names an instrument twice, in different letter cases")
        for name in self.instruments:
            if not name.isidentifier():
                raise KeyProblem("instruments", f"has the name {name!r}; use letters, digits and underscores")
        for role, name in self.roles.items():
            if role not in ROLES:
                raise KeyProblem(f"roles.{role}", f"is not a role; {suggestion(role, ROLES)}")
            if not self.find(name):
                raise KeyProblem(f"roles.{role}", f"is not an instrument; {suggestion(name, self.instruments)}")
        for role in ROLES:
            if not self.find(self.roles.get(role, role)):
                raise KeyProblem(
                    f"instruments.{role}",
                    f"is missing (the file has {', '.join(self.instruments) or 'none'}); name one so, or give it under "
                    f"roles. To simulate it, use the type {SIMULATED_TYPES[role]}",
                )
        for index, interlock in enumerate(self.interlocks):
            if not self.find(name := interlock.parameter.partition(".")[0]):
                raise KeyProblem(
                    f"interlocks.{index}.parameter", f"names no instrument; {suggestion(name, self.instruments)}"
                )
        return self

    def find(self, name: str) -> str | None:
        """The instrument's name as the file spells it."""
        return next((known for known in self.instruments if known.lower() == name.lower()), None)

    def name_of(self, role: str) -> str:
        return self.find(self.roles.get(role, role)) or role


@dataclass(frozen=True)
class StationFile:
    config: StationConfig
    path: Path | None = None
    """None for the built-in simulated station."""

    @property
    def label(self) -> str:
        return str(self.path) if self.path else "the simulated station"


StationSource = StationFile | str | os.PathLike[str] | None


def load_station(source: StationSource = None) -> StationFile:
    """Read and check a station file without connecting to anything. By default, the ideal simulated station."""
    if isinstance(source, StationFile):
        return source
    if source is None:
        instruments = {role: InstrumentEntry(type=name) for role, name in SIMULATED_TYPES.items()}
        return StationFile(StationConfig(instruments=instruments))
    path = Path(source).expanduser()
    return StationFile(
        validate(StationConfig, _parse_yaml(read_text(path, _MAX_BYTES), str(path)), str(path)), path.absolute()
    )


def _parse_yaml(text: str, source: str) -> dict[str, Any]:
    text = text.replace("\xa0", " ")
    for number, line in enumerate(text.split("\n"), start=1):
        # Inside braces, YAML would split 0,5 into the value 0 and a key 5.
        if re.search(r"\{[^\[\]]*:\s*[-+]?\d+,\d", line.partition("#")[0]):
            raise InputError(
                f"{source}: line {number}: {line.strip()!r} has a comma in a number: write a decimal point"
            )
    try:
        data = YAML(typ="safe", pure=True).load(text)
    except (YAMLError, RecursionError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f"line {mark.line + 1}: {[*text.splitlines(), '', ''][mark.line].strip()[:120]!r} " if mark else ""
        hint = "; indent with spaces, not tabs" if "\t" in text else ""
        raise InputError(f"{source}: {where}is no YAML: {getattr(error, 'problem', error)}{hint}") from None
    if not isinstance(data, dict):
        raise InputError(f"{source}: is no station file: it needs a table named instruments")
    _refuse_oversize(data, source)
    try:
        return {key: value for key, value in json.loads(json.dumps(data, default=str)).items() if value is not None}
    except TypeError as error:
        raise InputError(f"{source}: is no station file: {error}") from None


def _refuse_oversize(data: Any, source: str) -> None:
    """YAML aliases let a small file stand for a huge, or endless, tree."""
    waiting = [data]
    for _ in range(_MAX_VALUES):
        if not waiting:
            return
        node = waiting.pop()
        waiting += node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    raise InputError(f"{source}: has more than the limit of {_MAX_VALUES:,} values")
