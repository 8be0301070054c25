"""Tables as the datasets of a new QCoDeS database."""

from contextlib import closing
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import xarray as xr


def write_database(path: Path, tables: dict[str, xr.Dataset], about: dict[str, Any]) -> None:
    """Not through `Measurement`, which would use the default station, subscribers and automatic export."""
    from qcodes.dataset import InterDependencies_, connect, new_data_set, new_experiment
    from qcodes.parameters import ParamSpecBase

    def spec(array: xr.DataArray) -> ParamSpecBase:
        return ParamSpecBase(str(array.name), "array", str(array.name), array.units if array.units != "1" else "")

    # QCoDeS opens the name as a URI, in which "#", "?" and "%" have meanings.
    with closing(connect(quote(str(path.absolute()), safe="/:\\"))) as connection:
        experiment = new_experiment("rydlab", about["title"], conn=connection)
        for name, table in tables.items():
            columns = dict(zip(table.data_vars, xr.broadcast(*table.data_vars.values()), strict=True))
            first = next(iter(columns.values()))
            axes = {str(axis): first[axis].broadcast_like(first) for axis in first.dims}
            setpoints = tuple(spec(table[axis]) for axis in axes)
            dataset = new_data_set(name, experiment.exp_id, conn=connection, in_memory_cache=False)
            dataset.prepare(
                snapshot={},
                interdeps=InterDependencies_({spec(table[column]): setpoints for column in columns}),
                shapes={str(column): first.shape for column in columns},
            )
            phases = {key: str(table[key].values.tolist()) for key in table.coords if key not in axes}
            for key, value in (about | table.attrs | phases).items():
                dataset.add_metadata(f"rydlab_{key}", value)
            for column, array in columns.items():
                # A row for each waiting time, as SQLite limits the size of a row.
                arrays = axes | {str(column): array}
                for index in range(len(array)):
                    dataset.add_results([{key: np.array(each.values[index]) for key, each in arrays.items()}])
            dataset.mark_completed()
