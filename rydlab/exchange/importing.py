"""Turning a table of counts from other software into a run file: `counts_table` reads it, `scans` finds its scan."""

import os
import time
import warnings
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rydlab.analysis.run import Run, open_run
from rydlab.experiment import Experiment, ExperimentSource, load_experiment
from rydlab.inputs.errors import InputError, RydlabWarning
from rydlab.inputs.problems import KeyedInputError
from rydlab.inputs.progress import Progress
from rydlab.store import BlockRecord, Header, Points, create_whole

from .columns import COUNTS, DELAYS, PHASES
from .counts_table import CountsTable
from .kept_shots import refuse_taken
from .scans import delay_axis, phase_cycle, unit_slip

_POINTS_IN_A_BLOCK = 2**20
_PLANNED_FOR_ONE_SCAN = ("scan.allocation", "scan.sparse", "scan.peaks_mhz", "scan.until_snr")


def import_counts(
    path: str | os.PathLike[str],
    experiment: ExperimentSource,
    out: str | os.PathLike[str],
    *,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
) -> Run:
    """Write the new run file `out` from the CSV file `path`, which has one row for each point.

    `experiment` describes the atoms and the pulses; the file's scan replaces its own. `columns` says what other
    headings mean, as in `{"tau_ns": "Delay 1"}`. `decimal` is "point" or "comma", for a file whose numbers do not show
    it. Raises InputError, which names the line and the cause, and then writes nothing.
    """
    path, out, experiment = Path(path).expanduser(), Path(out).expanduser(), load_experiment(experiment)
    refuse_taken(out)
    if not experiment.is_four_pulse or experiment.sweep:
        raise InputError(
            f"{experiment.name}: counts are imported as one four-pulse [scan], without [sequence] or [sweep]"
        )
    table = CountsTable(path, columns or {}, decimal)
    try:
        table.read(look=partial(_refuse_oversize, table, experiment))
        experiment, points = _scan(table, experiment)
    except KeyedInputError as error:
        raise InputError(f"{path}: its rows make a scan in which {error.key} {error.problem}") from None
    with Progress(f"Importing {path.name}"):
        counts = table.counts(experiment.atoms * experiment.scan.replicas)
        repetitions = max(1, int(counts["shots"].max()) // experiment.realisations)
        experiment = experiment.with_changes({"scan.repetitions": repetitions})
        shape = experiment.scan.grid().size, experiment.scan.cycle().sets
        sums = {name: np.zeros(shape, dtype=np.int64) for name in COUNTS}
        for name, summed in sums.items():
            np.add.at(summed.reshape(-1), points, counts[name])
        concerns = table.concerns + _concerns(table, experiment, counts, points, sums["shots"])
        del table, counts, points
        write_imported(out, experiment, path.name, **sums)
        del sums, summed
    for concern in concerns:
        warnings.warn(f"{path}: {concern}", RydlabWarning, stacklevel=2)
    return open_run(out)


def write_imported(
    path: Path,
    experiment: Experiment,
    source: str,
    *,
    shots: NDArray[np.int64],
    p_counts: NDArray[np.int64],
    s_counts: NDArray[np.int64],
) -> None:
    """The arrays are (rows, phase sets), summed over any realisations; a point that was not measured has no shots."""
    program, arrangement = experiment.program, experiment.arrangement()
    points = Points(program.axes, program.cycle.phases_rad if program.cycle else None, unequal_shots=True)
    places = {"aggregate_um": arrangement.aggregate_um, "environment_um": arrangement.environment_um[None]}
    pieces = np.array_split(np.arange(program.rows), min(program.rows, 1 + shots.size // _POINTS_IN_A_BLOCK))
    blocks = (BlockRecord(0, rows, shots[rows], p_counts[rows], s_counts[rows], time.time(), 0) for rows in pieces)
    create_whole(path, Header.of_import(experiment.to_toml(), points, **places), blocks, f"imported from {source}")


def _refuse_oversize(table: CountsTable, experiment: Experiment) -> None:
    """Further rows can only make a scan larger. Whatever else is amiss with the rows so far, they may mend."""
    concerns = list(table.concerns)
    try:
        _scan(table, experiment)
    except InputError as error:
        if isinstance(error, KeyedInputError) and "limit" in error.problem:
            raise KeyedInputError("", error.key, f"{error.problem} (by line {table.lines[-1]})") from None
    table.concerns[:] = concerns


def _scan(table: CountsTable, experiment: Experiment) -> tuple[Experiment, NDArray[np.intp]]:
    """The experiment with the table's scan, and each row's point: a flat index over the delays and the phase sets."""
    keys, rows, waits = {}, np.zeros(len(table.lines), dtype=np.intp), False
    for name, known_us in zip(DELAYS, experiment.scan.grid().axes_us, strict=True):
        if name == "waiting" and not table.has(name) and len(known_us) == 1:
            waits = bool(known_us.any())
            continue
        keys[f"scan.{name}_us"], axis_us, places = delay_axis(table.delays_us(name), known_us)
        waits |= name == "waiting" and bool(axis_us.any())
        rows = rows * len(axis_us) + places
        if slip := unit_slip(axis_us, known_us, (experiment.pulses.duration_ns or 0) / 1000 * (name != "waiting")):
            table.concerns.append(f"the column {table.heading(name)!r} {slip}")
    keys["scan.phase_cycle"], sets = phase_cycle(map(table.phases, PHASES), experiment.scan, waits=waits)
    changes = {key: value for key, value in keys.items() if value is not None}
    experiment = experiment.with_changes(changes | dict.fromkeys(_PLANNED_FOR_ONE_SCAN if changes else ()))
    return experiment, rows * experiment.scan.cycle().sets + sets


def _concerns(
    table: CountsTable,
    experiment: Experiment,
    counts: dict[str, NDArray[np.int64]],
    points: NDArray[np.intp],
    shots: NDArray[np.int64],
) -> list[str]:
    concerns = []
    if table.unread:
        concerns.append(f"these columns were not read: {', '.join(map(repr, table.unread))}")
    repeats = np.flatnonzero(pd.Index(points).duplicated())
    if len(repeats):
        concerns.append(
            f"{len(repeats):,} rows repeat a point, first in line {table.lines[repeats[0]]}; their counts and shots "
            "were added to it"
        )
    is_planned = experiment.scan.repetitions_by_row() > 0
    if missing := int((shots[is_planned] == 0).sum()):
        concerns.append(
            f"{missing:,} of the scan's {shots.size:,} points have no shots; delays that lack a phase set count as "
            "zero in spectra"
        )
    if not experiment.scan.cycle().separated():
        concerns.append(
            f"its {shots.shape[1]} phase sets separate no pathway, so there are only uncycled spectra; "
            "check the unit of the phases"
        )
    raw = counts["p_counts"] / np.maximum(counts["shots"], 1) / experiment.scan.replicas
    if len(differing := np.flatnonzero(np.abs(table.mean_p() - raw) > 0.006)):
        concerns.append(
            f"mean_p in line {table.lines[differing[0]]} is not p_counts / shots / scan.replicas. Only the raw counts "
            "are imported, without any detector correction; check scan.replicas"
        )
    return concerns
