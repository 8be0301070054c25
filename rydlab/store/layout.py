"""Where a header and the empty datasets lie in HDF5. This is all that the HDF5 library ever writes of a run."""

import dataclasses
import hashlib
import json
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from rydlab.inputs.errors import RunFileError
from rydlab_sequences import Axis

from .header import Extra, Header, PlanKeys, Points
from .records import FORMAT, FORMAT_VERSION, HEAD, TEXTS
from .streams import Stream, link_name

MAX_FILE_BYTES = 200 * 10**9
ATTRIBUTES = ("format", "format_version", "created", "seed", "software", "digest")
_DESCRIPTION = "rydlab/description"
_DOCUMENTS = ("experiment", "plan", "station", _DESCRIPTION)
_EMPTY_FILE_BYTES = 185_000
_NARROW_COUNTS_FROM = 10**7
# A column holds 2^24 chunks, so those of shots or counts reach beyond the limit of a file.
_CHUNK_BYTES, _LARGE_CHUNK_BYTES, _TEXT_CHUNK_BYTES = 2**14, 2**16, 2**12


def count_type(largest: float, points: int) -> str:
    """The type for counts of up to `largest`, in a run that stores this many of them."""
    if largest < 2**16 and points >= _NARROW_COUNTS_FROM:
        return "<u2"
    return "<u4" if largest < 2**32 else "<u8"


def file_bytes(points: Points, visits: int, blocks: int = 0) -> int:
    """About how large a run is, without its readings and extras."""
    stream = Stream(points)
    visit_bytes = sum(row.itemsize for row in stream.visit_types.values())
    return _EMPTY_FILE_BYTES + visits * visit_bytes + blocks * stream.record.itemsize


def refuse_oversize(size: int, source: str) -> None:
    if size > MAX_FILE_BYTES:
        raise RunFileError(
            f"{source}: the run file would take {size / 1e9:,.0f} GB; the limit is {MAX_FILE_BYTES / 1e9:.0f} GB. "
            "Lower scan.passes, disorder.realisations or the number of points"
        )


def growing_datasets(header: Header) -> dict[str, np.dtype[Any]]:
    """The type of one row of all that is written after creation, but the head."""
    rows: dict[str, np.dtype[Any]] = dict.fromkeys(TEXTS.values(), np.dtype("u1"))
    for stream in Stream.all_of(header):
        rows |= {stream.table: stream.record} | {path: row for path, (_, row) in stream.datasets.items()}
    return rows


def lay_out(file: h5py.File, header: Header, visits: int) -> None:
    # The head comes first, so that a program which copies the file reads it before anything that it counts.
    file["head"] = np.zeros((), dtype=HEAD)
    file.flush()
    for path, row in growing_datasets(header).items():
        large = "/extras/" in path or (path.startswith("visits/") and visits * row.itemsize > 16 * _LARGE_CHUNK_BYTES)
        chunk_bytes = _TEXT_CHUNK_BYTES if path in TEXTS.values() else _LARGE_CHUNK_BYTES if large else _CHUNK_BYTES
        chunks = (max(1, chunk_bytes // row.itemsize), *row.shape)
        file.create_dataset(path, (0, *row.shape), row.base, maxshape=(None, *row.shape), chunks=chunks)
    description = {
        "points": _describe(header.points),
        "reference": header.reference and _describe(header.reference),
        "readings": dict(header.readings),
        "details": dict(header.details),
        "constants": list(header.constants),
    }
    plan, station = json.dumps(dataclasses.asdict(header.plan_keys)), json.dumps(header.station, default=repr)
    documents = [text.encode() for text in (header.experiment, plan, station, json.dumps(description))]
    for path, text in zip(_DOCUMENTS, documents, strict=True):
        file.create_dataset(path, data=text, dtype=h5py.string_dtype())
    for path, array in _arrays(header).items():
        file[path] = array
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, digest=_digest(header, documents))
    file.attrs.update(created=header.created, seed=header.plan_keys.seed, software=json.dumps(header.software))


def read_header(file: h5py.File) -> Header:
    """As the run began. Raises ValueError if any of it has changed."""
    experiment, plan, station, described = documents = [file[path][()] for path in _DOCUMENTS]
    description = json.loads(described)
    header = Header(
        experiment.decode(),
        _read_points(file, description["points"]),
        PlanKeys.from_json(json.loads(plan)),
        json.loads(station),
        file["traps/aggregate_um"][()],
        file["traps/environment_um"][()],
        description["reference"] and _read_points(file["rydlab/reference"], description["reference"]),
        description["readings"],
        description["details"],
        {name: file[f"rydlab/constants/{link_name(name)}"][()] for name in description["constants"]},
        file.attrs["created"],
        json.loads(file.attrs["software"]),
    )
    if _digest(header, documents) != file.attrs["digest"] or file.attrs["seed"] != header.plan_keys.seed:
        raise ValueError(
            "its experiment, plan, station, axes, trap positions or attributes were changed after it was written"
        )
    return header


def own_datasets(header: Header) -> set[str]:
    """Whatever else a file holds, a user has added."""
    return {"head", *_DOCUMENTS, *_arrays(header), *growing_datasets(header)}


def _arrays(header: Header) -> dict[str, NDArray[Any]]:
    arrays = {"traps/aggregate_um": header.aggregate_um, "traps/environment_um": header.environment_um}
    for stream in Stream.all_of(header):
        phases_rad = stream.points.phases_rad
        for axis in stream.points.axes:
            arrays |= {f"{stream.group}axes/{link_name(member.name)}": member.values for member in axis.members}
        arrays[f"{stream.group}axes/phases_rad"] = np.zeros((1, 0)) if phases_rad is None else phases_rad
    arrays |= {f"rydlab/constants/{link_name(name)}": array for name, array in header.constants.items()}
    return {path: np.asarray(array) for path, array in arrays.items()}


def _digest(header: Header, documents: list[bytes]) -> str:
    parts = [*documents, header.created.encode(), json.dumps(header.software).encode()]
    for array in _arrays(header).values():
        parts += [f"{array.dtype.str}{list(array.shape)}".encode(), array.tobytes()]
    return hashlib.sha256(b"\0".join(parts)).hexdigest()


def _describe(points: Points) -> dict[str, Any]:
    def axis_entry(axis: Axis) -> dict[str, Any]:
        zipped = [axis_entry(member) for member in axis.zipped]
        return {"name": axis.name, "unit": axis.unit, "slow": axis.slow, "zipped": zipped}

    return {
        "axes": [axis_entry(axis) for axis in points.axes],
        "cycled": points.phases_rad is not None,
        "extras": {name: [np.dtype(extra.dtype).str, extra.shape] for name, extra in points.extras.items()},
        "count_type": np.dtype(points.count_type).str,
        "unequal_shots": points.unequal_shots,
    }


def _read_points(group: h5py.Group, described: dict[str, Any]) -> Points:
    def read_axis(entry: dict[str, Any]) -> Axis:
        values = group[f"axes/{link_name(entry['name'])}"][()]
        return Axis(entry["name"], values, entry["unit"], entry["slow"], tuple(map(read_axis, entry["zipped"])))

    return Points(
        tuple(map(read_axis, described["axes"])),
        group["axes/phases_rad"][()] if described["cycled"] else None,
        {name: Extra(dtype, tuple(shape)) for name, (dtype, shape) in described["extras"].items()},
        described["count_type"],
        described["unequal_shots"],
    )
