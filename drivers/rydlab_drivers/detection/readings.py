"""What a detector's `read()` may return: sums, histograms, or single shots in one of four forms.

Points and shots are in the order of playing. `checks` holds a reading against the block that it belongs to.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rydlab_drivers.errors import InstrumentFault


@dataclass(frozen=True, eq=False)
class Counts:
    """Ions in the p gate and in the s gate, summed over the shots. `p` and `s` each have the shape (points,)."""

    p: NDArray[np.int64]
    s: NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Histograms(Counts):
    """Sums, with all that is left of the shots when they are not kept. A camera sums its fully loaded replicas."""

    outcomes: NDArray[Any]
    """(points, outcomes). Of ions: the shots with 0, 1, … in the p gate; the last entry holds any more too.
    Of a camera: the fully loaded replicas with each pattern, read as a binary number with atom 0 highest and 1 = p."""
    arrivals: NDArray[Any] | None = None
    """(points, bins): the ions in each bin of `Readout.edges_ns`. Fractions of ions, for integrated traces."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Shots:
    """What the forms of single shots share. The first array of each begins with the axes (points, shots)."""

    shot_numbers: NDArray[np.int64] | None = None
    """(points, shots): the master's count of its shots, if the detector is told it."""
    shot_times_s: NDArray[np.float64] | None = None
    """(points, shots): the time of each trigger, on any one clock."""

    arrays: ClassVar[tuple[str, ...]] = ()
    """The fields that have an entry for each shot."""

    @property
    def shape(self) -> tuple[int, ...]:
        """(points, shots)"""
        return tuple(np.shape(getattr(self, self.arrays[0]))[:2])

    def take(self, index: ArrayLike) -> Self:
        """The shots at `index`, which has the shape (points, shots) and counts through all shots in order."""
        present = {name: getattr(self, name) for name in (*self.arrays, "shot_numbers", "shot_times_s")}
        taken = {name: _in_order(array)[np.asarray(index)] for name, array in present.items() if array is not None}
        return replace(self, **taken)


@dataclass(frozen=True, eq=False)
class ShotCounts(Shots):
    """The ions of each shot, already gated. `p` and `s` each have the shape (points, shots)."""

    p: NDArray[Any]
    s: NDArray[Any]
    arrays = ("p", "s")


@dataclass(frozen=True, eq=False)
class Tags(Shots):
    """The arrival time of every ion."""

    ions: NDArray[Any]
    """(points, shots): how many of `arrival_ns` belong to each shot."""
    arrival_ns: NDArray[Any]
    """(all ions,): shot after shot, each from its own trigger."""
    arrays = ("ions",)

    @classmethod
    def of(cls, shots: Sequence[ArrayLike], points: int = 1) -> "Tags":
        """From `shots`, a list of arrival times in ns for each shot in the order of playing, shared among `points`."""
        times_ns = [np.asarray(shot, dtype=np.float32).ravel() for shot in shots]
        ions = np.array([len(shot) for shot in times_ns], dtype=np.int64)
        return cls(ions.reshape(points, -1), np.concatenate([np.zeros(0, np.float32), *times_ns]))

    @classmethod
    def of_stream(cls, trigger_ns: ArrayLike, ion_ns: ArrayLike) -> "Tags":
        """One point, from the tags `trigger_ns` and `ion_ns` on one clock. An ion belongs to the trigger before it."""
        triggers, ions = np.ravel(trigger_ns), np.sort(np.ravel(ion_ns))
        firsts = np.searchsorted(ions, triggers)
        counts = np.diff(firsts, append=len(ions))
        if (triggers[1:] < triggers[:-1]).any():
            raise InstrumentFault("the triggers' times are not in order: did the tagger's clock overflow?")
        # Subtracted before they are narrowed, since a day's clock has more digits than a float32.
        arrival_ns = ions[len(ions) - counts.sum() :] - np.repeat(triggers, counts)
        return cls(counts[None], arrival_ns.astype(np.float32), shot_times_s=(triggers - triggers[:1])[None] / 1e9)

    def take(self, index: ArrayLike) -> Self:
        ions, wanted = self.ions.ravel().astype(np.int64), np.ravel(index)
        old_starts, new_ions = (np.cumsum(ions) - ions)[wanted], ions[wanted]
        shifts = np.repeat(old_starts - (np.cumsum(new_ions) - new_ions), new_ions)
        return replace(super().take(index), arrival_ns=self.arrival_ns[np.arange(len(shifts)) + shifts])


@dataclass(frozen=True, eq=False)
class Traces(Shots):
    """An oscilloscope's record of each shot."""

    volts: NDArray[Any]
    """(points, shots, samples), at the times `Readout.times_ns`."""
    arrays = ("volts",)


@dataclass(frozen=True, eq=False)
class Frames(Shots):
    """A camera's sites `before` and `after` each shot: (points, shots, sites), replica by replica.

    They hold occupancies or brightnesses, as `Readout.reports` says.
    """

    before: NDArray[Any]
    after: NDArray[Any]
    thresholds: NDArray[np.float64] | None = None
    """(sites,): what the detector has learnt so far of its brightnesses."""
    arrays = ("before", "after")


Reading = Counts | Shots
Form = TypeVar("Form", bound=Shots)


def join_shots(readings: Sequence[Form]) -> Form:
    """All shots of these readings in order, as one point. `take` sorts them into points again."""
    joined: dict[str, Any] = {}
    for name in (field.name for field in fields(readings[0]) if field.name != "thresholds"):
        parts = [getattr(reading, name) for reading in readings]
        if any(part is None for part in parts):
            joined[name] = None
        elif name == "arrival_ns":
            joined[name] = np.concatenate(parts)
        else:
            joined[name] = np.concatenate([_in_order(part) for part in parts])[None]
    return replace(readings[-1], **joined)


def _in_order(array: NDArray[Any]) -> NDArray[Any]:
    return array.reshape(array.shape[0] * array.shape[1], *array.shape[2:])
