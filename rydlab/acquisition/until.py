"""Ending a run as soon as its spectrum is good enough."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter

from rydlab.analysis.interest import SHARE_OF_STRONGEST, places_of_interest, top_near
from rydlab.analysis.run import Run, RunFollower
from rydlab.store.header import Header

from .control import Orders

_REACHED = "reached"
# In units of the rms noise: a height that noise never has, and at which a true peak is all but sure to be found.
_SURELY_SEEN = 6.0
# The run ends at the first look that succeeds, which favours heights that noise has raised.
_MARGIN = 1.0
_FEWEST_REALISATIONS = 10
# In bins of the default spectrum: the width to which its window blurs every line.
_LINE_BINS = 7


class Goal:
    """A subscriber. It judges from the file alone and at fixed blocks, so an interrupted run ends where any would."""

    def __init__(self, path: Path, header: Header, orders: Orders, log: Callable[[str, str], None]) -> None:
        self._header, self._plan, self._orders, self._write = header, header.plan(), orders, log
        self._experiment = header.experiment
        self._planned_rows = np.count_nonzero(self._experiment.scan.repetitions_by_row())
        self._pathway = self._experiment.scan.cycle().separated()[0]
        self._scatter = _DisorderScatter(path, self._pathway) if self._experiment.realisations > 1 else None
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
        elif (snr := self._sure_snr(run)) >= goal:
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
        if self._scatter:
            return self._plan[run.blocks].realisation != last.realisation
        return bool(np.count_nonzero(run.shots.values[:, 0]) == self._planned_rows)

    def _shots_after_extensions(self, run: Run) -> int:
        """Who extends a run that has reached its goal wants that many more shots, and not the whole ceiling."""
        latest = max(index for index, event in enumerate(run.events) if event.kind == _REACHED)
        extensions = sum(event.kind == "extended" for event in run.events[latest:])
        scan, stages = self._experiment.scan, self._header.plan_keys.repetitions
        blocks = (self._plan[index] for index in range(run.events[latest].block))
        added = sum(sum(scan.repetitions_by_row(stage).tolist()) for stage in stages[len(stages) - extensions :])
        taken = sum(block.shots * len(block.rows) for block in blocks)
        return (taken + added * self._experiment.realisations) * scan.cycle().sets

    def _sure_snr(self, run: Run) -> float:
        """The least SNR that a peak of interest can have, be it seen or not."""
        spectrum = run.spectrum(self._pathway)
        magnitude, noise = np.abs(spectrum.values), float(run.spectrum_error(self._pathway).max())
        if not noise > 0 or magnitude.max() < _SURELY_SEEN * noise:
            return 0.0
        errors = np.full(magnitude.shape, noise)
        if self._scatter:
            errors = np.maximum(errors, self._scatter.errors(run.blocks, self._realisation_blocks()))
        tops = [top_near(spectrum, place) for place in places_of_interest(self._experiment, spectrum, noise)]
        least = min(float(magnitude[top] / errors[top]) for top in tops) - _MARGIN
        if self._experiment.scan.peaks_mhz:
            return max(least, 0.0) if all(magnitude[top] >= _SURELY_SEEN * noise for top in tops) else 0.0
        least = min(least, _lowest_plateau(magnitude / noise) - _MARGIN)
        faintest = SHARE_OF_STRONGEST * (float(magnitude.max()) / noise - _MARGIN)
        return max(least if faintest >= _SURELY_SEEN else min(least, faintest), 0.0)

    def _realisation_blocks(self) -> int:
        return next(index for index in range(len(self._plan)) if self._plan[index].realisation)


def _lowest_plateau(snr: NDArray[np.float64]) -> float:
    """Noise can turn a peak on another's ridge into a mere shoulder, so what is level within the noise counts too."""
    nearby = maximum_filter(snr, 2 * _LINE_BINS + 1, mode="wrap", axes=(1, 2))
    return float(nearby[(snr >= SHARE_OF_STRONGEST * snr.max()) & (snr + 2 * _MARGIN >= nearby)].min())


class _DisorderScatter:
    """How far the mean of the realisations so far may lie from that of all, however many shots each has."""

    def __init__(self, path: Path, pathway: str) -> None:
        self._follower, self._pathway = RunFollower(path), pathway
        self._taken = 0
        self._sum: NDArray[np.complex128] = np.zeros((), dtype=complex)
        self._squares: NDArray[np.float64] = np.zeros(())

    def errors(self, blocks: int, blocks_each: int) -> NDArray[np.float64] | float:
        planned = self._follower.header.experiment.realisations
        if (taken := blocks // blocks_each) >= planned:
            return 0.0
        if taken < _FEWEST_REALISATIONS:
            return np.inf
        while self._taken < taken:
            self._taken += 1
            total = self._taken * self._follower.update(blocks_each).spectrum(self._pathway).values
            self._sum, self._squares = total, self._squares + np.abs(total - self._sum) ** 2
        variance = np.maximum(self._squares - np.abs(self._sum) ** 2 / taken, 0) / (taken - 1)
        return np.asarray(np.sqrt(variance * (1 / taken - 1 / planned)))
