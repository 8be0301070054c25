"""Following a run file, frame by frame, at a cost that does not grow with the run. Nothing here needs Qt."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlab.analysis.pictures import Map
from rydlab.analysis.run import Run, RunFollower
from rydlab.analysis.views import View
from rydlab.fitting import CurveFit, fit_curves
from rydlab.inputs.errors import InputError, RunFileError, RydlabWarning
from rydlab.store import RunReader

from .pictures import Picture, is_plane, noise_of, picture_of, possible, site_image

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
class Fitted:
    curve: str = ""
    fits: tuple[CurveFit, ...] = ()
    """One for each line that is drawn."""
    text: str = ""


def _fitted(run: Run, view: View, curve: str) -> Fitted:
    if not (curve and view.kind == "curve" and view.over):
        return Fitted(curve)
    shown = {key: getattr(view, key) for key in ("pathway", "part", "observable", "reading")}
    try:
        series = fit_curves(run, curve, over=view.over[0], at=dict(view.at), **shown)
    except (InputError, RydlabWarning) as error:
        return Fitted(curve, text=f"No fit yet: {error}")
    return Fitted(curve, tuple(series.fits), str(series if series.axes else series.fits[0]))


@dataclass(frozen=True)
class Frame:
    run: Run
    picture: Picture
    trend: Trend
    behind: bool
    """Whether the file may hold more blocks than have been read."""
    fitted: Fitted
    sites: Map | None


class Feed:
    _run: Run
    _sites: Map | None
    _step: int
    """How many blocks are read at a time."""

    def __init__(self, path: Path, detection: dict[str, Any] | None = None) -> None:
        """`detection` is as for `Run.with_detection`."""
        self.path, self.detection = path, detection or {}
        self._fitted, self._sites = Fitted(), None
        self._follower: RunFollower | None = None
        self._picture: Picture | None = None

    def read(self, view: View, most_blocks: int | None = None, curve: str | None = None) -> Frame | None:
        """None while there is no file. If nothing has changed, the frame holds the same picture as the last.

        `curve` is fitted to a curve's points: by default the experiment's own, and none if it is empty.
        """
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
        if curve is None:
            is_own = (view.over[:1], view.reading) == (self._default_view.over[:1], self._default_view.reading)
            curve = (run.layout.curve or "") if is_own else ""
        if self._picture is None or self._picture.view != view or self._fitted.curve != curve:
            self._picture, self._sites = picture_of(run, view), site_image(run)
            self._fitted = _fitted(run, view, curve)
        if self._totals and np.isnan(self._totals[-1][-1]):
            self._note_snr(self._picture)
        return Frame(run, self._picture, self._trend(), behind, self._fitted, self._sites)

    def _open(self) -> None:
        follower = RunFollower(self.path, **self.detection)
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
        elif picture is None and self._run.experiment and self._run.experiment.scan.sparse:
            # Its noise takes many reconstructions, which are too slow to do for each step of the past.
            self._totals[-1][-1] = self._totals[-2][-1] if self._totals[1:] else 0.0
            return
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
