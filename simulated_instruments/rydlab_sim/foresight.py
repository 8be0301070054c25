"""Solves the coming realisations of a dry run ahead of it, for `world`.

It notes what the first realisation is asked. Each later one gets a solver that has been asked the same, wherever
`share` had that done. Such a solver answers any other question too, so a wrong guess costs only time.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers.sample import Scene
from rydlab_sequences import PulseTable, PulseTrains

from .core import Solver, state_size
from .core.arrays import unique_rows
from .core.generators import DENSE_SIZE
from .core.solver import suits_a_grid

# A solver remembers no more results than those of about this many points, and tables take room to send.
_MOST_POINTS, _MOST_TABLE_POINTS = 10**6, 10**5

Solve = Callable[[Solver, Any], Any]
Share = Callable[[Callable[[Scene], Solver], Iterable[Scene]], Iterator[Solver]]
"""Like `map`."""


class Foresight:
    """`environments_um` has the positions of each realisation, in the order in which they will come."""

    def __init__(self, environments_um: Sequence[NDArray[np.float64]] = (), share: Share = map) -> None:
        self._environments_um, self._share = environments_um, share
        self._numbers = {positions.tobytes(): number for number, positions in enumerate(environments_um)}
        self._first: Scene | None = None
        self._watched: Solver | None = None
        self._grids: dict[object, tuple[Solve, PulseTrains]] = {}
        self._tables: list[tuple[Solve, PulseTable]] = []
        self._coming: Iterator[Solver] = iter(())
        self._next: int | None = None

    def solver(self, scene: Scene) -> Solver:
        number = self._numbers.get(scene.arrangement.environment_um.tobytes())
        if number is None or not scene.light.probe_rabi_mhz:
            return Solver(scene)
        if self._first is None:
            self._first, self._watched = scene, Solver(scene)
            return self._watched
        is_later = self._next is None or number >= self._next or not number
        if not (is_later and (self._grids or self._tables) and _setting(scene) == _setting(self._first)):
            return Solver(scene)
        if number != self._next:
            placed = (replace(scene.arrangement, environment_um=each) for each in self._environments_um[number:])
            scenes = (replace(scene, arrangement=arrangement) for arrangement in placed)
            self._coming = self._share(partial(_taught, [*self._grids.values(), *self._tables]), scenes)
        self._watched, self._next = None, number + 1
        return next(self._coming, None) or Solver(scene)

    def ask(self, solve: Solve, solver: Solver, pulses: PulseTable) -> Any:
        if solver is self._watched:
            self._note(solve, pulses)
        return solve(solver, pulses)

    def _note(self, solve: Solve, pulses: PulseTable) -> None:
        assert self._first
        medium, trains = self._first.medium, pulses.as_trains()
        if trains is not None and suits_a_grid(trains) and not medium.flies:
            key = (solve, trains.shape, trains.fields_mhz.tobytes())
            known = self._grids[key][1] if key in self._grids else trains
            if known.points < _MOST_POINTS:
                delays_us = unique_rows(np.vstack([known.delays_us, trains.delays_us]))[0]
                self._grids[key] = solve, replace(trains, delays_us=delays_us)
        # Other sequences of a small scene are solved sooner than they are looked up.
        elif (medium.varies or state_size(self._first) > DENSE_SIZE) and (
            sum(table.points for _, table in self._tables) < _MOST_TABLE_POINTS
        ):
            self._tables.append((solve, pulses))


def _setting(scene: Scene) -> tuple[object, ...]:
    return scene.medium, scene.arrangement.aggregate_um.tobytes(), scene.light, scene.detuning_mhz


def _taught(questions: list[tuple[Solve, Any]], scene: Scene) -> Solver:
    solver = Solver(scene)
    with solver.learning():
        for solve, pulses in questions:
            solve(solver, pulses)
    return solver
