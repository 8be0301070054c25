"""The station file: QCoDeS's `instruments`, and rydlab's tables beside it.

A dictionary or an open `qcodes.Station` is turned into the same form. `connection` opens what it describes.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, Union

from pydantic import BeforeValidator, Field, model_validator

from rydlab.inputs.errors import InputError
from rydlab.inputs.problems import validate
from rydlab.inputs.tables import AnyCase, KeyProblem, NotNegative, Number, Table, Whole, lower_keys, suggestion
from rydlab.inputs.text import read_text
from rydlab_drivers.roles import ROLES
from rydlab_sequences import ShotTiming

from .absent import STAND_INS
from .alerts import Alerts, without_secrets
from .live import is_qcodes_station, split_open_instruments
from .plain import plain
from .yaml_text import format_yaml, load_yaml, parse_yaml

if TYPE_CHECKING:
    import qcodes

SIMULATED_TYPES = {role: f"rydlab_sim.Simulated{role.capitalize()}" for role in ROLES}
_MAX_BYTES = 2**20
_LONGEST_REAL_BLOCK_S, _LONGEST_BLOCK_OF_CYCLES_S = 600.0, 60.0

# YAML reads a key with nothing under it as null.
Options = Annotated[dict[str, Any], BeforeValidator(lambda table: {} if table is None else table)]


class InstrumentEntry(Table):
    type: str
    driver: str | None = None
    """An older key, which QCoDeS allows and ignores."""
    address: str | int | float | None = None
    port: Whole | None = None
    enable_forced_reconnect: bool | None = None
    init: Options = Field(default_factory=dict)
    parameters: Options = Field(default_factory=dict)
    add_parameters: Options = Field(default_factory=dict)


class Timing(Table):
    shot_us: Annotated[Number, Field(ge=0, le=1e8)] = ShotTiming.shot_us
    dead_time_us: Annotated[Number, Field(ge=0, le=1e8)] = ShotTiming.dead_time_us
    longest_block_s: Annotated[Number, Field(gt=0)] | None = None
    # None by default, so that a run which began without these keys sees no change in its station.
    cycle_s: Annotated[Number, Field(ge=0, le=1e5)] | None = None
    shots_per_cycle: Annotated[Whole, Field(ge=1, le=10**9)] | None = None
    trigger: Annotated[Literal["internal", "external"], AnyCase] | None = None
    silence_s: Annotated[Number, Field(gt=0, le=1e7)] | None = None

    @property
    def patience_s(self) -> float:
        """How long the lab's master may send no trigger before a run counts as suspended."""
        return self.silence_s or max(5.0, 10 * (self.cycle_s or 0))

    def of_shots(self) -> ShotTiming:
        return ShotTiming(**self.model_dump(exclude={"longest_block_s", "silence_s"}, exclude_none=True))

    def block_limit_s(self, *, simulated: bool) -> float:
        """A block is the most that a kill or an interlock can cost. On a simulated station that is nothing."""
        real_s = _LONGEST_BLOCK_OF_CYCLES_S if self.cycle_s else _LONGEST_REAL_BLOCK_S
        return self.longest_block_s or (float("inf") if simulated else real_s)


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
    switch_off_s: Annotated[Number, Field(gt=0, le=3600)] | None = None
    reading_s: Annotated[Number, Field(gt=0, le=3600)] | None = None


class StationConfig(Table):
    instruments: dict[str, InstrumentEntry]
    roles: Annotated[dict[str, str], BeforeValidator(lambda t: lower_keys(t) if isinstance(t, dict) else t)] = Field(
        default_factory=dict
    )
    timing: Timing = Timing()
    interlocks: tuple[Interlock, ...] = ()
    readings: Annotated[tuple[str, ...], BeforeValidator(lambda t: [t] if isinstance(t, str) else t)] | None = None
    tolerances: dict[str, NotNegative] | None = None
    recovery: Recovery = Recovery()
    calibration: str | None = None
    alerts: Alerts | None = Field(default=None, exclude=True)
    """In no dump, and so in no run file."""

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
        for role in self.filled_roles:
            if not self.find(self.roles.get(role, role)):
                raise KeyProblem(
                    f"instruments.{role}",
                    f"is missing (the file has {', '.join(self.instruments) or 'none'}); name one so, or give it under "
                    f"roles. To simulate it, use the type {SIMULATED_TYPES[role]}",
                )
        named = {f"interlocks.{index}.parameter": lock.parameter for index, lock in enumerate(self.interlocks)}
        named |= {f"readings.{index}": dotted for index, dotted in enumerate(self.readings or ())}
        for key, dotted in [*named.items(), *(("tolerances", dotted) for dotted in self.tolerances or ())]:
            if not self.find(name := dotted.partition(".")[0]):
                raise KeyProblem(key, f"names no instrument; {suggestion(name, self.instruments)}")
        return self

    @property
    def filled_roles(self) -> list[str]:
        """All but those that the station leaves out."""
        return [role for role in ROLES if role not in STAND_INS or self.find(self.roles.get(role, role))]

    def find(self, name: str) -> str | None:
        """The instrument's name as the file spells it."""
        return next((known for known in self.instruments if known.lower() == name.lower()), None)

    def name_of(self, role: str) -> str:
        return self.find(self.roles.get(role, role)) or role

    def parts_of(self, name: str) -> list[str]:
        """The other instruments that this one's `init` names, alone or in the path of a parameter."""
        words = {text.partition(".")[0] for text in _texts(self.instruments[name].init)}
        return [other for other in self.instruments if other in words and other != name]


