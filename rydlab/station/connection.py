"""Connecting to the instruments of a station, and closing them again.

`connect` takes the `lock`, has the `loader` make each instrument, and hands out a `connected.Station`.
"""

import itertools
import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from functools import partial
from typing import Any

from qcodes.instrument import Instrument

import rydlab_sim
from rydlab.inputs.errors import InputError, RydlabWarning
from rydlab.inputs.problems import KeyedInputError, validate
from rydlab_drivers import InstrumentFault
from rydlab_drivers.roles import ROLES
from rydlab_drivers.sample import Medium, Sample
from rydlab_sim.instruments import SimulatedInstrument
from rydlab_sim.world import World

from . import lock
from .absent import STAND_INS
from .adjustment import ADJUSTED, Conditions, adjusted, parameter
from .calibration import Calibration, calibration_path, read_calibration
from .classes import checked_arguments, instrument_class, wants_station
from .config import SIMULATED_TYPES, StationFile
from .connected import Station
from .live import missing_members
from .loader import Loader
from .modules import import_driver
from .outputs import side_by_side
from .parameters import Preset, Swept, assign, find_parameter
from .readings import Readings
from .twins import Twinned, TwinnedAwg

_log = logging.getLogger(__name__)
# QCoDeS keeps one register of instrument names for the whole process.
_NAMING = threading.Lock()
_CLOSING_S = 5.0


