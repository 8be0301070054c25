"""The `tables` as the datasets of a new QCoDeS database."""

import itertools
import math
import re
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import xarray as xr

from rydlab.inputs.progress import Progress

from .tables import Builder

# SQLite limits the size of a row.
_VALUES_IN_A_ROW = 2**20


def write_database(path: Path, tables: dict[str, Builder], about: dict[str, Any], progress: Progress) -> None:
    """Not through `Measurement`, which would use the default station, subscribers and automatic export."""
    from qcodes.dataset import connect, new_data_set, new_experiment

    # QCoDeS opens the name as a URI, in which "#", "?" and "%" have meanings.
    with closing(connect(quote(str(path.absolute()), safe="/:\\"))) as connection:
        experiment = new_experiment("rydlab", about["title"], conn=connection)
        datasets = {
            name: new_data_set(name, experiment.exp_id, conn=connection, in_memory_cache=False) for name in tables
        }
        # A result keeps its counts once they are read, so the spectra are made while there is still room.
        for name in reversed(tables):
            _fill(datasets[name], tables[name].build(), about, progress)


def _fill(dataset: Any, table: xr.Dataset, about: dict[str, Any], progress: Progress) -> None:
    from qcodes.dataset import InterDependencies_
    from qcodes.parameters import ParamSpecBase

    if "pattern" in table.dims:
        # An axis must be numbers, so "0110" is 6.
        table = table.assign_coords(pattern=np.arange(table.sizes["pattern"]))
    dims = max((array.dims for array in table.data_vars.values()), key=len)
    sizes = {dim: table.sizes[dim] for dim in dims}
    shape, others = tuple(sizes.values()), [name for name in table.coords if name not in dims]
    # What steps along with the blocks is data. What steps along with an axis is short, and is kept as a note.
    columns, noted = ([*table.data_vars, *others], []) if dims == ("block",) else (list(table.data_vars), others)
    names = _identifiers([*dims, *columns])
    specs = {key: ParamSpecBase(name, "array", str(key), _unit(table[key])) for key, name in names.items()}
    dataset.prepare(
        snapshot={},
        interdeps=InterDependencies_({specs[key]: tuple(specs[dim] for dim in dims) for key in columns})
        if dims
        else InterDependencies_(standalones=tuple(specs.values())),
        shapes={names[key]: shape for key in columns} if dims else None,
    )
    notes = {name: str(table[key].values.tolist()) for key, name in _identifiers(noted).items()}
    for key, value in (about | table.attrs | notes).items():
        dataset.add_metadata(f"rydlab_{key}", value)
    whole = {key: table[key].variable.set_dims(sizes).values for key in names}
    leading = next(count for count in range(len(shape) + 1) if math.prod(shape[count:]) <= _VALUES_IN_A_ROW)
    leading = min(leading, max(len(shape) - 1, 0))
    # Each call waits for the disk, so it takes as many rows as make a large one.
    rows_at_once = max(1, _VALUES_IN_A_ROW // math.prod(shape[leading:]))
    for column in columns:
        indices = np.ndindex(shape[:leading])
        while batch := list(itertools.islice(indices, rows_at_once)):
            keys = (*dims, column)
            dataset.add_results([{names[key]: np.array(whole[key][at], ndmin=1) for key in keys} for at in batch])
            progress.advance(len(batch) / len(columns) / math.prod(shape[:leading]))
    dataset.mark_completed()


def _unit(array: xr.DataArray) -> str:
    return "" if array.attrs.get("units", "1") == "1" else str(array.attrs["units"])


def _identifiers(keys: Iterable[Any]) -> dict[Any, str]:
    """QCoDeS takes no dots in a name, and SQLite tells no letter cases apart and has a column `id` of its own."""
    names: dict[Any, str] = {}
    for key in keys:
        name = re.sub(r"\W+", "_", str(key))
        while name.lower() in ("id", *map(str.lower, names.values())):
            name += "_"
        names[key] = name
    return names
