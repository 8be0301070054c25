"""Ending a run as soon as it is good enough. The analysis says how good it is; this says when to ask."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from rydlab.analysis.run import Run
from rydlab.analysis.spectroscopy.goal import AssuredSnr

from .control import Orders
from .schedule import Schedule

_REACHED = "reached"


class Goal:
    """A subscriber. It judges from the file alone and at fixed blocks, so an interrupted run ends where any would."""

    def __init__(self, path: Path, schedule: Schedule, orders: Orders, log: Callable[[str, str], None]) -> None:
        self._schedule, self._plan, self._orders, self._write = schedule, schedule.plan, orders, log
        self._experiment = schedule.experiment
        self._planned_rows = np.count_nonzero(self._experiment.program.repetitions_by_row())
        self._snr = AssuredSnr(path, self._experiment, self._plan)
        self._judged = 0
        self._shots_owed: int | None = None

    def __call__(self, run: Run) -> None:
        if run.blocks == self._judged or not self._is_whole(run):
            return
        self._judged, goal = run.blocks, self._experiment.scan.until_snr or 0.0
        if any(event.kind == _REACHED for event in run.events):
            self._shots_owed = self._shots_owed or self._shots_after_extensions(run)
            if run.total_shots >= self._shots_owed:
                self._finish("the goal and every repetition added after it")
        elif (snr := self._snr.of(run)) >= goal:
            self._finish(f"every peak of interest has an SNR of {snr:.3g} or more")
        elif run.blocks == len(self._plan):
            self._log("warning", f"the repetitions ran out at an assured SNR of {snr:.3g}, short of {goal:g}")

    def _log(self, kind: str, message: str) -> None:
        # A signal may break a subscriber off, but never a write to the run file.
        self._orders.may_interrupt = False
        self._write(kind, message)

    def _finish(self, reason: str) -> None:
        self._log(_REACHED, reason)
        self._orders.end("finished", reason)

    def _is_whole(self, run: Run) -> bool:
        """Whether every point is measured, and for the same realisations."""
        if run.blocks == len(self._plan):
            return True
        if not (last := self._plan[run.blocks - 1]).ends_pass:
            return False
        if self._experiment.realisations > 1:
            return self._plan[run.blocks].realisation != last.realisation
        return bool(np.count_nonzero(run.shots.values) == self._planned_rows * self._experiment.program.sets)

    def _shots_after_extensions(self, run: Run) -> int:
        """Who extends a run that has reached its goal wants that many more shots, and not the whole ceiling."""
        latest = max(index for index, event in enumerate(run.events) if event.kind == _REACHED)
        extensions = sum(event.kind == "extended" for event in run.events[latest:])
        stages = self._schedule.header.plan_keys.repetitions
        blocks = (self._plan[index] for index in range(run.events[latest].block))
        taken = sum(block.shots * len(block.rows) for block in blocks) * self._experiment.program.sets
        return taken + self._schedule.shots_of(stages[len(stages) - extensions :])
