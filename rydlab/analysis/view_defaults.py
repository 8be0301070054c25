"""Which of the `views` suits a result: the rules that fill in what a user leaves open, and refuse what cannot be."""

import math
from typing import Any

from rydlab.inputs.errors import InputError

from .layout import FOUR_PULSE_DELAYS, PHASE_SET, Selection
from .measurement import Measurement
from .observables import MEAN, OUTCOMES, ObservableChoice, outcome_name
from .outcome_views import MOST_LINES
from .result import Result
from .spectroscopy.pathways import ABSORPTIVE, UNCYCLED

WHOLE_RUN_KINDS = ("arrivals", "loading")
KINDS = ("curve", "map", "spectrum", "readings", *OUTCOMES, *WHOLE_RUN_KINDS)
TIME = "time"
"""As the axis of a reading, unless the sweep has one of this name."""
# More lines than this are easier to read as a map.
_MOST_LINES, _MOST_CHOSEN_LINES = 6, 30


def default_pathway(result: Result) -> str:
    return (result.pathways or [UNCYCLED])[0]


def kinds_of(result: Result) -> list[str]:
    """The kinds of view that this result has, the default first."""
    layout = result.layout
    possible = {"curve": True, "map": len(layout.scanned) > 1, "spectrum": bool(layout.delays)}
    possible["readings"] = bool(result.reading_names) and hasattr(result, "readings")
    # All the outcomes of a single atom say no more than its mean.
    possible |= {kind: result.has(kind) and layout.atoms > 1 for kind in OUTCOMES}
    possible |= {kind: result.has(kind) for kind in WHOLE_RUN_KINDS}
    first = defaults(result)["kind"]
    return [first, *(kind for kind in KINDS if possible[kind] and kind != first)]


def defaults(
    result: Result,
    *,
    kind: str | None = None,
    pathway: str | None = None,
    reading: str | None = None,
    over: tuple[str, ...] = (),
    at: Selection | None = None,
    observable: ObservableChoice = None,
    phase_set: int = 0,
) -> dict[str, Any]:
    """The fields of a `View` that depend on the result."""
    layout, at = result.layout, dict(at or {})
    if outcome := next((name for name in OUTCOMES if observable == outcome_name(name)), None):
        kind, observable = outcome, None
    if kind in (*OUTCOMES, *WHOLE_RUN_KINDS):
        if (
            reading
            or pathway not in (None, UNCYCLED)
            or layout.observable(observable) not in (layout.observable(), MEAN)
        ):
            raise InputError(f"the view {kind} shows no pathway, reading or other observable; leave that choice out")
        return {"kind": kind, "pathway": UNCYCLED, "observable": None} | _of_outcome(result, kind, over, at, phase_set)
    if over == (TIME,) and TIME not in layout.dims:
        kind, over = "readings", ()
    if reading is None and kind == "readings":
        reading = result.default_reading or (*result.reading_names, "")[0]
    elif reading is None and pathway is None and observable is None and kind != "spectrum":
        reading = result.default_reading
    if reading is not None:
        return _of_reading(result, kind, reading, over, at)
    pathway = pathway or (UNCYCLED if phase_set or PHASE_SET in (*at, *over) else default_pathway(result))
    if pathway == UNCYCLED and PHASE_SET not in over and (layout.cycle or phase_set):
        at.setdefault(PHASE_SET, phase_set)
    elif pathway != UNCYCLED and PHASE_SET in (*at, *over):
        raise InputError(f"phase_set picks uncycled values, but the pathway {pathway} needs all sets")
    held = layout.indices(at)
    delays = [name for name in layout.delays if name not in held]
    suits_spectrum = len(delays) > 1 and set(over) <= set(delays) and (layout.is_four_pulse or pathway != UNCYCLED)
    if kind is None and (suits_spectrum or pathway == ABSORPTIVE):
        kind = "spectrum"
    if kind == "spectrum":
        # Of three delays, the first and the last hold the coherences that a 2D spectrum correlates.
        over = over or tuple(dict.fromkeys(delays[:1] + delays[-1:]))
        if not over:
            raise InputError("a spectrum needs an axis to transform over; name one with over (--over)")
    elif pathway == ABSORPTIVE:
        raise InputError(f"absorptive is a sum of spectra, and has no {kind}")
    return {"pathway": pathway, "reading": None} | _on_axes(result, kind, over, at, layout.scanned)


