"""The `tables` that need more than a gated counter's sums: probabilities, correlations and the single shots."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlab.analysis.layout import PHASE_SET
from rydlab.analysis.measurement import Measurement
from rydlab.analysis.result import Result
from rydlab.analysis.run import Run

from .shots_table import FRAMES, IONS, TIME

OUTCOMES = {"numbers": "number", "sites": "site", "patterns": "pattern", "correlations": "correlation"}
"""By the name of each table."""


def outcome_values(outcome: str, atoms: int) -> int:
    """For each point."""
    return {"number": atoms + 1, "site": atoms, "pattern": 2**atoms, "correlation": atoms**2}[outcome]


def outcome_columns(result: Result, outcome: str) -> dict[str, xr.DataArray]:
    name = outcome if outcome == "correlation" else f"{outcome}_p"
    return {each: getattr(result, each) for each in (name, f"{name}_error")[: 1 + isinstance(result, Measurement)]}


def shot_columns(run: Run) -> dict[str, xr.DataArray]:
    """One row for each shot, as `import_shots` reads it. Zipped quantities would come back as axes, so are left out."""
    shots, layout, readout = run.single_shots(), run.layout, run.readout
    assert readout is not None
    # An axis with the name of one of the shots' own columns has given way to it.
    names = {f"{axis.name}_axis" if f"{axis.name}_axis" in shots.coords else axis.name: axis for axis in layout.axes}
    columns = {name: (shots[name].values, axis.unit) for name, axis in names.items()}
    if layout.realisations > 1:
        columns["realisation"] = shots["realisation"].values, "1"
    if layout.cycle:
        sets, prefix = shots[PHASE_SET].values, "cycle_" * any(name.startswith("phase_") for name in columns)
        columns[PHASE_SET] = sets, "1"
        for pulse, phases_deg in enumerate(np.degrees(layout.cycle.phases_rad).round(10).T, start=1):
            columns[f"{prefix}phase_{pulse}_deg"] = phases_deg[sets], "degree"
    found: dict[str, tuple[NDArray[Any], str]]
    found = {TIME: (shots["time"].values.astype("datetime64[us]").astype(np.int64) / 1e6, "s")}
    if readout.is_camera:
        loaded, in_p = (shots[name].values.reshape(-1, readout.sites) for name in ("loaded", "in_p"))
        frames = [loaded, loaded & (in_p ^ (readout.lost == "p"))]
        if readout.reports == "sites":
            frames = [shots[name].values.reshape(-1, readout.sites) for name in FRAMES]
        found |= {name: (_patterns(frame), "1") for name, frame in zip(FRAMES, frames, strict=True)}
    else:
        gates, unit = (("p_v", "s_v"), "V") if readout.is_analogue and not readout.ion_area_v_ns else (IONS, "1")
        found |= {name: (shots[gate].values, unit) for name, gate in zip(gates, "ps", strict=True)}
    columns = {f"{name}_axis" if name in (*found, "shot") else name: column for name, column in columns.items()} | found
    return {name: xr.DataArray(values, dims="shot", attrs={"units": unit}) for name, (values, unit) in columns.items()}


def _patterns(frame: NDArray[Any]) -> NDArray[np.str_]:
    digits = np.ascontiguousarray(frame.astype(np.uint8) + np.uint8(ord("0")))
    return digits.view(f"S{frame.shape[1]}").ravel().astype(str)
