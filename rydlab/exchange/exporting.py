"""Writing a result's `tables` as netCDF, CSV or a QCoDeS database."""

import math
import os
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rydlab.analysis.layout import PHASE_SET
from rydlab.analysis.observables import ObservableChoice
from rydlab.analysis.result import Result
from rydlab.analysis.spectroscopy.transform import DEFAULT_ZERO_FILL
from rydlab.inputs.errors import InputError
from rydlab.inputs.progress import Progress

from .database import write_database
from .found_axes import heading_of
from .tables import Builder, builders, provenance

MAX_CSV_ROWS = 10_000_000
MAX_DATABASE_BYTES = 2e9
_CSV_ROWS_AT_ONCE = 100_000


def _write_netcdf(path: Path, tables: dict[str, Builder], about: dict[str, Any], progress: Progress) -> None:
    xr.Dataset(attrs=about).to_netcdf(path, engine="h5netcdf")
    # A result keeps its counts once they are read, so the spectra are made while there is still room.
    for builder in reversed(tables.values()):
        table = builder.build()
        # One variable at a time, as xarray copies all that it is given.
        for name in table.data_vars:
            part = table[[name]]
            encoding = {axis: {"_FillValue": None} for axis in part.coords}
            part.to_netcdf(path, mode="a", engine="h5netcdf", encoding=encoding)
            progress.advance(1 / len(table.data_vars))
        del table, part


def _write_csv(path: Path, tables: dict[str, Builder], about: dict[str, Any], progress: Progress) -> None:
    """One header line and numbers: no text that a spreadsheet could take for a formula."""
    (table,) = (builder.build() for builder in tables.values())
    widest = max(table.data_vars.values(), key=np.ndim)
    dims = sorted(widest.dims, key=lambda dim: dim == PHASE_SET)
    sizes = {dim: table.sizes[dim] for dim in dims}
    names = [*filter(table.coords.__contains__, dims), *(name for name in table.coords if name not in dims)]
    names += table.data_vars
    columns = [np.atleast_1d(table[name].variable.set_dims(sizes).values) for name in names]
    headings, rows = (
        [heading_of(str(name), table[name].attrs.get("units", "1")) for name in names],
        math.prod(sizes.values()),
    )
    with path.open("w", encoding="utf-8", newline="") as file:
        for first in range(0, rows, _CSV_ROWS_AT_ONCE):
            places = np.unravel_index(np.arange(first, min(first + _CSV_ROWS_AT_ONCE, rows)), columns[0].shape)
            piece = pd.DataFrame(dict(enumerate(column[places] for column in columns)))
            piece.to_csv(file, header=headings if not first else False, index=False, lineterminator="\n")
            progress.advance(len(piece) / rows)


_WRITERS = {".nc": _write_netcdf, ".csv": _write_csv, ".db": write_database}
EXPORT_FORMATS = tuple(_WRITERS)


def export(
    result: Result,
    path: str | os.PathLike[str],
    table: str | None = None,
    *,
    observable: ObservableChoice = None,
    window: str = "gaussian",
    window_width: float | None = None,
    zero_fill: int = DEFAULT_ZERO_FILL,
) -> None:
    """Write a run or an exact result to the new file `path`, in the format that its suffix names: .nc, .csv or .db.

    `table` is "counts", "signals", "spectra", "readings", "numbers", "sites", "patterns", "correlations" or "shots".
    Without it, a CSV file gets the counts, and the others get every table that the result has, but for the shots and
    very large probabilities. `observable`, `window`, `window_width` and `zero_fill` are as for `result.spectrum`.

    Raises InputError if the file exists or cannot be written, there is no such table, or a table is too large.
    """
    path = Path(path).expanduser()
    tables = checked_tables(
        result, path, table, observable=observable, window=window, window_width=window_width, zero_fill=zero_fill
    )
    with _new_file(path) as draft, Progress(f"Writing {path.name}", len(tables)) as progress:
        _WRITERS[path.suffix.lower()](draft, tables, provenance(result), progress)


def checked_tables(result: Result, path: Path, table: str | None, **spectra: Any) -> dict[str, Builder]:
    """What `export` would write. It looks at no counts, so a large run need not be read before it is refused."""
    if (suffix := path.suffix.lower()) not in _WRITERS:
        raise InputError(f"{path}: an export's name must end in {', '.join(_WRITERS)}")
    tables = builders(result, table or ("counts" if suffix == ".csv" else None), **spectra)
    if suffix == ".csv" and (rows := max(builder.rows for builder in tables.values())) > MAX_CSV_ROWS:
        raise InputError(f"{path}: would have {rows:,} rows, and the limit for CSV is {MAX_CSV_ROWS:,}; export as .nc")
    if suffix == ".db":
        if "shots" in tables:
            raise InputError(f"{path}: a QCoDeS database takes no single shots; export them as .csv or .nc")
        # QCoDeS stores every axis again beside each column.
        size = 8 * sum(rows * columns for _, rows, columns in tables.values()) * (len(result.layout.dims) + 1)
        if size > MAX_DATABASE_BYTES:
            raise InputError(
                f"{path}: would take {size / 1e9:.3g} GB, and the limit for a database is {MAX_DATABASE_BYTES / 1e9:g} "
                "GB; export as .nc, or one table with --table"
            )
    return tables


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
