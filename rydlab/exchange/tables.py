"""A result as tables of real numbers with units, which every format of `exporting` can hold."""

import math
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from rydlab.analysis.layout import PHASE_SET
from rydlab.analysis.measurement import Measurement
from rydlab.analysis.observables import Observable, ObservableChoice
from rydlab.analysis.result import Exact, Result
from rydlab.analysis.run import Run
from rydlab.analysis.spectroscopy.pathways import ABSORPTIVE, ABSORPTIVE_PARTS, UNCYCLED
from rydlab.analysis.spectroscopy.request import default_width
from rydlab.analysis.spectroscopy.transform import DEFAULT_ZERO_FILL, Window, frequencies
from rydlab.inputs.errors import InputError
from rydlab.inputs.tables import suggestion

from .outcome_tables import OUTCOMES, outcome_columns, outcome_values, shot_columns

TABLES = ("counts", "signals", "spectra", "readings", *OUTCOMES, "shots")
MAX_SPECTRA_BYTES = 1.6e9
MAX_OUTCOME_VALUES = 30_000_000
_UNASKED_OUTCOME_VALUES = 2_000_000
_OUR_NAMES = {"shots", "p_counts", "s_counts", "mean_p", "mean_p_error", "variance_p", "block", "unix_s", "lab_time_s"}
_OUR_NAMES |= {"trials", "pairs", "number_p", "site_p", "pattern_p", "correlation"}
_LABEL = str.maketrans({"(": "", ")": "", " ": "", ",": "_", "-": "m"})


class Builder(NamedTuple):
    """A table that is not made yet, with about the size that it will have."""

    build: Callable[[], xr.Dataset]
    rows: int
    columns: int
    """Besides the axes."""


def builders(
    result: Result,
    table: str | None,
    *,
    observable: ObservableChoice = None,
    window: str = "gaussian",
    window_width: float | None = None,
    zero_fill: int = DEFAULT_ZERO_FILL,
) -> dict[str, Builder]:
    """For this table, or for all that the result has. A large result has room for only one table at a time."""
    width = default_width(result.layout, result.layout.delays) if window_width is None else window_width
    Window(window, width)
    if table is not None and (table := table.lower()) not in TABLES:
        raise InputError(f"there is no table {table!r}; {suggestion(table, TABLES)}")
    layout, pathways = result.layout, list(result.pathways)
    chosen, points = layout.observable(observable), layout.rows * layout.sets
    if table in (*OUTCOMES, "shots"):
        return {table: _of_outcomes(result, table)}
    transformed = pathways + [ABSORPTIVE] * (set(ABSORPTIVE_PARTS) <= set(pathways))
    if table == "spectra" and layout.cycle is None:
        transformed = [UNCYCLED]
    no_pathway = "the phase cycle separates no pathway" if layout.cycle else "the sequence has no phase cycle"
    lacks = {
        "signals": not pathways and no_pathway,
        "spectra": (not transformed and no_pathway) or (not layout.delays and "no time is scanned"),
        "readings": not (isinstance(result, Run) and result.reading_names) and "no station's readings were stored",
    }
    if table and lacks.get(table):
        raise InputError(f"{lacks[table]}, so there are no {table}; export the counts")
    spectra = partial(_spectra, result, chosen, transformed, zero_fill, {"window": window, "window_width": width})
    has_spectra = table in (None, "spectra") and not lacks["spectra"]
    frequencies = _frequencies(result, transformed, zero_fill) if has_spectra else 0
    every = {
        "counts": Builder(partial(_counts, result, chosen), points, 4),
        "signals": Builder(partial(_signals, result, chosen), layout.rows, 3 * len(pathways)),
        "spectra": Builder(spectra, frequencies, 3 * len(transformed)),
        "readings": Builder(partial(_readings, result), getattr(result, "blocks", 0), len(result.reading_names) + 2),
    }
    tables = {name: builder for name, builder in every.items() if table in (None, name) and not lacks.get(name)}
    for name, outcome in OUTCOMES.items() if table is None else ():
        if result.has(outcome) and points * outcome_values(outcome, layout.atoms) <= _UNASKED_OUTCOME_VALUES:
            tables[name] = _of_outcomes(result, name)
    return tables


