"""A result as tables of real numbers with units, which every format can hold."""

from typing import Any

import numpy as np
import xarray as xr

import rydlab
from rydlab.analysis.measurement import Measurement
from rydlab.analysis.result import ABSORPTIVE, ABSORPTIVE_PARTS, Exact, Result
from rydlab.analysis.run import Run

PHASE_COLUMNS = tuple(f"phase_{pulse}_deg" for pulse in (1, 2, 3, 4))


def counts(result: Result) -> xr.Dataset:
    # Rounded, so that a third of a turn reads 120.
    phases_deg = np.degrees(result.experiment.scan.cycle().phases_rad).round(10)
    table = xr.Dataset(coords=result.mean_p.coords)
    for name, column in zip(PHASE_COLUMNS, phases_deg.T, strict=True):
        table.coords[name] = ("phase_set", column, {"units": "degree"})
    if isinstance(result, Measurement):
        table = table.assign(shots=result.shots, p_counts=result.p_counts, s_counts=result.s_counts)
    table["mean_p"] = result.mean_p
    return table.assign(variance_p=result.variance_p) if isinstance(result, Exact) else table


def signals(result: Result) -> xr.Dataset:
    table = xr.Dataset()
    for pathway in result.experiment.scan.cycle().separated():
        table.update(_parts(f"{pathway}_signal", result.signal(pathway)))
        if isinstance(result, Measurement):
            table[f"{pathway}_signal_error"] = result.signal_error(pathway)
    return table


def spectra(result: Result, zero_fill: int, **window: Any) -> xr.Dataset:
    pathways = result.experiment.scan.cycle().separated()
    table = xr.Dataset()
    for pathway in pathways + [ABSORPTIVE] * (set(ABSORPTIVE_PARTS) <= set(pathways)):
        table.update(_parts(f"{pathway}_spectrum", result.spectrum(pathway, zero_fill=zero_fill, **window)))
        if isinstance(result, Measurement):
            table[f"{pathway}_spectrum_error"] = result.spectrum_error(pathway, **window)
    return table.assign_attrs(zero_fill=zero_fill, **window)


def provenance(result: Result) -> dict[str, Any]:
    about = {"title": result.title, "source": f"rydlab {rydlab.__version__}", "experiment": result.experiment.to_toml()}
    if isinstance(result, Run):
        run = {"run_file": result.path.name, "created": result.created.isoformat(), "status": result.status}
        # As text, because a seed may not fit the format's integers.
        return about | run | {"seed": str(result.seed), "progress": result.progress}
    return about


def _parts(name: str, array: xr.DataArray) -> dict[str, xr.DataArray]:
    if not np.iscomplexobj(array):
        return {name: array}
    missing = np.isnan(array.values)
    parts = {"real": array.values.real, "imag": array.values.imag}
    return {f"{name}_{part}": array.copy(data=np.where(missing, np.nan, values)) for part, values in parts.items()}
