"""Gathering one of the plan's blocks from a lab's own loop, in as many portions as it takes.

A run file holds only whole blocks. So if shots were spoilt, or if one visit lasts longer than a block may, the good
shots wait here until the rest has come, and in a small file beside the run so that a crash does not lose them.
`submission` checks what goes in, and `embedded` hands the whole block to the sequencer.
"""

import json
import os
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlab.store.naming import beside
from rydlab_drivers.detection import Counts, Reading, Readout, from_extras

from .submission import SPOILT, Submission

_MOST_ROUNDS = 64


@dataclass(frozen=True, eq=False)
class Portion:
    """What the lab is asked for at once: each of these points of the plan's block, `shots` times."""

    points: NDArray[np.intp]
    shots: int


@dataclass(frozen=True, eq=False)
class Gathering:
    name: str
    """Of the plan's block."""
    lacking: NDArray[np.int64]
    """(points,): the shots that are still to come."""
    submissions: int = 0
    readings: dict[str, float] = field(default_factory=dict)
    owners: NDArray[np.intp] = field(default_factory=lambda: np.zeros(0, np.intp))
    """The point of each good shot or sum so far."""
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)
    """Their data, as in `Submission.arrays`."""

    @property
    def is_whole(self) -> bool:
        return not self.lacking.any()

    def portion(self, most_shots: int, most_points: int) -> Portion:
        """As much of what is lacking as fits. Points that lack more than others come several times."""
        open_points = np.flatnonzero(self.lacking)
        lacking = self.lacking[open_points]
        shots = max(1, min(int(lacking.min()), most_shots // len(open_points)))
        visits = lacking // shots
        rounds = np.arange(min(int(visits.max()), _MOST_ROUNDS))[:, None]
        points = open_points[np.nonzero(visits > rounds)[1]]
        return Portion(points[: max(1, min(most_points, most_shots // shots))], shots)

    def plus(self, portion: Portion, submission: Submission) -> "Gathering":
        good = submission.good
        owners = np.broadcast_to(portion.points[:, None], good.shape)[good]
        shots_each = portion.shots // good.shape[1]
        readings = self.readings | submission.readings
        if submission.marks_spoilt:
            readings[SPOILT] = self.readings.get(SPOILT, 0.0) + shots_each * float(np.count_nonzero(~good))
        arrays = submission.arrays or self.arrays
        if self.arrays and submission.arrays:
            arrays = {name: np.concatenate([self.arrays[name], new]) for name, new in submission.arrays.items()}
        return replace(
            self,
            lacking=self.lacking - shots_each * np.bincount(owners, minlength=len(self.lacking)),
            submissions=self.submissions + 1,
            readings=readings,
            owners=np.concatenate([self.owners, owners]),
            arrays=arrays,
        )

    def whole(self, readout: Readout) -> Reading:
        """Point by point, and within a point in the order of playing."""
        if readout.reports != "sums":
            if (np.diff(self.owners) >= 0).all():
                return from_extras(self.arrays, readout, len(self.lacking))
            order = np.argsort(self.owners, kind="stable").reshape(len(self.lacking), -1)
            return from_extras(self.arrays, readout).take(order)
        p, s = np.zeros((2, len(self.lacking)), dtype=np.int64)
        np.add.at(p, self.owners, self.arrays["p"])
        np.add.at(s, self.owners, self.arrays["s"])
        return Counts(p, s)


class Shelf:
    """Keeps one unfinished gathering, in memory and in a file beside the run that was `created` then."""

    def __init__(self, run: Path, suffix: str, created: str) -> None:
        self._path, self._created = beside(run, suffix), created
        self.held = self._read()

    def put(self, gathering: Gathering) -> None:
        """Raises `OSError` if it cannot be made durable."""
        plain = {name: getattr(gathering, name) for name in ("name", "submissions", "readings")}
        arrays: dict[str, Any] = {"lacking": gathering.lacking, "owners": gathering.owners} | gathering.arrays
        draft = self._path.with_name(f"{self._path.name}.part")
        with draft.open("wb") as file:
            np.savez(file, described=json.dumps(plain | {"created": self._created}), **arrays)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)
        self.held = gathering

    def clear(self) -> None:
        """A file that stays behind does no harm: it names a block that is not asked for again."""
        if self.held:
            self.held = None
            with suppress(OSError):
                self._path.unlink()

    def _read(self) -> Gathering | None:
        """The shots of a damaged file are just asked for again."""
        with (
            suppress(OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile),
            self._path.open("rb") as file,
            np.load(file) as stored,
        ):
            arrays = dict(stored)
            plain = json.loads(str(arrays.pop("described")))
            if plain.pop("created") == self._created:
                return Gathering(lacking=arrays.pop("lacking"), owners=arrays.pop("owners"), arrays=arrays, **plain)
        return None
