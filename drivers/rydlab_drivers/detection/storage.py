"""Which form of a detector's data a run keeps, and how that goes into the run file's extra arrays and out again.

An array has one row for each shot, ion or point, in the order of playing. No two forms share a name but `shot_unix_s`,
`shot_numbers` and the histograms, so a file may declare several before it knows which it will get.
"""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers.errors import LimitError

from .readings import Frames, Histograms, Reading, ShotCounts, Shots, Tags, Traces
from .readout import Readout
from .tally import tally

Keep = Literal["sums", "shots", "histograms"]
Layout = dict[str, tuple[str, tuple[int, ...]]]

SHOTS_FIT_BYTES = 2 * 10**9
_MOST_PATTERN_ATOMS = 12
_UNIX_TIMES_FROM_S = 1e9
_FORMS: dict[str, tuple[type[Shots], dict[str, str]]] = {
    "counts": (ShotCounts, {"shot_p": "p", "shot_s": "s"}),
    "arrivals": (Tags, {"shot_ions": "ions", "arrival_ns": "arrival_ns"}),
    "traces": (Traces, {"trace_v": "volts"}),
    "sites": (Frames, {"sites_before": "before", "sites_after": "after"}),
    "brightnesses": (Frames, {"brightness_before": "before", "brightness_after": "after"}),
}
"""For each thing that a detector reports: its class, and the field that each extra holds."""


def kept_form(readout: Readout, shots: float, choice: str = "auto") -> Keep:
    """What a run of this many shots in all keeps. With "auto", that is every shot if they fit into 2 GB.

    Raises `LimitError` for a choice that the detector cannot serve.
    """
    if choice not in ("auto", "shots", "histograms", "sums"):
        raise LimitError(f'keep must be "auto", "shots", "histograms" or "sums", not {choice!r}')
    if choice == "sums" or (readout.reports, choice) == ("sums", "auto"):
        return "sums"
    if readout.reports == "sums":
        raise LimitError(f"a gated counter gives only sums. A time tagger, oscilloscope or camera keeps {choice}")
    has_too_many_patterns = readout.is_camera and readout.atoms > _MOST_PATTERN_ATOMS
    if choice == "histograms" and has_too_many_patterns:
        raise LimitError(f"a histogram holds the patterns of {_MOST_PATTERN_ATOMS} atoms at most: keep the shots")
    fits = has_too_many_patterns or shots * shot_bytes(readout) <= SHOTS_FIT_BYTES
    return "shots" if choice == "shots" or (choice == "auto" and fits) else "histograms"


def shot_bytes(readout: Readout) -> int:
    """What one kept shot takes, if every atom gives an ion."""
    rows = {name: np.dtype((dtype, shape)).itemsize for name, (dtype, shape) in extras_layout(readout, "shots").items()}
    return sum(size * (readout.sites if name == "arrival_ns" else 1) for name, size in rows.items())


def extras_layout(readout: Readout, keep: Keep, most_shots: int = 2**63) -> Layout:
    """The type and the shape of one row of each extra. `most_shots`, of a point in one block, sizes the histograms."""
    if keep == "sums" or readout.reports == "sums":
        return {}
    layout: Layout
    if keep == "histograms":
        layout = {"outcome_histogram": (_type_for(most_shots * readout.replicas), (readout.outcomes,))}
        if readout.reports in ("arrivals", "traces"):
            ions = "<f4" if readout.is_analogue else _type_for(most_shots * readout.outcomes)
            layout["arrival_histogram"] = (ions, (readout.bins,))
        return layout
    rows = {
        "counts": ("<u4", ()),
        "arrivals": ("<u4", ()),
        "traces": ("<f4", (readout.samples,)),
        "sites": ("|u1", (readout.sites,)),
        "brightnesses": ("<f4", (readout.sites,)),
    }
    layout = {
        name: ("<f4", ()) if name == "arrival_ns" else rows[readout.reports] for name in _FORMS[readout.reports][1]
    }
    return layout | {"shot_unix_s": ("<f8", ()), "shot_numbers": ("<i8", ())}


def to_extras(
    reading: Reading, readout: Readout, keep: Keep, started_unix_s: float = 0.0, ended_unix_s: float = 0.0
) -> dict[str, NDArray[Any]]:
    """One block's rows. `shot_numbers` gets none from a detector that has none.

    A shot's time is the detector's, if that is a Unix time. Another clock is shifted so that the last shot falls on
    `ended_unix_s`. Without a clock, the shots are spread evenly over the block.
    """
    if keep == "sums":
        return {}
    if keep == "histograms":
        if not isinstance(added := tally(reading, readout), Histograms):
            raise LimitError(f"the detector reports {readout.reports}, but gave only sums")
        arrivals = {} if added.arrivals is None else {"arrival_histogram": added.arrivals}
        return {"outcome_histogram": added.outcomes} | arrivals
    if not isinstance(reading, Shots):
        raise LimitError("the run keeps every shot, but the detector gave only sums or histograms")
    layout, extras = extras_layout(readout, keep), {}
    for name, held in _FORMS[readout.reports][1].items():
        dtype, shape = layout[name]
        rows = -1 if name == "arrival_ns" else reading.shape[0] * reading.shape[1]
        extras[name] = np.asarray(getattr(reading, held), dtype=dtype).reshape(rows, *shape)
    numbers = np.zeros(0, np.int64) if reading.shot_numbers is None else np.ravel(reading.shot_numbers)
    return extras | {"shot_unix_s": _unix_times_s(reading, started_unix_s, ended_unix_s), "shot_numbers": numbers}


def from_extras(extras: Mapping[str, NDArray[Any]], readout: Readout, points: int = 1) -> Shots:
    """The kept shots of one block, or of several whose `points` all have equally many. Their times are Unix times.

    Histograms need no function: they are `outcome_histogram` and `arrival_histogram`, with one row for each point.
    """
    form, held = _FORMS[readout.reports]
    arrays: dict[str, Any] = {}
    for name, field in (held | {"shot_unix_s": "shot_times_s", "shot_numbers": "shot_numbers"}).items():
        if name == "arrival_ns":
            arrays[field] = extras[name]
        elif name in held or len(extras.get(name, ())) == len(extras[next(iter(held))]):
            arrays[field] = extras[name].reshape(points, len(extras[name]) // points, *extras[name].shape[1:])
    return form(**arrays)


def _unix_times_s(shots: Shots, started_unix_s: float, ended_unix_s: float) -> NDArray[np.float64]:
    if shots.shot_times_s is None:
        return np.linspace(started_unix_s, ended_unix_s, shots.shape[0] * shots.shape[1] + 1)[1:]
    times_s = np.ravel(shots.shot_times_s).astype(float)
    if times_s[0] > _UNIX_TIMES_FROM_S:
        return times_s
    # An emulated lab's clock outruns the computer's, and its blocks must still follow one another.
    span_s, took_s = times_s[-1] - times_s[0], ended_unix_s - started_unix_s
    pace = took_s / span_s if 0 < took_s < span_s else 1.0
    return np.asarray(ended_unix_s + pace * (times_s - times_s[-1]))


def _type_for(largest: int) -> str:
    return "<u4" if largest < 2**32 else "<u8"
