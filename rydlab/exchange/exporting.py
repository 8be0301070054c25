"""Writing a result as netCDF, CSV or a QCoDeS database."""

import os
import sqlite3
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import xarray as xr

from rydlab.analysis.result import Result
from rydlab.analysis.transform import DEFAULT_WIDTH, DEFAULT_ZERO_FILL
from rydlab.inputs.errors import InputError
from rydlab.inputs.tables import suggestion

from . import tables
from .database import write_database


def _write_netcdf(path: Path, chosen: dict[str, xr.Dataset], about: dict[str, Any]) -> None:
    merged = xr.merge(chosen.values(), join="exact", compat="equals", combine_attrs="no_conflicts").assign_attrs(about)
    merged.to_netcdf(path, engine="h5netcdf", encoding={axis: {"_FillValue": None} for axis in merged.coords})


def _write_csv(path: Path, chosen: dict[str, xr.Dataset], about: dict[str, Any]) -> None:
    """One header line and numbers: no text that a spreadsheet could take for a formula."""
    (table,) = chosen.values()
    table = table.rename({name: f"{name}_us2" for name in table.data_vars if table[name].units == "us^2"})
    axes = [axis for axis in _CSV_AXES if axis in table.dims]
    columns = [name for name in (*tables.PHASE_COLUMNS, *table.data_vars) if name in table.variables]
    table.to_dataframe(axes).to_csv(path, columns=columns, encoding="utf-8", lineterminator="\n")


_CSV_AXES = ("waiting_us", "tau_us", "t_prime_us", "phase_set", "f_tau_mhz", "f_t_prime_mhz")
_WRITERS = {".nc": _write_netcdf, ".csv": _write_csv, ".db": write_database}
EXPORT_FORMATS = tuple(_WRITERS)


def export(
    result: Result,
    path: str | os.PathLike[str],
    table: str | None = None,
    *,
    window: str = "gaussian",
    window_width: float = DEFAULT_WIDTH,
    zero_fill: int = DEFAULT_ZERO_FILL,
) -> None:
    """Write a new file, in the format that its suffix names: .nc, .csv or .db.

    `table` is "counts", "signals" or "spectra". Without it, a CSV file gets the counts and the others get all three.
    """
    path = Path(path).expanduser()
    if (suffix := path.suffix.lower()) not in _WRITERS:
        raise InputError(f"{path}: an export's name must end in {', '.join(_WRITERS)}")
    builders: dict[str, Callable[[], xr.Dataset]] = {
        "counts": lambda: tables.counts(result),
        "signals": lambda: tables.signals(result),
        "spectra": lambda: tables.spectra(result, zero_fill, window=window, window_width=window_width),
    }
    if table is not None and table.lower() not in builders:
        raise InputError(f"there is no table {table!r}; {suggestion(table, builders)}")
    names = [table.lower()] if table else ["counts"] if suffix == ".csv" else list(builders)
    chosen = {name: built for name in names if (built := builders[name]()).data_vars}
    if not chosen:
        raise InputError(f"the phase cycle separates no pathway, so there are no {table}; export the counts")
    with _new_file(path) as draft:
        _WRITERS[suffix](draft, chosen, tables.provenance(result))


def write_text(path: Path, text: str) -> None:
    """Write a new text file, with the care of `export`."""
    with _new_file(path.expanduser()) as draft:
        draft.write_text(text, encoding="utf-8")


@contextmanager
def _new_file(path: Path) -> Iterator[Path]:
    """Claims the name, and moves the draft there once it is whole."""
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    unfinished = []
    try:
        path.touch(exist_ok=False)
        unfinished = [draft := path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}.part"), path]
        yield draft
        draft.replace(path)
        unfinished = []
    except FileExistsError:
        raise InputError(f"{path}: exists, and is never overwritten; choose another name") from None
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{path}: cannot be written: {getattr(error, 'strerror', None) or error}") from None
    finally:
        for each in unfinished:
            with suppress(OSError):
                each.unlink()
