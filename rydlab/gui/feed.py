"""Following a run file, frame by frame, at a cost that does not grow with the run. Nothing here needs Qt."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rydlab.analysis.run import Run, RunFollower
from rydlab.analysis.views import View
from rydlab.inputs.errors import RunFileError
from rydlab.store import RunReader

from .pictures import Picture, is_plane, noise_of, picture_of, possible

_STEPS_TO_CATCH_UP = 60
_MOST_LIVE_BLOCKS = 2000
_MOST_POINTS = 120
_LONGEST_READ_S = 0.5


@dataclass(frozen=True)
class Trend:
    lab_time_s: NDArray[np.float64]
    p_per_shot: NDArray[np.float64]
    """Since the point before."""
    s_per_shot: NDArray[np.float64]
    snr: NDArray[np.float64]
    """Of the highest point of the default spectrum; zero where the noise is not known."""
    has_spectrum: bool


@dataclass(frozen=True)
class Frame:
    run: Run
    picture: Picture
    trend: Trend
    behind: bool
    """Whether the file may hold more blocks than have been read."""


class Feed:
    _run: Run
    _step: int
    """How many blocks are read at a time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._follower: RunFollower | None = None
        self._picture: Picture | None = None

    def read(self, view: View, most_blocks: int | None = None) -> Frame | None:
        """None while there is no file. If nothing has changed, the frame holds the same picture as the last."""
        if self._follower is None:
            if not self.path.exists():
                return None
            self._open()
        if self._step < _MOST_LIVE_BLOCKS and not most_blocks:
            # Counted anew for each frame, or a quick run would leave the window behind.
            self._step = RunReader(self.path).committed_blocks // _STEPS_TO_CATCH_UP + 1
        deadline = time.monotonic() + _LONGEST_READ_S
        while (behind := self._advance(most_blocks or self._step)) and not most_blocks and time.monotonic() < deadline:
            pass
        if not behind:
            # Small steps only give the past its trend; from now on each frame adds one point.
            self._step = max(self._step, _MOST_LIVE_BLOCKS)
        run = self._run
        view = possible(view, run)
        if self._picture is None or self._picture.view != view:
            self._picture = picture_of(run, view)
        if self._totals and np.isnan(self._totals[-1][-1]):
            self._note_snr(self._picture)
        return Frame(run, self._picture, self._trend(), behind)

    def _open(self) -> None:
        follower = RunFollower(self.path)
        self._step = 1
        self._run, self._follower = follower.update(0), follower
        self._default_view = View().resolved(self._run)
        self._picture = None
        self._totals: list[list[float]] = []
        """Lab time, shots, p counts and s counts so far, and the signal-to-noise ratio."""

    def _advance(self, step: int) -> bool:
        assert self._follower
        try:
            run = self._follower.update(step)
        except RunFileError:
            with suppress(RunFileError):
                if RunReader(self.path).header.created != self._follower.header.created:
                    self._open()
                    return True
            raise
        if new := run.blocks - self._run.blocks:
            if self._totals and np.isnan(self._totals[-1][-1]):
                self._note_snr()
            counts = float(run.total_p_counts), float(run.total_s_counts)
            self._thin()
            self._totals.append([run.lab_time_s, float(run.total_shots), *counts, np.nan])
            self._picture = None
        self._run = run
        return new == step

    def _note_snr(self, picture: Picture | None = None) -> None:
        view = self._default_view
        if picture and picture.plane is not None and replace(picture.view, part=view.part, scale=view.scale) == view:
            values, noise = picture.plane, picture.noise
        elif noise := is_plane(view) and noise_of(self._run, view):
            values = view.plane(self._run).values
        self._totals[-1][-1] = float(np.abs(values).max() / noise) if noise else 0.0

    def _thin(self) -> None:
        """Drop the point whose neighbours are closest. Totals stay exact, so the rates between them do too."""
        if len(self._totals) >= _MOST_POINTS:
            shots = np.array([total[1] for total in self._totals])
            del self._totals[int(np.argmin(shots[2:] - shots[:-2])) + 1]

    def _trend(self) -> Trend:
        lab_time_s, shots, p, s, snr = np.array(self._totals).reshape(-1, 5).T
        new_shots, new_p, new_s = (np.diff(total, prepend=0) for total in (shots, p, s))
        return Trend(lab_time_s, new_p / new_shots, new_s / new_shots, snr, is_plane(self._default_view))
