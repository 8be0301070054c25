"""The reference sequence that a `run` plays now and then, as a table against time."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from rydlab.experiment import Experiment
from rydlab.store import BlockRecord

from .readings import times


def reference_table(
    experiment: Experiment | None, blocks: Sequence[BlockRecord], *, is_camera: bool
) -> xr.Dataset | None:
    if not (experiment and experiment.reference and (reference := experiment.program.reference)):
        return None
    sets = reference.program.sets
    shots = np.array([np.max(block.shots) for block in blocks], dtype=np.int64)
    p_counts, s_counts = (
        np.array([getattr(block, gate) for block in blocks], dtype=np.int64).reshape(-1, sets)
        for gate in ("p_counts", "s_counts")
    )
    # A camera's sums are those of the fully loaded replicas.
    aggregates = (p_counts + s_counts) / experiment.atoms if is_camera else shots[:, None] * experiment.scan.replicas
    mean_p = p_counts / np.where(aggregates > 0, aggregates, np.nan)
    offset_mhz = np.array([block.offset_mhz for block in blocks], dtype=float)
    by_set, in_mhz = ("reference", "phase_set"), {"units": "MHz"}
    table = xr.Dataset(
        {
            "shots": ("reference", shots),
            "p_counts": (by_set, p_counts),
            "s_counts": (by_set, s_counts),
            "mean_p": (by_set, mean_p),
            "offset_mhz": ("reference", offset_mhz, in_mhz),
        },
        {
            "time": ("reference", times(np.array([block.ended_unix_s for block in blocks]))),
            "lab_time_s": ("reference", np.array([block.lab_time_us / 1e6 for block in blocks]), {"units": "s"}),
            "phase_set": np.arange(sets),
        },
    )
    if experiment.reference.steps is None:
        is_whole = np.isfinite(mean_p).all(axis=1)
        fringes = [reference.fringe(means) for means in mean_p[is_whole]]
        # From each fringe to the next, so that a drift of many turns is followed.
        steps_mhz = [reference.shift_mhz(*pair) for pair in zip(fringes[:1] + fringes, fringes, strict=False)]
        drift_mhz = np.full(len(blocks), np.nan)
        drift_mhz[is_whole] = offset_mhz[is_whole] + np.cumsum(steps_mhz)
        table["drift_mhz"] = ("reference", drift_mhz, in_mhz)
    return table if reference.program.cycle else table.squeeze("phase_set", drop=True)
