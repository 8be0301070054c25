"""How a run's raw data are read: as it was taken, or with a user's later choices. The file is never changed.

The array functions are those of `rydlab_drivers.detection`, which the run itself used. What comes out is `Trials`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rydlab.analysis.correction import Gate, calibrated, gates
from rydlab.inputs.errors import InputError
from rydlab.inputs.tables import suggestion
from rydlab.store import BlockRecord, Header, Keeping
from rydlab_drivers.detection import (
    Frames,
    Histograms,
    Reading,
    Readout,
    Shots,
    ion_counts,
    regated,
    site_states,
    tally,
)

from .selection import Selection

GATES = ("p_gate_ns", "s_gate_ns")
_TRACE_SETTINGS = ("baseline_ns", "ion_threshold_v", "ion_area_v_ns")
_JUDGING = (*GATES, *_TRACE_SETTINGS, "lost", "thresholds")
_SETTINGS = {
    "arrivals": (*GATES, "bin_ns", "record_ns"),
    "traces": (*GATES, "bin_ns", *_TRACE_SETTINGS),
    "sites": ("lost",),
    "brightnesses": ("lost", "thresholds"),
}
CHOICES = (*dict.fromkeys(name for names in _SETTINGS.values() for name in names), "loaded", "select", "errors")
_CAMERA_ERRORS = ("false_loss", "false_survival")
_ION_ERRORS = ("efficiency", "s_to_p", "p_to_s", "dark_counts", "dead_time_loss")


class Trials(NamedTuple):
    """What a block found. A trial is one shot of an ion detector, or one replica in one shot of a camera."""

    points: NDArray[np.intp]
    """(entries,): each one's place among the block's rows × sets."""
    repeats: NDArray[np.float64]
    """(entries,): how many trials found the same."""
    found: NDArray[Any]
    """(entries,) ions in the p gate; or (entries, atoms), with 1 for p, 0 for s and -1 for an empty site."""


@dataclass(frozen=True, eq=False)
class Detection:
    keeping: Keeping
    """As the run was taken."""
    readout: Readout
    flaws: Mapping[str, float]
    """As a detector calibration names them. Empty if nothing is corrected."""
    flaws_source: str
    """ "calibrated", "stated", or "outdated" if other settings have made them void."""
    choices: Mapping[str, Any] = field(default_factory=dict)
    selection: Selection = Selection()  # noqa: RUF009, frozen
    is_swept: bool = False
    """Whether the run swept the gates or thresholds, so that the settings in its header hold for no block."""
    is_imported: bool = False

    @classmethod
    def of(cls, header: Header, choices: Mapping[str, Any]) -> "Detection | None":
        """None for a gated counter. Raises InputError for a choice that this run does not allow."""
        if unknown := next((key for key in choices if key not in CHOICES), None):
            raise InputError(f"there is no choice of detection {unknown!r}; {suggestion(unknown, CHOICES)}")
        if (keeping := Keeping.of(header)) is None or keeping.readout.reports == "sums":
            if choices:
                raise InputError(
                    f"a gated counter gives only sums, so {next(iter(choices))} cannot be changed afterwards; that "
                    "takes a time tagger, an oscilloscope or a camera"
                )
            return None
        settings = {key: value for key, value in choices.items() if key not in ("loaded", "select", "errors")}
        readout = _with_settings(keeping, settings)
        selection = Selection.of(readout, choices.get("loaded"), choices.get("select"))
        if keeping.keep != "shots" and not selection.is_default:
            raise InputError(
                f'this run kept {keeping.keep}, so its selection is fixed; scan.keep = "shots" keeps it open'
            )
        names = [one.name for axis in header.points.axes for one in axis.members if one.name.startswith("station.")]
        is_swept = settings.keys().isdisjoint(_JUDGING) and any(
            "_gate" in name or "gate_" in name or "threshold" in name for name in names
        )
        if choices.get("errors") is not None:
            flaws, source = _flaws(_checked(choices["errors"], readout), readout), "stated"
        elif flaws := calibrated(header.station, is_camera=readout.is_camera):
            source = "calibrated"
        else:
            flaws, source = _flaws(readout.errors, readout), "stated"
        if flaws and choices.get("errors") is None and (is_swept or _judges_otherwise(readout, keeping.readout)):
            flaws, source = {}, "outdated"
        detection = cls(
            keeping,
            readout,
            {} if _is_in_volts(readout) else flaws,
            source,
            choices,
            selection,
            is_swept,
            header.imported,
        )
        if detection.gate.from_p <= detection.gate.from_s:
            raise InputError("with these errors the detector takes an s atom for p as readily as a p atom")
        return detection

    @cached_property
    def gate(self) -> Gate:
        """How p and s atoms come to count as p."""
        if not self.flaws:
            return Gate(1.0, 0.0, 0.0, 0.0, self.readout.sites)
        if self.readout.is_camera:
            return Gate(1 - self.flaws["p_to_s"], self.flaws["s_to_p"], 0.0, 0.0, self.readout.sites)
        return gates(dict(self.flaws), self.readout.sites)[0]

    @property
    def is_in_volts(self) -> bool:
        return _is_in_volts(self.readout)

    @property
    def has_shots(self) -> bool:
        return self.keeping.keep == "shots"

    @cached_property
    def changes_sums(self) -> bool:
        # Naming the header's own gates also replaces those of a sweep.
        return any(name in self.choices for name in _JUDGING)

    @property
    def has_trials(self) -> bool:
        """Whether it is known what each trial found, be it in order or not."""
        if self.has_shots:
            return not self.is_swept
        return self.keeping.keep == "histograms" and self.readout.p_gate_ns == self.keeping.readout.p_gate_ns

    @property
    def seeks_thresholds(self) -> bool:
        return self.has_shots and self.readout.reports == "brightnesses" and self.readout.thresholds is None

    def restored(self, block: BlockRecord) -> Reading:
        return self.keeping.restored(block)

    def with_new_sums(self, block: BlockRecord) -> BlockRecord:
        """The block as it would have been stored with these settings, without its extras."""
        if isinstance(reading := self.restored(block), Histograms) and reading.arrivals is not None:
            p, s = (np.rint(sums).clip(0).astype(np.int64) for sums in regated(reading.arrivals, self.readout))
        else:
            counts = tally(reading, self.readout, histograms=False)
            p, s = counts.p, counts.s
        return replace(
            block, p_counts=p.reshape(len(block.rows), -1), s_counts=s.reshape(len(block.rows), -1), extras={}
        )

    def shot_numbers(self, shots: Shots, first_shot: int) -> NDArray[np.int64]:
        """Each one's place in the order of playing. Imported shots are stored point by point, and carry their place."""
        if self.is_imported and shots.shot_numbers is not None:
            return shots.shot_numbers.ravel()
        return first_shot + np.arange(shots.shape[0] * shots.shape[1])

    def trials(self, block: BlockRecord, first_shot: int) -> Trials:
        """`first_shot` is the number of shots in all blocks before."""
        reading = self.restored(block)
        if isinstance(reading, Histograms):
            return self._of_histograms(reading)
        if not isinstance(reading, Shots):
            raise InputError("a block of this run holds only sums, so its single shots cannot be analysed")
        (points, shots), numbers = reading.shape, self.shot_numbers(reading, first_shot)
        if isinstance(reading, Frames):
            loaded, is_p = (
                each.reshape(points * shots, *each.shape[2:]) for each in site_states(reading, self.readout)
            )
            counts = self.selection.replicas(loaded, numbers)
            found = np.where(loaded[counts], is_p[counts], np.int8(-1))
        else:
            counts = self.selection.shots(numbers)
            found = ion_counts(reading, self.readout).p.ravel()[counts[:, 0]]
        return Trials(np.nonzero(counts)[0] // shots, np.ones(len(found)), found)

    def _of_histograms(self, reading: Histograms) -> Trials:
        points, outcomes = np.nonzero(reading.outcomes)
        repeats = reading.outcomes[points, outcomes].astype(float)
        if self.readout.is_camera:
            return Trials(points, repeats, (outcomes[:, None] >> np.arange(self.readout.atoms)[::-1]) & 1)
        if self.readout.is_analogue or not (is_last := outcomes == self.readout.outcomes - 1).any():
            return Trials(points, repeats, outcomes)
        # The last outcome holds any more ions too. The sums say how many, and they are shared out evenly.
        surplus = np.ravel(reading.p) - np.bincount(points, repeats * outcomes, len(reading.outcomes))
        each, left = np.divmod(surplus[points[is_last]], repeats[is_last])
        outcomes[is_last] += each.astype(np.intp)
        repeats[is_last] -= left
        return Trials(
            np.append(points, points[is_last]), np.append(repeats, left), np.append(outcomes, outcomes[is_last] + 1)
        )


def _is_in_volts(readout: Readout) -> bool:
    return readout.is_analogue and readout.ion_area_v_ns is None


def _judges_otherwise(readout: Readout, as_taken: Readout) -> bool:
    return any(getattr(readout, name) != getattr(as_taken, name) for name in _JUDGING)


def _with_settings(keeping: Keeping, settings: dict[str, Any]) -> Readout:
    known = _SETTINGS.get(keeping.readout.reports, ())
    for name in settings:
        if name not in known:
            has = f"it has {', '.join(known)}" if known else "its ions were gated before they were stored"
            raise InputError(f"a detector that reports {keeping.readout.reports} has no {name} to change; {has}")
        if keeping.keep == "sums" or (keeping.keep == "histograms" and name not in GATES):
            raise InputError(f'this run kept {keeping.keep}, so its {name} is fixed; scan.keep = "shots" keeps it open')
    try:
        return replace(keeping.readout, **settings)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"{' and '.join(settings)} must be given as numbers, not as {settings}") from None


