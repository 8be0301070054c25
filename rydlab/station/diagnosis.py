"""Finding everything that is wrong with a station, without changing any of it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from functools import partial
from typing import Literal, NamedTuple

from rydlab.inputs.errors import InputError
from rydlab_drivers.roles import Switchable

from .absent import STAND_INS
from .config import StationFile
from .connected import Station
from .connection import Connections


class Finding(NamedTuple):
    subject: str
    kind: Literal["ok", "mistake", "fault"]
    """A mistake is mended in a file, a fault in the lab."""
    text: str
    is_caveat: bool = False


class Demands(NamedTuple):
    """What an experiment asks of a station. The caller brings the checks that a run would make."""

    name: str
    checks: Callable[[Station], Iterable[Callable[[], object]]]


def diagnose(file: StationFile, demands: Demands | None = None) -> Iterator[Finding]:
    """Findings as they are made. One instrument's failure does not keep the others from being tried."""
    with closing(Connections(file, read_only=True)) as connections:
        connections.hold("rydlab check")
        failed: list[str] = []
        for name in connections.names:
            if missing := [other for other in failed if other in file.config.parts_of(name)]:
                yield Finding(name, "fault", f"not tried, since it needs {' and '.join(missing)}")
            else:
                yield from _attempt(name, file, partial(_examine, connections, name))
            if name not in connections.instruments:
                failed.append(name)
        if failed:
            return
        try:
            station = connections.station()
        except InputError as error:
            yield _finding("station", file, error)
            return
        yield from _attempt("interlocks", file, partial(_interlocks, station))
        yield from _readings(station)
        yield from (
            Finding(role, "ok", "left out, so an experiment that needs them is refused", is_caveat=True)
            for role in STAND_INS
            if role not in station.role_kinds
        )
        if file.config.timing.trigger == "external":
            yield Finding("timing", "ok", "the AWG will wait for the master, whose triggers only a run can hear", True)
        yield from (
            Finding(role, "ok", f"unverified: {sentence}", is_caveat=True) for role, sentence in station.unverified()
        )
        if demands:
            yield from _limits(station, demands)


def _examine(connections: Connections, name: str) -> Iterator[Finding]:
    instrument = connections.open(name)
    identity = instrument.get_idn() if hasattr(instrument, "get_idn") else {}
    model = " ".join(filter(None, map(identity.get, ("vendor", "model")))) or type(instrument).__name__
    details = [f"{key} {identity[key]}" for key in ("serial", "firmware") if identity.get(key)]
    unreal = [f" ({kind})" for kind in ("simulated", "emulated") if getattr(instrument, kind, False)]
    yield Finding(name, "ok", ", ".join([model, *details]) + "".join(unreal))
    if isinstance(instrument, Switchable) and not instrument.is_off():
        yield Finding(name, "fault", "an output is on: a run was killed, or another program uses it")
    for problem in getattr(instrument, "problems", list)():
        yield Finding(name, "fault", problem)


def _interlocks(station: Station) -> Iterator[Finding]:
    reason = station.tripped()
    yield Finding("interlocks", "fault", reason) if reason else Finding("interlocks", "ok", "all clear")


def _readings(station: Station) -> Iterator[Finding]:
    complaints: list[str] = []
    values, units = station.readings(complaints.append), station.reading_units
    yield from (Finding("readings", "fault", complaint) for complaint in complaints)
    if values and not complaints:
        yield Finding(
            "readings", "ok", ", ".join(f"{name} = {values[name]:.9g} {units[name]}".strip() for name in values)
        )


def _limits(station: Station, demands: Demands) -> list[Finding]:
    """Each limit alone, where a run would stop at the first that it meets."""
    findings = []
    for check in demands.checks(station):
        try:
            check()
        except Exception as error:
            findings.append(_finding("experiment", station.file, error))
    return findings or [Finding("experiment", "ok", f"{demands.name} is within every limit")]


def _attempt(subject: str, file: StationFile, examine: Callable[[], Iterator[Finding]]) -> Iterator[Finding]:
    try:
        yield from examine()
    except Exception as error:
        yield _finding(subject, file, error)


def _finding(subject: str, file: StationFile, error: Exception) -> Finding:
    # The loader wraps a driver's message in the names of the file and the instrument, which the report has already.
    cause = error.__cause__ if str(error).startswith(file.label) and error.__cause__ else error
    text = (str(cause.args[0]) if isinstance(next(iter(cause.args), None), str) else str(cause)) or type(cause).__name__
    text = text.removeprefix(f"{file.label}: ").removeprefix(f"{subject}: ").removeprefix(f"{subject} ")
    return Finding(subject, "mistake" if isinstance(error, InputError) else "fault", text)
