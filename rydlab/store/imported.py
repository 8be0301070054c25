"""Run files for counts that other software recorded."""

import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rydlab.experiment import Experiment
from rydlab_drivers.roles import ROLES

from .header import Header, PlanKeys
from .lifecycle import create_whole
from .records import BlockRecord


def write_imported(
    path: Path,
    experiment: Experiment,
    source: str,
    *,
    shots: NDArray[np.int64],
    p_counts: NDArray[np.int64],
    s_counts: NDArray[np.int64],
) -> None:
    """The arrays are (grid rows, phase sets), summed over any realisations; a point not measured has no shots."""
    keys = PlanKeys(seed=0, rows_per_block=len(shots), passes=1, max_shots=int(shots.max()), repetitions=())
    station = {"path": None, "config": {}, "roles": dict.fromkeys(ROLES, "imported"), "snapshot": {}}
    header = Header(experiment, keys, station, experiment.arrangement().environment_um[None])
    block = BlockRecord(0, np.arange(len(shots)), shots, p_counts, s_counts, time.time(), lab_time_us=0)
    create_whole(path, header, block, f"imported from {source}")