def _of_outcome(
    result: Result, kind: str, over: tuple[str, ...], at: dict[str, float], phase_set: int
) -> dict[str, Any]:
    """It has an axis of its own, so at most one more is drawn."""
    layout = result.layout
    if kind in WHOLE_RUN_KINDS:
        if not isinstance(result, Measurement):
            raise InputError(f"{result.title} is no run, so it has no {kind}")
        if over or at:
            raise InputError(f"the view {kind} adds up all points, so no axis can be drawn or held")
        return {}
    if len(over) > 1:
        raise InputError(f"the view {kind} has an axis of its own, so only one more can be drawn")
    if layout.cycle and PHASE_SET not in over:
        at.setdefault(PHASE_SET, phase_set)
    too_many_pairs = kind == "correlation" and math.comb(layout.atoms, 2) > MOST_LINES
    if not (over or too_many_pairs):
        free = [name for name in layout.scanned if name not in layout.indices(at)]
        over = tuple(sorted(free, key=lambda name: len(layout.axis(name)))[-1:])
    chosen = _on_axes(result, "curve", over, at, ())
    return {"over": chosen["over"], "at": chosen["at"]}


def _of_reading(
    result: Result, kind: str | None, reading: str, over: tuple[str, ...], at: dict[str, float]
) -> dict[str, Any]:
    layout, fields = result.layout, {"pathway": None, "reading": reading}
    if not (reading or result.reading_names):
        raise InputError(f"{result.title} has no readings; a station file lists them under readings")
    slow = [name for name in layout.scanned if name in result.reading(reading).dims]
    if kind == "spectrum":
        raise InputError("a reading has no spectrum; draw it as a curve, a map, or against time (readings)")
    if kind == "readings" or (kind is None and not slow and not over):
        if not hasattr(result, "readings"):
            raise InputError(f"{result.title} is no run, so it has no readings against time")
        return fields | {"kind": "readings", "over": (), "at": ()}
    if fast := [name for name in over if not layout.axis(layout.dim(name)).slow]:
        raise InputError(f"a reading is taken once in a block, within which {fast[0]} changes; draw it against time")
    chosen = _on_axes(result, kind, over, at, tuple(slow))
    return fields | chosen | {"at": {name: value for name, value in chosen["at"].items() if layout.dim(name) in slow}}


def _on_axes(
    result: Result, kind: str | None, over: tuple[str, ...], at: dict[str, float], scanned: tuple[str, ...]
) -> dict[str, Any]:
    """One axis gives a curve, and two give a map unless the second has few values."""
    layout = result.layout
    held = layout.indices(at)
    if not over:
        free = [name for name in scanned if name not in held]
        # Among axes of one length, the last is the one that a sweep steps fastest.
        over = tuple(sorted(free, key=lambda name: len(layout.axis(name)))[::-1][:2])
        lengths = [len(layout.axis(name)) for name in over]
        if kind == "curve" and lengths[1:] and lengths[1] > _MOST_LINES:
            over = over[:1]
        elif kind != "curve" and set(over) == set(FOUR_PULSE_DELAYS):
            over = FOUR_PULSE_DELAYS
    if len(over) > 2:
        raise InputError(f"at most two axes can be drawn, not {len(over)}; hold the others at one value")
    dims = [*map(layout.dim, over), *held]
    if twice := next((dim for dim in dims if dims.count(dim) > 1), None):
        raise InputError(f"the axis {twice} is named twice: it is either drawn, once, or held at one value")
    lines = len(layout.axis(over[1])) if over[1:] else 1
    kind = kind or ("map" if lines > _MOST_LINES else "curve")
    if kind == "map" and len(over) < 2:
        raise InputError(f"a map needs two axes, but there {'is only ' + over[0] if over else 'is none'} to draw")
    if kind == "curve" and lines > _MOST_CHOSEN_LINES:
        raise InputError(f"{over[1]} would make {lines:,} lines, and the limit is {_MOST_CHOSEN_LINES}; draw a map")
    return {"kind": kind, "over": over, "at": layout.first_values([*over, *at]) | at}
