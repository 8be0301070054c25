"""Format 1, which holds only four-pulse scans, in the terms of format 2. Nothing else in the store knows delays."""

import hashlib
import json
from datetime import datetime
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from rydlab_sequences import Axis

from .header import Header, PlanKeys, Points
from .records import HEAD

INDEX_NAME = "delay_index"
# Its writers have no heartbeat, and commit nothing while they pause.
SILENCE_S = 24 * 3600.0
_DELAYS = ("tau_us", "waiting_us", "t_prime_us")


def read_header(file: h5py.File) -> Header:
    experiment, plan, station = documents = [file[name][()] for name in ("experiment", "plan", "station")]
    environment_um = file["traps/environment_um"][()]
    digest = hashlib.sha256(b"\0".join([*documents, environment_um.astype("<f8").tobytes()])).hexdigest()
    if digest != file.attrs["digest"]:
        raise ValueError("its experiment, plan, station or trap positions were changed after it was written")
    # The digest leaves the attributes out.
    created, software = file.attrs["created"], dict(json.loads(file.attrs["software"]))
    datetime.fromisoformat(created)
    points = Points(
        tuple(Axis(name, file["axes"][name][()], "us") for name in _DELAYS),
        file["axes/phases_rad"][()],
        count_type=file["visits/p_counts"].dtype.str,
        unequal_shots=file["visits/shots"].shape[1] > 1,
    )
    keys, aggregate_um = PlanKeys.from_json(json.loads(plan)), file["traps/aggregate_um"][()]
    traps = (aggregate_um, environment_um)
    return Header(experiment.decode(), points, keys, json.loads(station), *traps, created=created, software=software)


def widened(head: NDArray[Any]) -> NDArray[Any]:
    wide = np.zeros((), dtype=HEAD)
    for name in head.dtype.names or ():
        wide[name] = head[name]
    wide["heartbeat_unix_s"] = head["updated_unix_s"]
    return wide


def keep_index_name(file: h5py.File, header: Header) -> None:
    """Give a four-pulse scan's indices their name of format 1 too, which users' scripts read."""
    if tuple(axis.name for axis in header.points.axes) == _DELAYS:
        file[f"visits/{INDEX_NAME}"] = file["visits/axis_index"]
