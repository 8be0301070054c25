"""Turning oscilloscope traces in an HDF5 or NumPy file into a run file, which `kept_shots` writes."""

import math
import os
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike, NDArray

from rydlab.analysis.run import Run, open_run
from rydlab.inputs.errors import InputError
from rydlab.inputs.tables import suggestion
from rydlab.store import Points
from rydlab_drivers.detection import Traces, ion_counts

from .found_axes import axis_name, found_axes
from .kept_shots import readout_with, refuse_taken, write_shots

MAX_SAMPLES = 125_000_000
_MOST_LISTED = 30


def import_traces(
    source: str | os.PathLike[str] | ArrayLike,
    out: str | os.PathLike[str],
    *,
    sample_ns: float,
    signal_ns: Sequence[float],
    baseline_ns: Sequence[float] | None = None,
    traces: str | None = None,
    axes: Mapping[str, str | ArrayLike] | None = None,
    start_ns: float = 0.0,
    atoms: int = 1,
    **detection: Any,
) -> Run:
    """Write the new run file `out` from traces in volts: (traces, samples), or (points, shots, samples).

    `source` is such an array, or an HDF5, .npz or .npy file in which `traces` names it. `axes` maps each axis's name,
    which may end in its unit, to one value for each trace or point: an array, a dataset of the file, "table/column", or
    a .npy file. The samples are `sample_ns` apart, and the first is at `start_ns`. The run's `mean_p` is the mean in
    the window `signal_ns` less that in `baseline_ns`; a window holds its start, but not its end. `detection` are
    further settings, such as `ion_threshold_v` to count the ions of `atoms` atoms.

    Raises InputError, which names the cause, and then writes nothing.
    """
    out, is_file = Path(out).expanduser(), isinstance(source, str | os.PathLike)
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else Path("traces")
    refuse_taken(out)
    if not (0 < sample_ns < math.inf and math.isfinite(start_ns) and atoms >= 1):
        raise InputError("sample_ns must be above 0, start_ns a number, and atoms at least 1")
    with _arrays(path) if is_file else ExitStack() as found:
        arrays = found if isinstance(found, dict) else {"traces": _numbers(source, "the traces")}
        volts = _traces(arrays, traces, path)
        columns = {
            axis_name(name): _axis(arrays, name, given, volts.shape, path) for name, given in (axes or {}).items()
        }
    if len(columns) < len(axes or {}) or "" in columns:
        raise InputError(f"each axis needs a name of its own, but they are {', '.join(map(repr, axes or {}))}")
    volts = volts.reshape(1, -1, samples := volts.shape[-1])
    try:
        found_on, rows = found_axes(columns, volts.shape[1])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    readout = readout_with(
        {"bin_ns": sample_ns * math.ceil(samples / 1000)} | detection,
        reports="traces",
        atoms=atoms,
        sample_ns=sample_ns,
        record_ns=(start_ns, start_ns + samples * sample_ns),
        p_gate_ns=signal_ns,
        baseline_ns=baseline_ns,
    )
    # A window outside the trace is refused here, before there is a file.
    ion_counts(Traces(volts[:, :1]), readout)
    write_shots(
        out, path, Points(tuple(found_on)), rows, Traces(volts, shot_numbers=np.arange(len(rows))[None]), readout
    )
    return open_run(out)


@contextmanager
def _arrays(path: Path) -> Iterator[dict[str, Any]]:
    """The file's arrays by name, unread as far as its format allows. A table's columns are "table/column"."""
    try:
        with ExitStack() as files:
            named: dict[str, Any] = {}
            if h5py.is_hdf5(path):
                file = files.enter_context(h5py.File(path, "r"))
                file.visititems(lambda name, item: named.update({name: item} if isinstance(item, h5py.Dataset) else {}))
            elif zipfile.is_zipfile(path):
                with zipfile.ZipFile(path) as archive:
                    if sum(member.file_size for member in archive.infolist()) > 8 * MAX_SAMPLES:
                        raise InputError(f"{path}: holds more than the limit of {8 * MAX_SAMPLES / 1e9:g} GB")
                named = dict(files.enter_context(np.load(path)))
            else:
                named = {path.stem: np.lib.format.open_memmap(path, "r")}
            tables = {name: named.pop(name) for name, array in list(named.items()) if array.dtype.names}
            columns = ((name, column) for name, table in tables.items() for column in table.dtype.names)
            yield named | {f"{name}/{column}": tables[name][column] for name, column in columns}
    except InputError:
        raise
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or str(error).splitlines()[0]
        raise InputError(f"{path}: cannot be read as an HDF5, .npz or .npy file: {cause}") from None


def _named(arrays: dict[str, Any], name: str, path: Path) -> Any:
    if (key := name.strip().strip("/")) not in arrays:
        raise InputError(f"{path}: has no dataset {name!r}; {suggestion(key, list(arrays)[:_MOST_LISTED])}")
    return arrays[key]


def _traces(arrays: dict[str, Any], name: str | None, path: Path) -> NDArray[np.float32]:
    if name is None:
        if len(able := [key for key, array in arrays.items() if array.ndim > 1]) != 1:
            held = ", ".join(f"{key} {array.shape}" for key, array in list(arrays.items())[:_MOST_LISTED])
            raise InputError(f"{path}: say with --traces which dataset holds the traces; it has {held or 'none'}")
        name = able[0]
    array = _named(arrays, name, path)
    if array.ndim not in (2, 3) or not array.size or array.dtype.kind not in "iuf":
        wanted = "real numbers of the shape (traces, samples) or (points, shots, samples)"
        raise InputError(f"{path}: {name} is {array.dtype} of the shape {array.shape}, but must be {wanted}")
    if array.size > MAX_SAMPLES:
        raise InputError(f"{path}: {name} has {array.size:,} samples; the limit is {MAX_SAMPLES:,}")
    with np.errstate(over="ignore"):
        volts = np.array(array[...], dtype=np.float32)
    if len(broken := np.argwhere(~np.isfinite(volts).all(axis=-1))):
        raise InputError(
            f"{path}: {name}{broken[0].tolist()} has a sample that is no finite number; is it a lost trace?"
        )
    return volts


def _axis(
    arrays: dict[str, Any], name: str, given: str | ArrayLike, shape: tuple[int, ...], path: Path
) -> NDArray[np.float64]:
    """One value for each trace."""
    if isinstance(given, str) and given.lower().endswith(".npy"):
        with _arrays(Path(given).expanduser()) as others:
            values = _numbers(next(iter(others.values())), f"the axis {name}")
    else:
        values = _numbers(_named(arrays, given, path) if isinstance(given, str) else given, f"the axis {name}")
    if values.shape not in (shape[:1], shape[:-1], (shape[0], 1)):
        hint = "; are the traces in columns rather than rows?" * (values.shape == shape[-1:])
        raise InputError(f"{path}: the axis {name} has the shape {values.shape}, but the traces have {shape}{hint}")
    if len(broken := np.argwhere(~np.isfinite(values))):
        raise InputError(f"{path}: the axis {name} has no finite number at {broken[0].tolist()}")
    if values.dtype == np.float32:
        # So that 32.05 stays 32.05, and can be selected.
        values = values.astype(str)
    by_point = values.astype(float).reshape(shape[0], -1)
    return np.broadcast_to(by_point, (shape[0], math.prod(shape[1:-1]))).ravel()


def _numbers(given: Any, what: str) -> NDArray[Any]:
    try:
        if (array := np.asarray(given)).dtype.kind in "iuf":
            return array
    except ValueError:
        pass
    raise InputError(f"{what} must be an array of real numbers")