def _checked(errors: Any, readout: Readout) -> Mapping[str, float]:
    known = _CAMERA_ERRORS if readout.is_camera else _ION_ERRORS
    if not isinstance(errors, Mapping):
        raise InputError(f"errors = {errors!r} must map some of {', '.join(known)} to numbers")
    for name, value in errors.items():
        if name not in known:
            raise InputError(f"this detector has no error {name!r}; {suggestion(str(name), known)}")
        highest = {"dark_counts": 1e6, "dead_time_loss": 0.5}.get(name, 1)
        if not (isinstance(value, Real) and 0 <= float(value) <= highest):
            raise InputError(f"errors.{name} = {value!r} must be a number from 0 to {highest:g}")
    return errors


def _flaws(errors: Mapping[str, float], readout: Readout) -> dict[str, float]:
    """From the names of a station file to those of a calibration. Empty for an ideal detector."""
    if readout.is_camera:
        wrongly_gone, wrongly_there = (errors.get(name, 0.0) for name in _CAMERA_ERRORS)
        s_to_p, p_to_s = (wrongly_gone, wrongly_there) if readout.lost == "p" else (wrongly_there, wrongly_gone)
        errors = {"s_to_p": s_to_p, "p_to_s": p_to_s}
    flaws = {name: errors.get(name, 0.0) for name in ("s_to_p", "p_to_s", "dead_time_loss")}
    flaws |= dict.fromkeys(("p_background", "s_background"), errors.get("dark_counts", 0.0))
    efficiency = errors.get("efficiency", 1.0)
    if efficiency == 1 and not any(flaws.values()):
        return {}
    return flaws | {"p_efficiency": efficiency, "s_efficiency": efficiency}
