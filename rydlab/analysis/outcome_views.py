"""The `pictures` of what has an axis of its own: the outcomes, the arrival times and a camera's loading.

`views` comes here with a view that `view_defaults` has resolved.
"""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from .measurement import Measurement
from .pictures import Curves, Image, Line, Map, Span, Ticks
from .result import Result

MOST_LINES = 10
_LABELS = {
    "number": "probability",
    "site": "p probability",
    "pattern": "probability",
    "correlation": "⟨nᵢnⱼ⟩ − ⟨nᵢ⟩⟨nⱼ⟩",
}
_SUBJECTS = {"number": "number of p atoms", "site": "sites", "pattern": "patterns", "correlation": "correlations"}
_ENTRIES = {"number": "{} in p", "site": "site {}", "pattern": "{}"}
_MOST_NAMED_TICKS = 32


def outcome_picture(result: Result, outcome: str, over: str | None, at: Mapping[str, float], held: str) -> Curves | Map:
    """Along the axis `over`, with a line for each entry if they are few; or else at one point. `held` says where."""
    layout, label = result.layout, _LABELS[outcome]
    subject = ", ".join(filter(None, [_SUBJECTS[outcome], held]))
    arrays = [result.outcome(outcome), *([result.outcome_error(outcome)] if isinstance(result, Measurement) else [])]
    arrays = [array.isel(layout.indices(at)) for array in arrays]
    entries = Ticks.of(arrays[0], arrays[0].dims[-1]) if outcome != "pattern" else _pattern_ticks(arrays[0])
    if over is None and outcome == "correlation":
        return Map(subject, Ticks.of(arrays[0], "site"), entries, _image(arrays[0].values, label, is_signed=True))
    if over is None:
        return Curves(subject, entries, label, (Line("", *(array.values for array in arrays)),))
    arrays = [array.swap_dims({layout.dim(over): over}).sortby(over) for array in arrays]
    x, tables = Ticks.of(arrays[0], over), [array.values for array in arrays]
    if outcome == "correlation":
        # A single atom has only its own variance.
        first, second = np.triu_indices(layout.atoms, min(1, layout.atoms - 1))
        tables = [table[:, first, second] for table in tables]
        names = [f"sites {one} and {other}" for one, other in zip(first, second, strict=True)]
    elif len(entries.values) > MOST_LINES:
        return Map(subject, x, entries, _image(tables[0], label, is_signed=False))
    else:
        names = [_ENTRIES[outcome].format(entry) for entry in arrays[0][arrays[0].dims[-1]].values]
    return Curves(subject, x, label, tuple(map(Line, names, *(table.T for table in tables))))


def arrivals_picture(run: Measurement) -> Curves:
    histogram, readout = run.arrival_histogram, run.readout
    assert readout
    windows = {"p gate": readout.p_gate_ns, "s gate": readout.s_gate_ns, "baseline": readout.baseline_ns}
    spans = tuple(Span(name, *window) for name, window in windows.items() if window)
    x = Ticks("time after the trigger", "ns", histogram["arrival_ns"].values)
    label = "ions per shot and ns" if histogram.attrs["units"] == "1" else "mean trace (V)"
    return Curves("arrival times", x, label, (Line("", histogram.values / readout.bin_ns),), spans)


def loading_picture(run: Measurement) -> Curves:
    loading = run.loading
    filling, p_share = (loading[name].values.ravel() for name in ("filling", "p_share"))
    shots = loading.attrs["shots"]
    lines = tuple(
        Line(name, share, np.sqrt(share * (1 - share) / np.maximum(trials, 1)))
        for name, share, trials in (("loaded", filling, shots), ("in p, if loaded", p_share, shots * filling))
    )
    x = Ticks("site, replica by replica", "1", np.arange(float(len(filling))), is_whole=True)
    return Curves("site occupancies", x, "share of the shots", lines)


def _pattern_ticks(array: xr.DataArray) -> Ticks:
    names = tuple(array["pattern"].values.tolist())
    if len(names) > _MOST_NAMED_TICKS:
        return Ticks("pattern, as a binary number", "1", np.arange(float(len(names))), is_whole=True)
    return Ticks("pattern", "1", np.arange(float(len(names))), names=names)


def _image(values: np.ndarray, label: str, *, is_signed: bool) -> Image:
    top = float(np.fmax.reduce(np.abs(values), axis=None, initial=0)) or 1.0
    return Image(values, (-top, top), "RdBu_r", label) if is_signed else Image(values, (0, top), "viridis", label)
