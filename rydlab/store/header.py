"""What a run file says about its run before the first shot. `layout` puts it into HDF5."""

import dataclasses
import json
import math
import platform
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cache, cached_property
from importlib import metadata
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers.roles import ROLES
from rydlab_sequences import Axis

_RECORDED_PACKAGES = ("rydlab", "numpy", "scipy", "h5py", "qcodes", "pyvisa", "pyvisa-py", "toptica-lasersdk")


@cache
def software_versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "platform": platform.system()}
    for package in _RECORDED_PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "unknown"
    return versions


@dataclass(frozen=True)
class Extra:
    """An array that blocks may carry beside their sums, with any number of rows in each block."""

    dtype: str
    shape: tuple[int, ...] = ()
    """Of one row."""


@dataclass(frozen=True, eq=False)
class Points:
    """What a stream of blocks measures, and what it keeps. A row is the flat C-order index over the axes."""

    axes: tuple[Axis, ...]
    phases_rad: NDArray[np.float64] | None = None
    """(sets, pulses), or None without a phase cycle."""
    extras: Mapping[str, Extra] = field(default_factory=dict)
    count_type: str = "<u8"
    unequal_shots: bool = False
    """Whether the phase sets of one visit may differ in their shots."""

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def rows(self) -> int:
        return math.prod(self.shape)

    @property
    def sets(self) -> int:
        return 1 if self.phases_rad is None else len(self.phases_rad)


@dataclass(frozen=True)
class PlanKeys:
    """With the experiment, all that is needed to rebuild the plan."""

    seed: int
    rows_per_block: int
    passes: int
    max_shots: int
    repetitions: tuple[int, ...]
    """As started, then what each extension added. Empty for imported counts."""
    endless: bool = False

    @classmethod
    def from_json(cls, keys: dict[str, Any]) -> "PlanKeys":
        return dataclasses.replace(cls(**keys), repetitions=tuple(keys["repetitions"]))


@dataclass(frozen=True, eq=False)
class Header:
    experiment: str
    """As TOML; empty for data that were imported without one."""
    points: Points
    plan_keys: PlanKeys
    station: dict[str, Any]
    aggregate_um: NDArray[np.float64] = field(default_factory=lambda: np.zeros((0, 3)))
    """(atoms, 3)"""
    environment_um: NDArray[np.float64] = field(default_factory=lambda: np.zeros((1, 0, 3)))
    """(realisations, environment atoms, 3)"""
    reference: Points | None = None
    """Of the interleaved reference sequence."""
    readings: Mapping[str, str] = field(default_factory=dict)
    """The unit of each reading, by name."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """Anything else that JSON can hold."""
    constants: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    """Arrays that hold for the whole run, such as the edges of a histogram."""
    created: str = field(default_factory=lambda: datetime.now(UTC).isoformat())
    software: dict[str, str] = field(default_factory=software_versions)

    @classmethod
    def of_import(cls, experiment: str, points: Points, **others: Any) -> "Header":
        """For data that other software recorded. `others` are further fields."""
        keys = PlanKeys(seed=0, rows_per_block=points.rows, passes=1, max_shots=0, repetitions=())
        station = {"path": None, "config": {}, "roles": dict.fromkeys(ROLES, "imported"), "snapshot": {}}
        return cls(experiment, points, keys, station, **others)

    @property
    def imported(self) -> bool:
        return not self.plan_keys.repetitions

    @property
    def merged(self) -> bool:
        """Whether it is a sum of runs, which its details then list. No plan gives its blocks."""
        return "merged" in self.details

    def revision(self) -> bytes:
        """The fields that may change once the file exists, as a line of JSON."""
        changing = {
            "experiment": self.experiment,
            "plan": dataclasses.asdict(self.plan_keys),
            "readings": dict(self.readings),
            "details": dict(self.details),
        }
        return json.dumps(changing).encode() + b"\n"

    def revised(self, revision: bytes) -> "Header":
        changes = json.loads(revision)
        return dataclasses.replace(self, plan_keys=PlanKeys.from_json(changes.pop("plan")), **changes)
