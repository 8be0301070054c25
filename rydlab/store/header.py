"""What a run file says about its run before the first shot."""

import dataclasses
import hashlib
import json
import platform
import tomllib
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache, cached_property
from importlib import metadata
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from rydlab.experiment import Experiment
from rydlab_drivers import Arrangement
from rydlab_sequences import Plan

_RECORDED_PACKAGES = ("rydlab", "numpy", "scipy", "h5py", "qcodes", "pyvisa", "pyvisa-py", "toptica-lasersdk")
_TEXTS = ("experiment", "plan", "station")


@cache
def software_versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "platform": platform.system()}
    for package in _RECORDED_PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "unknown"
    return versions


class ChangedHeader(ValueError):
    """The header is not what was written."""


@dataclass(frozen=True)
class PlanKeys:
    """With the experiment, all that is needed to rebuild the plan."""

    seed: int
    rows_per_block: int
    passes: int
    max_shots: int
    repetitions: tuple[int, ...]
    """As started, then what each extension added. Empty for imported counts."""


@dataclass(frozen=True, eq=False)
class Header:
    experiment: Experiment
    plan_keys: PlanKeys
    station: dict[str, Any]
    environment_um: NDArray[np.float64]
    """(realisations, environment atoms, 3)"""
    created: str = dataclasses.field(default_factory=lambda: datetime.now(UTC).isoformat())
    software: dict[str, str] = dataclasses.field(default_factory=software_versions)

    @property
    def imported(self) -> bool:
        return not self.plan_keys.repetitions

    def plan(self) -> Plan:
        keys, scan = self.plan_keys, self.experiment.scan
        return Plan(
            [scan.repetitions_by_row(repetitions) for repetitions in keys.repetitions],
            rows_per_block=keys.rows_per_block,
            seed=keys.seed,
            realisations=self.experiment.realisations,
            passes=keys.passes,
            max_shots=keys.max_shots,
            shuffle=scan.shuffle,
        )

    @cached_property
    def planned_shots(self) -> int:
        scan = self.experiment.scan
        per_set = sum(sum(scan.repetitions_by_row(stage).tolist()) for stage in self.plan_keys.repetitions)
        return per_set * scan.cycle().sets * self.experiment.realisations

    def arrangement(self, realisation: int) -> Arrangement:
        return Arrangement(np.array(self.experiment.aggregate.positions_um), self.environment_um[realisation])

    def extended(self, repetitions: int) -> "Header":
        stages = (*self.plan_keys.repetitions, repetitions)
        return dataclasses.replace(
            self,
            experiment=self.experiment.with_changes({"scan.repetitions": sum(stages)}),
            plan_keys=dataclasses.replace(self.plan_keys, repetitions=stages),
        )

    def write(self, file: h5py.File) -> None:
        file["experiment"] = self.experiment.to_toml()
        file["plan"] = json.dumps(dataclasses.asdict(self.plan_keys))
        file["station"] = json.dumps(self.station)
        file["traps/aggregate_um"] = self.arrangement(0).aggregate_um
        file["traps/environment_um"] = self.environment_um
        scan = self.experiment.scan
        file["axes/tau_us"], file["axes/waiting_us"], file["axes/t_prime_us"] = scan.grid().axes_us
        file["axes/phases_rad"] = scan.cycle().phases_rad
        file.attrs.update(
            created=self.created, seed=self.plan_keys.seed, software=json.dumps(self.software), digest=_digest(file)
        )

    @classmethod
    def read(cls, file: h5py.File) -> "Header":
        if _digest(file) != file.attrs["digest"]:
            raise ChangedHeader("its experiment, plan, station or trap positions were changed after it was written")
        experiment, plan, station = (file[name][()].decode() for name in _TEXTS)
        keys = json.loads(plan)
        return cls(
            Experiment.model_validate(tomllib.loads(experiment)),
            PlanKeys(**keys | {"repetitions": tuple(keys["repetitions"])}),
            json.loads(station),
            file["traps/environment_um"][()],
            file.attrs["created"],
            json.loads(file.attrs["software"]),
        )


def _digest(file: h5py.File) -> str:
    parts = [file[name][()] for name in _TEXTS] + [file["traps/environment_um"][()].astype("<f8").tobytes()]
    return hashlib.sha256(b"\0".join(parts)).hexdigest()