def _of_outcomes(result: Result, table: str) -> Builder:
    layout = result.layout
    if table == "shots":
        if not (isinstance(result, Run) and result.readout and result.kept == "shots"):
            detector = 'a time tagger, an oscilloscope or a camera, and scan.keep = "shots"'
            raise InputError(f"{result.title} has no single shots; keeping them takes {detector}")
        sites = result.readout.sites if result.readout.is_camera else 1
        builder = Builder(lambda: xr.Dataset(shot_columns(result)), result.total_shots, 3)
        # Four sites take about the room of one number.
        values = builder.rows * (len(layout.axes) + (layout.cycle.pulses if layout.cycle else 0) + sites // 4 + 1) // 2
    else:
        values = layout.rows * layout.sets * outcome_values(OUTCOMES[table], layout.atoms)
        builder = Builder(lambda: _table(outcome_columns(result, OUTCOMES[table])), values, 2)
    if values > MAX_OUTCOME_VALUES:
        most = builder.rows * MAX_OUTCOME_VALUES // values
        raise InputError(f"the {table} of {result.title} would fill {builder.rows:,} rows; the limit is {most:,}")
    return builder


def provenance(result: Result) -> dict[str, Any]:
    about = {"title": result.title, "source": f"rydlab {version('rydlab')}"}
    about |= {"experiment": result.experiment.to_toml()} if result.experiment else {}
    if isinstance(result, Run):
        run = {"run_file": result.path.name, "created": result.created.isoformat(), "status": result.status}
        # As text, because a seed may not fit the format's integers.
        return about | run | {"seed": str(result.seed), "progress": result.progress}
    return about


def _counts(result: Result, observable: Observable) -> xr.Dataset:
    layout, columns = result.layout, {}
    if isinstance(result, Measurement):
        columns = {"shots": result.shots, "p_counts": result.p_counts, "s_counts": result.s_counts}
    if isinstance(result, Run) and result.readout and result.readout.is_camera:
        columns["trials"] = result.trials
    columns["mean_p"] = result.mean_p
    if isinstance(result, Exact):
        columns["variance_p"] = result.variance_p
    elif isinstance(result, Measurement) and not layout.is_four_pulse:
        # The errors that matter for a 2D spectrum are those of its signals.
        columns["mean_p_error"] = result.mean_p_error
    if observable.outcome:
        columns[observable.name] = result.observed(observable)
        if isinstance(result, Measurement):
            columns[f"{observable.name}_error"] = result.observed_error(observable)
    for name in result.reading_names if any(axis.slow for axis in layout.axes) else ():
        columns[f"{name}_mean"] = result.reading(name)
        if isinstance(result, Run):
            columns[f"{name}_error"] = result.reading_error(name)
    table = _table(columns)
    # Rounded, so that a third of a turn reads 120.
    phases_deg = np.degrees(layout.cycle.phases_rad).round(10).T if layout.cycle else np.empty(0)
    for pulse, column in enumerate(phases_deg, start=1):
        name = f"phase_{pulse}_deg"
        table.coords[f"cycle_{name}" if name in table.coords else name] = (PHASE_SET, column, {"units": "degree"})
    return table


def _signals(result: Result, observable: Observable) -> xr.Dataset:
    columns: dict[str, xr.DataArray] = {}
    for pathway in result.pathways:
        columns |= _parts(f"{_label(pathway, observable)}_signal", result.signal(pathway, observable=observable))
        if isinstance(result, Measurement):
            columns[f"{_label(pathway, observable)}_signal_error"] = result.signal_error(pathway, observable=observable)
    return _table(columns)


def _spectra(
    result: Result, observable: Observable, pathways: list[str], zero_fill: int, window: dict[str, Any]
) -> xr.Dataset:
    by_pathway = {}
    # The absorptive spectrum comes last, but needs the most room while it is made.
    for pathway in reversed(pathways):
        name = f"{_label(pathway, observable)}_spectrum"
        by_pathway[pathway] = _parts(
            name, result.spectrum(pathway, observable=observable, zero_fill=zero_fill, **window)
        )
        if isinstance(result, Measurement):
            by_pathway[pathway][f"{name}_error"] = result.spectrum_error(pathway, observable=observable, **window)
    columns = {name: column for pathway in pathways for name, column in by_pathway[pathway].items()}
    return _table(columns).assign_attrs(zero_fill=zero_fill, **window)


def _readings(run: Any) -> xr.Dataset:
    """The slow axes are renamed, because the counts beside it in the file have axes of those names."""
    table = run.readings
    unix_s = table["time"].values.astype("datetime64[us]").astype(np.int64) / 1e6
    slow = {name: f"block_{name}" for name in table.coords if name not in ("block", "time", "lab_time_s")}
    table = table.drop_vars("time").rename(slow).assign_coords(unix_s=("block", unix_s, {"units": "s"}))
    table["block"].attrs["units"] = "1"
    return xr.Dataset(table.data_vars)


def _frequencies(result: Result, pathways: list[str], zero_fill: int) -> int:
    """The points of each spectrum. Raises InputError if all spectra together are too large."""
    axes = [result.layout.axis(name) for name in result.layout.delays]
    growth = math.prod(len(frequencies(axis.values, zero_fill)) / len(axis) for axis in axes)
    size = result.layout.rows * growth * sum(8 if pathway == ABSORPTIVE else 16 for pathway in pathways)
    if size > MAX_SPECTRA_BYTES:
        raise InputError(
            f"the spectra would take {size / 1e9:.3g} GB, and the limit is {MAX_SPECTRA_BYTES / 1e9:g} GB; "
            "lower the zero fill, or export the counts or the signals alone with --table"
        )
    return round(result.layout.rows * growth)


def _table(columns: dict[str, xr.DataArray]) -> xr.Dataset:
    """A variable of the sweep may have any name, so it gives way to a column such as `shots`."""
    renamed = {
        name: array.rename({axis: f"{axis}_axis" for axis in array.coords if axis in _OUR_NAMES})
        for name, array in columns.items()
    }
    return xr.Dataset(renamed)


def _label(pathway: str, observable: Observable) -> str:
    """(-1, 2, -1) is pathway_m1_2_m1. Any observable but the mean comes first, as in pairs_rephasing."""
    label = f"pathway_{pathway.translate(_LABEL)}" if pathway.startswith("(") else pathway
    return f"{observable.name}_{label}" if observable.outcome else label


def _parts(name: str, array: xr.DataArray) -> dict[str, xr.DataArray]:
    if not np.iscomplexobj(array):
        return {name: array}
    values = array.values
    if (missing := np.isnan(values)).any():
        values = np.where(missing, complex(np.nan, np.nan), values)
    parts = {"real": values.real, "imag": values.imag}
    return {f"{name}_{part}": array.copy(deep=False, data=view) for part, view in parts.items()}
