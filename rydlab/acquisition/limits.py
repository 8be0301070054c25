"""Checking a whole program against a station's limits before anything is switched on. `rydlab check` asks here too."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rydlab.experiment import Program
from rydlab.inputs.progress import Progress
from rydlab.station.connected import Station
from rydlab_drivers import EitLight, LimitError, Playback
from rydlab_drivers.sample import Medium
from rydlab_sequences import PulseTable

from .capacity import Capacity
from .reference import reference_shots
from .task import played_pulses


def playback_of(station: Station, pulses: PulseTable, shots: int) -> Playback:
    counter, timing = station.counter.limits, station.file.config.timing.of_shots()
    return Playback(pulses, shots, timing, counter.extra_triggers, counter.gap_us, station.microwave.multiplier)


def check_limits(station: Station, program: Program, shots: int, rows_in_a_block: int = 1) -> None:
    """Raise `LimitError`, naming the point, if any part of the run cannot be played. Sets nothing."""
    with Progress("Checking every point against the instruments' limits"):
        for check in limit_checks(station, program, shots, rows_in_a_block):
            check()


def limit_checks(
    station: Station, program: Program, shots: int, rows_in_a_block: int = 1
) -> list[Callable[[], object]]:
    """The parts of `check_limits`, for those who want every refusal and not just the first."""
    settings = _Settings(program)
    checks: list[Callable[[], object]] = [
        partial(_check_size, station, program, shots, rows_in_a_block),
        *(
            partial(check, station, settings)
            for check in (_check_atoms, _check_parameters, _check_source, _check_light, _check_traps)
        ),
        partial(_check_pulses, station, program, shots),
    ]
    return checks + [partial(_check_reference, station, program)] * bool(program.reference)


class _Settings:
    """Each value that a program's conditions take, with the first setting that has it."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.frequencies_ghz: dict[float, int] = {}
        self.lights: dict[EitLight, int] = {}
        self.positions: dict[bytes, int] = {}
        self.media: dict[Medium, int] = {}
        self.parameters: dict[tuple[str, float], int] = {}
        for setting in range(program.settings):
            conditions = program.conditions(setting, 0)
            traps = conditions.arrangement
            self.frequencies_ghz.setdefault(conditions.frequency_ghz, setting)
            self.lights.setdefault(conditions.light, setting)
            self.positions.setdefault(traps.aggregate_um.tobytes() + traps.environment_um.tobytes(), setting)
            medium = conditions.sample.medium
            # The sequence's length only sizes the simulation of motion. It is no property of the atoms.
            motion = medium.motion and replace(medium.motion, longest_us=0.0)
            self.media.setdefault(replace(medium, motion=motion), setting)
            for name_and_value in conditions.station.items():
                self.parameters.setdefault(name_and_value, setting)


def _check_size(station: Station, program: Program, shots: int, rows: int) -> None:
    capacity = Capacity.of(station)
    block_shots = min(rows, program.rows // program.settings) * program.sets * shots
    is_too_many = rows > 1 and block_shots > capacity.most_block_shots
    if rows > capacity.most_rows(program.sets) or shots > capacity.most_shots or is_too_many:
        raise LimitError(f"blocks of {rows * program.sets} points and {shots} shots are too large for this station")


def _check_atoms(station: Station, settings: _Settings) -> None:
    if len(settings.media) > 1 and station.role_kinds["counter"] != "simulated":
        first, other = map(settings.program.slow.values, list(settings.media.values())[:2])
        raise LimitError(
            f"the sweep of {' with '.join(name for name in first if first[name] != other[name])} changes a property of "
            "the atoms that no instrument sets, so only a simulation or a dry run can take it"
        )


def _check_parameters(station: Station, settings: _Settings) -> None:
    for name, value in settings.parameters:
        station.swept.check({name: value})


def _check_source(station: Station, settings: _Settings) -> None:
    for frequency_ghz, setting in settings.frequencies_ghz.items():
        with _at(settings.program.slow.describe(setting)):
            station.microwave.check(frequency_ghz)


def _check_light(station: Station, settings: _Settings) -> None:
    for light, setting in settings.lights.items():
        with _at(settings.program.slow.describe(setting)):
            station.lasers.check(light)


def _check_traps(station: Station, settings: _Settings) -> None:
    program = settings.program
    for setting, realisation in itertools.product(settings.positions.values(), range(program.realisations)):
        with _at(program.slow.describe(setting), f"realisation {realisation}" if program.realisations > 1 else ""):
            station.traps.check(program.conditions(setting, realisation).arrangement)


def _check_pulses(station: Station, program: Program, shots: int) -> None:
    p_below_s = program.conditions().sample.p_below_s

    def refusal(rows: NDArray[np.intp]) -> LimitError | None:
        try:
            station.awg.check(playback_of(station, played_pulses(program, rows, p_below_s=p_below_s), shots))
        except LimitError as error:
            return error
        return None

    program.check_clock(getattr(station.awg.limits, "clock_ns", 0.0))
    for _, rows in program.parts():
        if not getattr(station.awg, "plays_any_pulses", False):
            _ = playback_of(station, program.pulses(rows), shots).trains
        if whole := refusal(rows):
            while len(rows) > 1:
                first_half, second_half = np.array_split(rows, 2)
                rows = first_half if refusal(first_half) else second_half
            # A refusal may hold for the rows together and for none alone.
            if not (alone := refusal(rows)):
                raise whole
            row = int(rows[0])
            with _at(_refused_step(station, program, row, shots), program.describe(row)):
                raise alone


def _refused_step(station: Station, program: Program, row: int, shots: int) -> str:
    """The first step whose pulse the AWG refuses even without the others, unless it refuses mere silence too."""
    pulses = played_pulses(program, [row], p_below_s=program.conditions().sample.p_below_s)

    def is_refused(slot: int) -> bool:
        alone = np.arange(pulses.slots) == slot
        try:
            station.awg.check(
                playback_of(
                    station,
                    replace(pulses, rabi_mhz=pulses.rabi_mhz * alone, offset_mhz=pulses.offset_mhz * alone),
                    shots,
                )
            )
        except LimitError:
            return True
        return False

    if is_refused(-1):
        return ""
    names = program.step_names(row)
    return next((name for name in dict.fromkeys(names) if is_refused(names.index(name))), "")


def _check_reference(station: Station, program: Program) -> None:
    assert program.reference
    shots = reference_shots(
        program.reference, Capacity.of(station).most_shots_of(program.reference.program.sets), is_first=True
    )
    with _at("the reference"):
        check_limits(station, program.reference.program, shots)


@contextmanager
def _at(*places: str) -> Iterator[None]:
    try:
        yield
    except LimitError as error:
        if not (place := ", ".join(filter(None, places))):
            raise
        raise LimitError(f"{error} (at {place})", value=error.value, nearest=error.nearest) from None