def _texts(value: Any) -> list[str]:
    if isinstance(value, dict | list | tuple):
        return [text for entry in (value.values() if isinstance(value, dict) else value) for text in _texts(entry)]
    return [value] if isinstance(value, str) else []


@dataclass(frozen=True)
class StationFile:
    config: StationConfig
    path: Path | None = None
    """None for the built-in simulated station, and for one that was given in Python."""
    live: Mapping[str, Any] = field(default_factory=dict)
    """The instruments that the caller has open already, by name. They are used as they are, and left open."""

    @property
    def is_built_in(self) -> bool:
        return self.path is None and not self.live and self.config.instruments == _BUILT_IN.instruments

    @property
    def label(self) -> str:
        return str(self.path) if self.path else "the simulated station" if self.is_built_in else "the given station"

    @property
    def reopenable(self) -> bool:
        """Whether another process could open these instruments from `record`."""
        return self.record().get("reopenable", True) is True

    def record(self) -> dict[str, Any]:
        """As plain JSON data, for `station_of_run`."""
        dumped = self.config.model_dump(exclude_none=True)
        tables = {name: list(table) if isinstance(table, tuple) else table for name, table in dumped.items()}
        record = {"path": str(self.path) if self.path else None, "config": plain(tables)}
        if not self.live and record["config"] == tables:
            return record
        # JSON turns a whole-number key into text, which means something else to a driver. YAML does not.
        text = None if self.live else format_yaml(tables)
        return record | ({"yaml": text} if text else {"reopenable": False})


StationSource = Union[StationFile, str, os.PathLike[str], Mapping[str, Any], "qcodes.Station", None]

_BUILT_IN = StationConfig(
    instruments={role: InstrumentEntry(type=name) for role, name in SIMULATED_TYPES.items()},
    readings=("lasers.probe_transmission",),
)


def load_station(source: StationSource = None) -> StationFile:
    """Check a station without connecting to anything. By default, the ideal simulated one.

    `source` is a station file's path, a dictionary with the same tables, or an open `qcodes.Station`.
    """
    if isinstance(source, StationFile):
        return source
    if source is None:
        return StationFile(_BUILT_IN)
    try:
        return _load(source)
    except InputError as error:
        refusal = without_secrets(error)
    # Raised out here, so that the error with the secrets is not even its context.
    refusal.__context__ = None
    raise refusal


def _load(source: Any) -> StationFile:
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        return StationFile(_config(parse_yaml(read_text(path, _MAX_BYTES), str(path)), str(path)), path.absolute())
    if not (isinstance(source, Mapping) or is_qcodes_station(source)):
        raise InputError(
            f"station must be a station file's path, a dictionary or a qcodes.Station, not a {type(source).__name__}"
        )
    tables, live, config_path = split_open_instruments(source)
    config = _config(tables, str(config_path or "the given station"))
    if config.calibration and not config_path:
        config = config.model_copy(update={"calibration": str(Path(config.calibration).expanduser().absolute())})
    return StationFile(config, config_path, live)


def station_of_run(record: Mapping[str, Any], *, as_recorded: bool = False) -> StationFile:
    """The station that a run began on: its file as it is today, since addresses change, or else the record's copy."""
    if record.get("reopenable") is False:
        raise InputError("the run began on a station that only its Python script has; resume it there, with station=")
    path, source = Path(record["path"]) if record["path"] else None, "the run file's station"
    if path and path.is_file() and not as_recorded:
        return load_station(path)
    return StationFile(_config(load_yaml(record["yaml"]) if "yaml" in record else record["config"], source), path)


def _config(tables: Any, source: str) -> StationConfig:
    if not isinstance(tables, dict):
        raise InputError(f"{source}: is no station file: it needs a table named instruments")
    return validate(StationConfig, {key: value for key, value in tables.items() if value is not None}, source)