class Connections:
    """Opens a station's instruments one at a time; `close` closes those that it opened.

    Constructing it checks every class and argument and the calibration file, and connects to nothing. With
    `read_only`, opening and calibrating send no setting to an instrument.
    """

    def __init__(
        self, file: StationFile, sample: Sample | None = None, *, read_only: bool = False, calibrated: bool = True
    ) -> None:
        self.file = file
        self.calibration = read_calibration(calibration_path(file) if calibrated else None).current
        self.instruments: dict[str, Any] = {}
        self._sample, self._read_only = sample, read_only
        self._twins: list[Instrument] = []
        self._hold: lock.Hold | None = None
        self._lent: list[tuple[Any, Any]] = []
        self._world = World(sample or Sample(Medium(), transition_ghz=0.0))
        self._classes = {name: instrument_class(file, name) for name in file.config.instruments}
        self._arguments = {name: checked_arguments(file, name, cls) for name, cls in self._classes.items()}
        # Such as AomLasers: its limits must stand before an `initial_value` of its generator is sent.
        limiters = [name for name, cls in self._classes.items() if calibrated and getattr(cls, "limits_parts", False)]
        self._loader = Loader(file, read_only=read_only, limiters=limiters)
        tolerances = {name.lower(): value for name, value in (file.config.tolerances or {}).items()}
        self._swept = Swept(self._swept_parameter, tolerances)

    @property
    def names(self) -> list[str]:
        """In the file's order, but simulated ones first, so that their mistakes cost no connection."""
        return sorted(self._classes, key=lambda name: not issubclass(self._classes[name], SimulatedInstrument))

    def hold(self, holder: str = "") -> None:
        """Be the station's only user until `close`, or raise `StationInUse`. Others are told of `holder`."""
        self._hold = lock.hold(self.file, holder)

    def open(self, name: str) -> Any:
        try:
            self.instruments[name] = self._borrow(name) if name in self.file.live else self._make(name)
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
        return adjusted(station, self.calibration, read_only=self._read_only)

    def uncalibrated_station(self) -> Station:
        """Once every instrument is open; as the station file alone describes it."""
        config = self.file.config
        roles = {role: self._in_role(role) for role in ROLES}
        if config.timing.trigger == "external" and not getattr(roles["awg"], "follows_triggers", False):
            problem = "cannot be used: the AWG's driver would play without waiting, since it lacks follows_triggers"
            raise KeyedInputError(self.file.label, "timing.trigger", problem, "external")
        self._note_lent_settings(roles)
        if isinstance(roles["counter"], SimulatedInstrument):
            roles = {role: self._twinned(role, instrument) for role, instrument in roles.items()}
        logged = {name: self._readable(name, "readings") for name in config.readings or ()}
        logged |= {it.parameter: self._readable(it.parameter, "interlocks.parameter") for it in config.interlocks}
        built_in = (name for name, each in self.instruments.items() if type(each).__module__.startswith("rydlab_sim."))
        readings = Readings(logged, config.recovery.reading_s, set(map(str.lower, built_in)))
        return Station(
            self.file,
            self.instruments,
            interlocks=[(it, partial(readings.read, it.parameter)) for it in config.interlocks],
            swept=self._swept,
            logged=readings,
            presets=tuple(self._presets()),
            set_sample=lambda sample: setattr(self._world, "sample", sample),
            **roles,
        )

    def close(self) -> None:
        """Also puts back what a sweep set, and what a calibration set on the caller's own instruments."""
        with self._hold or nullcontext():
            try:
                problems = self._swept.restore()
                for setting, value in self._lent:
                    with suppress(Exception):
                        assign(setting, value, read_only=self._read_only)
            finally:
                self._close_instruments()
        for problem in problems:
            warnings.warn(problem, RydlabWarning, stacklevel=2)

    def _close_instruments(self) -> None:
        own = {name: it for name, it in reversed(list(self.instruments.items())) if name not in self.file.live}
        for instrument in [*self._twins, *(it for it in own.values() if isinstance(it, SimulatedInstrument))]:
            instrument.close()
        real = {
            name: it for name, it in own.items() if hasattr(it, "close") and not isinstance(it, SimulatedInstrument)
        }
        for name, problem in side_by_side({name: it.close for name, it in real.items()}, _CLOSING_S).items():
            _log.warning("could not close %s: %s", name, problem)
            if isinstance(real[name], Instrument):
                # Its name is free again, and QCoDeS will not hang on it at exit.
                type(real[name]).remove_instance(real[name])

    def _make(self, name: str) -> Any:
        cls, arguments = self._classes[name], self._arguments[name]
        for path in filter(None, map(arguments.get, getattr(cls, "function_keys", ()))):
            # An adapter imports `module:function` itself, and says what is wrong. This lets it look beside the file.
            with suppress(ImportError):
                import_driver(str(path).partition(":")[0], self.file.path.parent if self.file.path else None)
        if issubclass(cls, SimulatedInstrument):
            with _NAMING:
                return self._loader.make(name, cls, arguments | {"world": self._world, "name": _free_name(name)})
        return self._loader.make(name, cls, ({"station": self._loader} if wants_station(cls) else {}) | arguments)

    def _borrow(self, name: str) -> Any:
        if isinstance(instrument := self.file.live[name], SimulatedInstrument):
            instrument.join(self._world)
        return instrument

    def _note_lent_settings(self, roles: dict[str, Any]) -> None:
        for role, _, name in (key.partition(".") for key in ADJUSTED):
            setting = parameter(roles[role], name)
            if self.file.config.name_of(role) in self.file.live and getattr(setting, "gettable", False):
                self._lent.append((setting, setting.get()))

    def _in_role(self, role: str) -> Any:
        if role not in self.file.config.filled_roles:
            # A slip in its name must not leave an instrument idle for a whole run.
            for name in (name for name, it in self.instruments.items() if not missing_members(it, role)):
                problem = f"can be the {role}, but has no role; write roles: {{{role}: {name}}}, or remove it"
                raise InputError(f"{self.file.label}: instruments.{name} {problem}")
            return STAND_INS[role]()
        name = self.file.config.name_of(role)
        instrument = self.instruments[name]
        if missing := missing_members(instrument, role):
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

    def _presets(self) -> Iterator[Preset]:
        for name, entry in self.file.config.instruments.items():
            for key, options in [*entry.parameters.items(), *entry.add_parameters.items()]:
                if "initial_value" in options:
                    found = find_parameter(self.file, self.instruments, dotted := f"{name}.{key}")
                    yield Preset(dotted, found, options["initial_value"], self._swept.tolerances.get(dotted.lower()))

    def _readable(self, dotted: str, key: str) -> Any:
        if not (found := find_parameter(self.file, self.instruments, dotted, key)).gettable:
            raise KeyedInputError(self.file.label, key, "is no readable QCoDeS parameter", dotted)
        return found

    def _swept_parameter(self, dotted: str) -> Any:
        name, dot, rest = dotted.partition(".")
        # A role's name stands for its instrument, so that an experiment need not know what a lab calls it.
        name = self.file.config.find(name) or (self.file.config.name_of(name) if name in ROLES else name)
        found = find_parameter(self.file, self.instruments, name + dot + rest, "the swept parameter")
        if self._hold:
            self._hold.take([name])
        return found


@contextmanager
def connect(
    file: StationFile, sample: Sample | None = None, fallback: dict[str, Any] | None = None, *, holder: str = ""
) -> Iterator[Station]:
    """The calibrated station, with nothing switched on. Simulated instruments share a world filled with `sample`.

    `fallback` is a run file's calibration, for a station that has none of its own. Whoever else wants the station
    meanwhile is told of `holder`. Raises `StationInUse` before anything is sent.
    """
    with closing(Connections(file, sample)) as connections:
        if fallback and not connections.calibration.outcomes():
            connections.calibration = validate(Calibration, fallback, "the run file's calibration")
        connections.hold(holder)
        for name in connections.names:
            connections.open(name)
        yield connections.station()


def _free_name(name: str) -> str:
    candidates = itertools.chain([name], (f"{name}_{number}" for number in itertools.count(2)))
    return next(candidate for candidate in candidates if not Instrument.exist(candidate))
