"""Laying out a run file, and finding its datasets' bytes again."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rydlab.experiment import Experiment
from rydlab_sequences import Plan

from .header import Header
from .records import BLOCK, FORMAT, FORMAT_VERSION, HEAD

MAX_FILE_BYTES = 200 * 10**9
LOG_BYTES = 2**20
SECTOR_BYTES = 512
# Room for dark counts, and for more atoms than the experiment declares.
_COUNT_HEADROOM = 32
_NARROW_COUNTS_FROM = 10**7

Datasets = dict[str, tuple[tuple[int, ...], np.dtype[Any]]]


@dataclass(frozen=True)
class Extent:
    """Where a contiguous dataset lies in the file."""

    offset: int
    rows: int
    row_bytes: int
    dtype: np.dtype[Any]


def growing_datasets(experiment: Experiment, plan: Plan | None, log_bytes: int = 0) -> Datasets:
    """The shape and type of all that is written after creation. `log_bytes` is what an earlier file had logged.

    Imported counts have no plan. They are one block, with shots of their own for each point.
    """
    sets = experiment.scan.cycle().sets
    visits = plan.visits if plan else experiment.scan.grid().size
    largest = plan.most_shots * experiment.scan.replicas * experiment.atoms * _COUNT_HEADROOM if plan else 2**63
    narrow = largest < 2**16 and visits * sets >= _NARROW_COUNTS_FROM
    counts = np.dtype("<u2" if narrow else "<u4" if largest < 2**32 else "<u8")
    return {
        "head": ((), HEAD),
        "log": ((log_bytes + LOG_BYTES,), np.dtype("u1")),
        "blocks": ((len(plan) if plan else 1,), BLOCK),
        "visits/realisation": ((visits,), np.dtype("<u4")),
        "visits/delay_index": ((visits, 3), np.dtype("<u2")),
        "visits/shots": ((visits, 1 if plan else sets), np.dtype("<u8")),
        "visits/p_counts": ((visits, sets), counts),
        "visits/s_counts": ((visits, sets), counts),
    }


def file_bytes(datasets: Datasets) -> int:
    return sum(int(np.prod(shape, dtype=float)) * dtype.itemsize for shape, dtype in datasets.values())


def experiment_file_bytes(experiment: Experiment) -> int:
    """About how large a run of this experiment is, on any station."""
    repetitions = experiment.scan.repetitions_by_row()
    plan = Plan(
        [repetitions], rows_per_block=64, seed=0, realisations=experiment.realisations, passes=experiment.passes
    )
    return file_bytes(growing_datasets(experiment, plan))


def lay_out(path: Path, header: Header, datasets: Datasets) -> None:
    """Write all the HDF5 structure that the file will ever have."""
    aligned = {"alignment_threshold": 1, "alignment_interval": SECTOR_BYTES}
    with h5py.File(path, "w", locking=False, **aligned) as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
        header.write(file)
        for name, (shape, dtype) in datasets.items():
            reserved = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            reserved.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            reserved.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            parent, _, leaf = name.rpartition("/")
            group = file.require_group(parent) if parent else file
            space = h5py.h5s.create_simple(shape) if shape else h5py.h5s.create(h5py.h5s.SCALAR)
            h5py.h5d.create(group.id, leaf.encode(), h5py.h5t.py_create(dtype), space, dcpl=reserved)


def find_extents(file: h5py.File, names: list[str]) -> dict[str, Extent] | None:
    """None if another program has repacked the file, so that it cannot be written in place."""
    extents = {}
    for name in names:
        dataset = file[name]
        if (offset := dataset.id.get_offset()) is None:
            return None
        rows = dataset.shape[0] if dataset.shape else 1
        extents[name] = Extent(offset, rows, dataset.nbytes // rows, dataset.dtype)
    return extents if extents["head"].offset % SECTOR_BYTES + HEAD.itemsize <= SECTOR_BYTES else None
