"""Turning a table of single shots into a run file: `shots_table` reads it, and `kept_shots` writes it."""

import itertools
import os
import warnings
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlab.analysis.layout import PHASE_SET
from rydlab.analysis.run import Run, open_run
from rydlab.experiment import Experiment, ExperimentSource, load_experiment
from rydlab.experiment.scan import MAX_PHASE_SETS, MAX_POINTS
from rydlab.inputs.errors import InputError, RydlabWarning
from rydlab.store import Points
from rydlab_drivers.detection import Frames
from rydlab_sequences import Axis

from .found_axes import axis_name, found_axes, heading_of
from .kept_shots import readout_with, refuse_taken, write_shots
from .shots_table import ShotsTable

Places = NDArray[np.intp]

REALISATION = "realisation"
_NO_AXIS = "leave out a column that is no axis, such as a shot's number, with --ignore HEADING"
# A grid of which fewer points than this share have shots is probably none.
_SPARSEST = 0.1


def import_shots(
    path: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    atoms: int | None = None,
    experiment: ExperimentSource | None = None,
    columns: Mapping[str, str] | None = None,
    ignore: Collection[str] = (),
    decimal: str | None = None,
    **detection: Any,
) -> Run:
    """Write the new run file `out` from the CSV file `path`, which has one row for each shot.

    The columns `before` and `after` have a 0 or 1 for each site. Every other column is an axis, whose heading may end
    in its unit. `atoms` is the size of one aggregate; further sites are its replicas. Give an `experiment` in its
    place if the table holds that experiment's points. `columns` renames headings, as in `{"wait_us": "Delay"}`, and
    `ignore` leaves some out. `decimal` is "point" or "comma", if the numbers do not show it. `detection` are settings
    of the detector, such as `lost="s"`.

    Raises InputError, which names the line and the cause, and then writes nothing.
    """
    path, out = Path(path).expanduser(), Path(out).expanduser()
    refuse_taken(out)
    known = None if experiment is None else load_experiment(experiment)
    if known and atoms not in (None, known.atoms):
        raise InputError(f"atoms = {atoms}, but {known.name} has {known.atoms} in an aggregate")
    if (atoms := known.atoms if known else atoms) is None:
        raise InputError(f"{path}: shots need --atoms N, the atoms in one aggregate, or else --experiment")
    if not isinstance(atoms, int | np.integer) or atoms < 1:
        raise InputError(f"atoms = {atoms!r} must be a whole number of at least 1")
    table = ShotsTable(path, columns or {}, [ignore] if isinstance(ignore, str) else ignore, decimal)
    table.read(look=partial(_refuse_oversize, table, path))
    points, places = _points_of(known, table, path) if known else _found_points(table, path)
    shots = table.shots()
    if isinstance(shots, Frames):
        replicas = _replicas(shots, int(atoms), path, table.concerns)
    else:
        replicas = detection.pop("replicas", known.scan.replicas if known else 1)
        if not (isinstance(replicas, int | float) and replicas >= 1 and replicas % 1 == 0):
            raise InputError(f"replicas = {replicas!r} must be a whole number of at least 1")
        replicas = int(replicas)
    reports = "sites" if isinstance(shots, Frames) else "counts"
    readout = readout_with(detection, reports=reports, atoms=int(atoms), replicas=replicas)
    if known:
        repetitions = max(1, int(np.bincount(places).max()) // known.realisations)
        known = known.with_changes({"scan.replicas": replicas, "scan.repetitions": repetitions})
    write_shots(out, path, points, places, shots, readout, known)
    for concern in table.concerns + _gaps(points, places):
        warnings.warn(f"{path}: {concern}", RydlabWarning, stacklevel=2)
    return open_run(out)


def _replicas(frames: Frames, atoms: int, path: Path, concerns: list[str]) -> int:
    replicas, spare = divmod(sites := frames.before.shape[-1], atoms)
    if spare:
        raise InputError(f"{path}: its patterns have {sites} sites, which make no whole aggregates of {atoms} atoms")
    if not frames.before.reshape(-1, atoms).all(axis=1).any():
        concerns.append(f"no aggregate of {atoms} atoms is ever fully loaded; check --atoms")
    return int(replicas)


def _refuse_oversize(table: ShotsTable, path: Path) -> None:
    """Further rows can only make a grid larger. Whatever else is amiss with the rows so far, they may mend."""
    try:
        _found_points(table, path)
    except InputError as error:
        if str(error).endswith(_NO_AXIS):
            raise


def _found_points(table: ShotsTable, path: Path) -> tuple[Points, Places]:
    phases = _phase_columns(table)
    cycle = [PHASE_SET, *phases] if phases else []
    columns = {name: table.numbers(name) for name in table.axes if name not in cycle}
    try:
        axes, rows = found_axes(columns, len(table.lines))
    except InputError as error:
        raise InputError(f"{path}: {error}; {_NO_AXIS}") from None
    if not phases:
        return Points(tuple(axes)), rows
    _, firsts, sets = np.unique(table.numbers(PHASE_SET), return_index=True, return_inverse=True)
    phases_deg = np.column_stack([table.numbers(name) for name in phases])
    for name, column in zip(phases, phases_deg.T, strict=True):
        table.refuse(name, column != column[firsts][sets], f"differs from that of an earlier row of its {PHASE_SET}")
    points = Points(tuple(axes), np.radians(phases_deg[firsts]))
    if points.sets > MAX_PHASE_SETS or points.rows * points.sets > MAX_POINTS:
        limits = f"the limits are {MAX_PHASE_SETS:,} sets and {MAX_POINTS:,} points"
        raise InputError(f"{path}: has {points.sets:,} phase sets in {points.rows:,} rows, and {limits}; {_NO_AXIS}")
    return points, rows * points.sets + sets


def _phase_columns(table: ShotsTable) -> list[str]:
    """Beside `phase_set` they describe a cycle, as in an exported table. Alone they are axes like any other."""
    prefix = "cycle_" * ("cycle_phase_1_deg" in table.axes)
    names = (f"{prefix}phase_{pulse}_deg" for pulse in itertools.count(1))
    return list(itertools.takewhile(table.axes.__contains__, names)) if PHASE_SET in table.axes else []


def _points_of(experiment: Experiment, table: ShotsTable, path: Path) -> tuple[Points, Places]:
    program = experiment.program
    axes = {axis_name(heading_of(axis.name, axis.unit)): axis for axis in program.axes}
    axes[PHASE_SET] = Axis(PHASE_SET, np.arange(float(program.sets)))
    if stray := [name for name in table.axes if name not in (*axes, *_phase_columns(table), REALISATION)]:
        raise InputError(f"{path}: {experiment.name} has no axis {stray[0]}, only {', '.join(axes)}; {_NO_AXIS}")
    places = np.zeros(len(table.lines), dtype=np.intp)
    for name, axis in axes.items():
        if name not in table.axes and len(axis) > 1:
            raise InputError(f"{path}: has no column {name}, which {experiment.name} scans")
        places = places * len(axis) + (_indices(table, name, axis) if name in table.axes else 0)
    phases_rad = program.cycle.phases_rad if program.cycle else None
    for name, played_rad in zip(_phase_columns(table), () if phases_rad is None else phases_rad.T, strict=False):
        turned = np.exp(1j * (np.radians(table.numbers(name)) - played_rad[places % program.sets]))
        table.refuse(name, ~np.isclose(turned, 1, atol=1e-3), f"is not the phase that {experiment.name} plays there")
    return Points(program.axes, phases_rad), places


def _indices(table: ShotsTable, name: str, axis: Axis) -> Places:
    values, rising = table.numbers(name), axis.values.argsort()
    ordered = axis.values[rising]
    nearest = rising[np.searchsorted((ordered[1:] + ordered[:-1]) / 2, values)]
    is_scanned = np.isclose(values, axis.values[nearest], rtol=1e-9, atol=1e-12)
    table.refuse(name, ~is_scanned, "is not among the values that the experiment scans")
    return np.asarray(nearest)


def _gaps(points: Points, places: Places) -> list[str]:
    size = points.rows * points.sets
    measured = int(np.count_nonzero(np.bincount(places)))
    if measured == size:
        return []
    return [
        f"{size - measured:,} of the grid's {size:,} points have no shots"
        + f"; {_NO_AXIS}" * (measured < _SPARSEST * size)
    ]
