"""Writing imported single shots into a run file, for `shots` and `traces`. They are kept as a detector's own are."""

import os
import time
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError
from rydlab.inputs.progress import Progress
from rydlab.inputs.tables import suggestion
from rydlab.store import BlockRecord, Header, Keeping, Points, create_whole
from rydlab_drivers.detection import Readout, Shots, shot_bytes
from rydlab_sequences import Grid

_BLOCK_BYTES = 2**24


def refuse_taken(out: Path) -> None:
    if os.path.lexists(out):
        raise InputError(f"{out}: exists, and is never overwritten; choose another name")


def readout_with(detection: Mapping[str, Any], **found: Any) -> Readout:
    """From what the data show, and the user's settings for the rest."""
    known = [field.name for field in fields(Readout) if field.name not in found]
    if unknown := [name for name in detection if name not in known]:
        raise InputError(f"this import has no detector setting {unknown[0]!r}; {suggestion(unknown[0], known)}")
    try:
        return Readout(**found, **detection)
    except TypeError:
        raise InputError(f"a detector setting has the wrong kind of value: {dict(detection)}") from None


def write_shots(
    out: Path,
    source: Path,
    points: Points,
    places: NDArray[np.intp],
    shots: Shots,
    readout: Readout,
    experiment: Experiment | None = None,
) -> None:
    """`shots` are all in one point, and `places` has the flat index of each over the rows and the phase sets."""
    counts = np.bincount(places, minlength=points.rows * points.sets).reshape(points.rows, points.sets)
    if len(uneven := np.flatnonzero(np.ptp(counts, axis=1))):
        row = int(uneven[0])
        raise InputError(
            f"{source}: the phase sets at {Grid(points.axes).describe(row) or 'its one point'} have from "
            f"{counts[row].min()} to {counts[row].max()} shots, but a cycle needs equally many of each"
        )
    keeping = Keeping(readout)
    described: dict[str, Any] = {"details": keeping.details() | {"name": source.stem}}
    if experiment:
        traps = experiment.arrangement()
        described |= {"aggregate_um": traps.aggregate_um, "environment_um": traps.environment_um[None]}
    text = experiment.to_toml() if experiment else ""
    header = Header.of_import(text, replace(points, extras=keeping.extras()), **described)
    with Progress(f"Writing {out.name}"):
        create_whole(out, header, _blocks(keeping, counts, places, shots), f"imported from {source.name}")


def _blocks(
    keeping: Keeping, counts: NDArray[np.intp], places: NDArray[np.intp], shots: Shots
) -> Iterator[BlockRecord]:
    """All points of a block have equally many shots, so the rows are grouped by that number."""
    by_point, now = np.argsort(places, kind="stable"), time.time()
    firsts = (np.cumsum(counts) - counts.ravel()).reshape(counts.shape)
    most_shots = max(1, _BLOCK_BYTES // (shot_bytes(keeping.readout) * counts.shape[1]))
    for count in np.unique(counts[counts > 0]).tolist():
        alike = np.flatnonzero(counts[:, 0] == count)
        for rows in np.array_split(alike, min(len(alike), 1 + len(alike) * count // most_shots)):
            for turns in np.array_split(np.arange(count), -(-count // most_shots)):
                yield keeping.block(0, rows, shots.take(by_point[firsts[rows].reshape(-1, 1) + turns]), now)
