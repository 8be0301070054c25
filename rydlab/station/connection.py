"""Connecting to the instruments of a station file, and closing them again."""

import itertools
import json
import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

import qcodes.station
from qcodes.instrument import Instrument

import rydlab_sim
from rydlab.inputs.errors import InputError, RydlabWarning
from rydlab.inputs.problems import KeyedInputError, validate
from rydlab.inputs.tables import suggestion
from rydlab_drivers import InstrumentFault
from rydlab_drivers.roles import ROLES
from rydlab_drivers.sample import Sample
from rydlab_sim.core import Medium
from rydlab_sim.instruments import SimulatedInstrument
from rydlab_sim.world import World

from .adjustment import Conditions, adjusted
from .calibration import Calibration, calibration_path, read_calibration
from .classes import checked_arguments, instrument_class
from .config import SIMULATED_TYPES, StationFile
from .connected import Station
from .twins import Twinned, TwinnedAwg

_log = logging.getLogger(__name__)
# QCoDeS keeps one register of instrument names for the whole process.
_NAMING = threading.Lock()


class _Loader(qcodes.station.Station):
    def load_config_files(self, *filenames: str) -> None:
        """QCoDeS would otherwise swap in the user's default station before each instrument."""


class Connections:
    """Opens a station file's instruments one at a time; `close` closes them all.

    Constructing it checks every class and argument and the calibration file, and connects to nothing.
    """

    def __init__(self, file: StationFile, sample: Sample | None = None) -> None:
        self.file = file
        self.calibration = read_calibration(calibration_path(file)).current
        self._sample = sample
        self.instruments: dict[str, Any] = {}
        self._twins: list[Instrument] = []
        self._world = World(sample or Sample(Medium(), transition_ghz=0.0))
        self._classes = {name: instrument_class(file, name) for name in file.config.instruments}
        self._arguments = {name: checked_arguments(file, name, cls) for name, cls in self._classes.items()}
        self._loader = self._qcodes_loader()

    @property
    def names(self) -> list[str]:
        """In the file's order, but simulated ones first, so that their mistakes cost no connection."""
        return sorted(self._classes, key=lambda name: not issubclass(self._classes[name], SimulatedInstrument))

    def open(self, name: str) -> Any:
        arguments = dict(self._arguments[name])
        try:
            with _NAMING:
                if issubclass(self._classes[name], SimulatedInstrument):
                    arguments |= {"world": self._world, "name": _free_name(name)}
                was_open = Instrument.exist(arguments.get("name", name))
                try:
                    self.instruments[name] = self._loader.load_instrument(name, update_snapshot=False, **arguments)
                except BaseException:
                    # QCoDeS leaves the instrument open if one of its `parameters` cannot be set.
                    if not was_open and Instrument.exist(arguments.get("name", name)):
                        Instrument.find_instrument(arguments.get("name", name)).close()
                    raise
        except (InputError, TypeError, KeyError, AttributeError) as error:
            raise InputError(f"{self.file.label}: instruments.{name}: {error}") from error
        except Exception as error:
            raise InstrumentFault(f"{self.file.label}: cannot open {name}: {type(error).__name__}: {error}") from error
        return self.instruments[name]

    def station(self) -> Station:
        """Once every instrument is open; with its calibration in effect."""
        station, path = self.uncalibrated_station(), calibration_path(self.file)
        counts = station.role_kinds["counter"]
        for routine, outcome in self.calibration.outcomes().items():
            if outcome.counts != counts:
                raise InputError(
                    f"{path}: {routine} was calibrated with {outcome.counts} counts, but this station's are {counts}; "
                    "calibrate again"
                )
        doubts: list[str] = []
        if self.calibration.outcomes():
            doubts += Conditions(station, self._sample).doubts(self.calibration).values()
        if path and self.file.config.calibration and not path.exists():
            doubts.append(f"the calibration file {path} does not exist, so the station is not calibrated")
        for doubt in doubts:
            warnings.warn(doubt, RydlabWarning, stacklevel=2)
        return adjusted(station, self.calibration)

    def uncalibrated_station(self) -> Station:
        """Once every instrument is open; as the station file alone describes it."""
        config = self.file.config
        roles = {role: self._in_role(role) for role in ROLES}
        if isinstance(roles["counter"], SimulatedInstrument):
            roles = {role: self._twinned(role, instrument) for role, instrument in roles.items()}
        interlocks = [(interlock, self._parameter(interlock.parameter)) for interlock in config.interlocks]
        return Station(self.file, self.instruments, interlocks=interlocks, **roles)

    def close(self) -> None:
        for instrument in [*self._twins, *reversed(self.instruments.values())]:
            try:
                getattr(instrument, "close", lambda: None)()
            except Exception as error:
                _log.warning("could not close %s: %s", instrument, error)

    def _qcodes_loader(self) -> _Loader:
        entries = {
            name: entry.model_dump(exclude_none=True, exclude={"init"})
            | {"type": f"{self._classes[name].__module__}.{self._classes[name].__name__}"}
            for name, entry in self.file.config.instruments.items()
        }
        loader = _Loader(default=False, use_monitor=False)
        with _NAMING, warnings.catch_warnings():
            warnings.simplefilter("error", qcodes.station.ValidationWarning)
            try:
                loader.load_config(json.dumps({"instruments": entries}))
            except qcodes.station.ValidationWarning as problem:
                raise InputError(f"{self.file.label}: QCoDeS refuses it: {str(problem).splitlines()[0]}") from None
        return loader

    def _in_role(self, role: str) -> Any:
        name = self.file.config.name_of(role)
        instrument = self.instruments[name]
        needed = [member for member in dir(ROLES[role]) if not member.startswith("_")]
        if missing := [member for member in needed if not hasattr(instrument, member)]:
            problem = f"cannot be the {role}: it lacks {', '.join(missing)}"
            raise KeyedInputError(
                self.file.label, f"instruments.{name}.type", problem, self.file.config.instruments[name].type
            )
        return instrument

    def _twinned(self, role: str, instrument: Any) -> Any:
        if isinstance(instrument, SimulatedInstrument):
            return instrument
        like: dict[str, Any] = {}
        if role == "awg":
            like = {"max_points": instrument.limits.max_points}
        elif role == "microwave":
            like = {"multiplier": instrument.multiplier}
        with _NAMING:
            twin_class = getattr(rydlab_sim, SIMULATED_TYPES[role].rpartition(".")[2])
            self._twins.append(twin := twin_class(_free_name(f"{role}_twin"), self._world, **like))
        return (TwinnedAwg if role == "awg" else Twinned)(instrument, twin)

    def _parameter(self, dotted: str) -> Callable[[], Any]:
        name, *steps = dotted.split(".")
        found = self.instruments[self.file.config.find(name) or name]
        for step in steps:
            known = [*getattr(found, "parameters", ()), *getattr(found, "submodules", ())]
            spelt = next((member for member in known if member.lower() == step.lower()), step)
            if not hasattr(found, spelt):
                problem = f"has no part {step!r}; {suggestion(step, known)}"
                raise KeyedInputError(self.file.label, "interlocks.parameter", problem, dotted)
            found = getattr(found, spelt)
        if not getattr(found, "gettable", False):
            raise KeyedInputError(self.file.label, "interlocks.parameter", "is no readable QCoDeS parameter", dotted)
        read: Callable[[], Any] = found.get
        return read


@contextmanager
def connect(
    file: StationFile, sample: Sample | None = None, fallback: dict[str, Any] | None = None
) -> Iterator[Station]:
    """The calibrated station, with nothing switched on. Simulated instruments share a world filled with `sample`.

    `fallback` is a run file's calibration, for a station that has none of its own.
    """
    with closing(Connections(file, sample)) as connections:
        if fallback and not connections.calibration.outcomes():
            connections.calibration = validate(Calibration, fallback, "the run file's calibration")
        for name in connections.names:
            connections.open(name)
        yield connections.station()


def _free_name(name: str) -> str:
    candidates = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(2)))
    return next(candidate for candidate in candidates if not Instrument.exist(candidate))
