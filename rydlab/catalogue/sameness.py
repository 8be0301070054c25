"""Whether runs may be added up: they must measure the same thing, and none may hold another's counts.

`merging` asks before it writes anything.
"""

import hashlib
import itertools
import tomllib
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from rydlab import store
from rydlab.analysis.correction import calibrated
from rydlab.experiment import Experiment
from rydlab.experiment.changes import differences
from rydlab.inputs.errors import InputError
from rydlab.inputs.problems import validate

# These keys of [scan] say how many shots are taken, in which order, and what is shown first; not what a shot measures.
_AMOUNT = ("repetitions", "passes", "shuffle", "until_stopped", "until_snr", "keep")
_SHOWN = ("pathway", "curve", "observable", "sign", "window_us", "reading", "peaks_mhz")
_MOST_NAMED = 6
_NOT_OUTCOMES = ("shot_unix_s", "shot_numbers", "arrival_ns")
_TELLING_CHANGES, _LONGEST_OPENING = 40, 100_000


@dataclass(frozen=True, eq=False)
class Source:
    """A file to be merged, as it stood when it was opened. Its run may go on meanwhile."""

    reader: store.RunReader

    @property
    def path(self) -> Path:
        return self.reader.path

    @property
    def header(self) -> store.Header:
        return self.reader.header

    @property
    def keeping(self) -> store.Keeping | None:
        return store.Keeping.of(self.header)

    @cached_property
    def experiment(self) -> Experiment | None:
        text = self.header.experiment
        return validate(Experiment, tomllib.loads(text), str(self.path)) if text else None

    @cached_property
    def flaws(self) -> dict[str, float]:
        """The detector's, as calibrated. Empty without a calibration."""
        is_camera = bool(self.keeping and self.keeping.readout.is_camera)
        return calibrated(self.header.station, is_camera=is_camera)

    @cached_property
    def parts(self) -> list[dict[str, Any]]:
        """What a merged file remembers of each run in it: here, of this run, or of those that it was merged from."""
        if self.header.merged:
            return list(self.header.details["merged"])
        seed, shots, digest = self.header.plan_keys.seed, 0, hashlib.sha256()
        for block in itertools.islice(store.RunReader(self.path).new_blocks(), self.reader.committed_blocks):
            block_shots = np.broadcast_to(block.shots, block.p_counts.shape)
            shots += int(block_shots.sum(dtype=np.uint64))
            for numbers in (block.rows, block_shots, block.p_counts, block.s_counts):
                digest.update(np.asarray(numbers, dtype="<u8").tobytes())
        identity = {"file": self.path.name, "created": self.header.created, "seed": seed}
        return [identity | {"shots": shots, "counts_sha256": digest.hexdigest(), "opening_sha256": self._opening()}]

    def _opening(self) -> str | None:
        """A checksum of an imported table's first shots, which stays when the table grows.

        It goes on until so many shots differ from the last at their point that no other table can agree by chance.
        """
        if not (self.header.imported and self.keeping and self.keeping.keep == "shots"):
            return None
        outcomes = [name for name in self.keeping.extras() if name not in _NOT_OUTCOMES]
        shots = []
        for block in store.RunReader(self.path).new_blocks(extras=[*outcomes, "shot_numbers"]):
            numbers = block.extras["shot_numbers"]
            for place in np.flatnonzero(numbers < _LONGEST_OPENING):
                row, phase_set = divmod(place * block.p_counts.size // len(numbers), block.p_counts.shape[1])
                outcome = zlib.crc32(b"".join(block.extras[name][place].tobytes() for name in outcomes))
                shots.append((int(numbers[place]), (int(block.rows[row]), int(phase_set)), outcome))
        digest, changes, latest = hashlib.sha256(), 0, dict[tuple[int, int], int]()
        for _, point, outcome in sorted(shots):
            digest.update(f"{point}{outcome}".encode())
            changes += latest.get(point, outcome) != outcome
            latest[point] = outcome
            if changes == _TELLING_CHANGES:
                return digest.hexdigest()
        return None

    @property
    def shots(self) -> int:
        return sum(part["shots"] for part in self.parts)


def refuse_differences(first: Source, other: Source) -> None:
    for what, describe in (("experiment", _experiment), ("points", _points), ("detector", _detector)):
        if lines := differences(describe(first), describe(other)):
            more = f"; and {len(lines) - _MOST_NAMED} more" * (len(lines) > _MOST_NAMED)
            named = "; ".join(lines[:_MOST_NAMED]) + more
            raise InputError(f"{other.path}: cannot be added to {first.path}, for it differs in its {what}: {named}")
    for name, unit in other.header.readings.items():
        if unit and (first_unit := first.header.readings.get(name)) and unit != first_unit:
            raise InputError(f"{other.path}: has the reading {name} in {unit}, but {first.path} in {first_unit}")


def refuse_repeats(sources: list[Source]) -> None:
    seen: dict[tuple[Any, ...], tuple[Source, dict[str, Any]]] = {}
    for source in sources:
        for part in source.parts:
            marks: dict[str, tuple[Any, ...]] = {
                "are the same run, copied or extended": (part["created"], part["seed"]),
                "have the very same counts": (part["counts_sha256"], part["seed"]),
            }
            if part["opening_sha256"]:
                marks["begin with the same shots, as a table does before and after it grew"] = (part["opening_sha256"],)
            if source.header.station["roles"]["counter"] == "simulated":
                marks[f"are dry runs with the same seed, {part['seed']}, and so the same noise"] = (part["seed"],)
            for reason, mark in marks.items():
                if mark in seen:
                    both = f"{_named(*seen[mark])} and {_named(source, part)}"
                    raise InputError(f"{both} {reason}; they would count twice, so leave one out")
                seen[mark] = (source, part)


def _named(source: Source, part: dict[str, Any]) -> str:
    name = f"{part['file']} within {source.path}" if source.header.merged else source.path
    return f"{name} ({part['shots']:,} shots)"


def _experiment(source: Source) -> dict[str, Any]:
    if source.experiment is None:
        return {key: source.header.details.get(key) for key in ("atoms", "replicas", "reading")}
    tables: dict[str, Any] = source.experiment.to_dict() | {"name": ""}
    tables["scan"] = {key: value for key, value in tables["scan"].items() if key not in (*_AMOUNT, *_SHOWN)}
    return tables


def _points(source: Source) -> dict[str, Any]:
    """Equal experiments may still differ here: by the order of their axes, or where they were imported."""
    header = source.header
    members = [member for axis in header.points.axes for member in axis.members]
    arrays: dict[str, Any] = {f"axis {member.name}": member.values for member in members} | dict(header.constants)
    arrays |= {"the phase cycle": header.points.phases_rad, "the environment's traps": header.environment_um}
    described = {name: _in_brief(values) for name, values in arrays.items() if values is not None}
    return {"the list of axes": [f"{member.name} ({member.unit})" for member in members]} | described


def _in_brief(values: Any) -> str:
    """Different for any two arrays that differ by more than rounding."""
    numbers = [f"{number:z.10g}" for number in np.ravel(values).tolist()]
    if len(numbers) <= 12:
        return ", ".join(numbers)
    checksum = hashlib.sha256(" ".join(numbers).encode()).hexdigest()[:12]
    return f"{len(numbers)} values from {numbers[0]} to {numbers[-1]} (checksum {checksum})"


def _detector(source: Source) -> dict[str, Any]:
    keeping = source.keeping
    described = keeping.details() if keeping else {"keep": "sums", "readout": {"reports": "sums"}}
    calibration = "in force" if source.flaws else "missing"
    return {"the kind of counts": source.header.station["roles"]["counter"], "its calibration": calibration} | described
