"""What each request does to an `EmbeddedRun`. It knows nothing of HTTP; `app` gives its methods their addresses.

All that must outlive the process is in the run file, so a new desk on the same file takes up where this one died.
"""

import hashlib
import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from rydlab.acquisition.embedded import EmbeddedRun
from rydlab.acquisition.lab_block import LabBlock
from rydlab.inputs.errors import InputError, RunFailed
from rydlab.store import RunReader
from rydlab_sequences.waveforms import SampleLimits

from . import messages
from .messages import Refused

Order = Literal["pause", "pause-now", "resume", "stop", "abort"]
# As JSON, about 100 MB.
MOST_SAMPLES = 10_000_000
_REMEMBERED_SUBMISSIONS = 10_000


class Desk:
    """Its methods may be called from any thread, and raise `Refused`."""

    def __init__(self, run: EmbeddedRun) -> None:
        self.run = run
        self.failure: RunFailed | None = None
        self.heard_at = time.monotonic()
        """When the lab last asked for a block or submitted one."""
        header = RunReader(run.path).header
        # In every id, or data meant for last night's block 7 would fit tonight's.
        self._mark = hashlib.sha256(f"{header.created} {header.plan_keys.seed}".encode()).hexdigest()[:8]
        self._lock = threading.RLock()
        self._block: LabBlock | None = None
        self._has_offered = False
        self._digests: dict[str, bytes] = {}

    def status(self) -> messages.RunStatus:
        with self._lock:
            run, block = self.run, self._block
            wanted = self._id(block) if block and block.is_wanted and not run.is_over else ""
            described = {"name": run.experiment.name, "file": run.path.name, "sites": run.sites}
            return messages.RunStatus(**self._standing(), **described, wanted_block=wanted)

    def offer(self) -> messages.Offer:
        with self._working():
            self.heard_at, block = time.monotonic(), self._next_block()
            return messages.Offer(**self._standing(), block=self._described(block) if block else None)

    def table(self, block_id: str) -> list[dict[str, Any]]:
        with self._working():
            return self._wanted(block_id).table()

    def waveforms(self, block_id: str, sampling: messages.Sampling) -> messages.Waveforms:
        with self._working():
            block = self._wanted(block_id)
        options = sampling.model_dump()
        limits = options.pop("limits")
        stated = limits["max_samples"]
        limits["max_samples"] = MOST_SAMPLES if stated is None else min(stated, MOST_SAMPLES)
        try:
            drawn = block.waveforms(SampleLimits(**limits), **options)
        except InputError as error:
            raise Refused("invalid", str(error)) from None
        segments = [
            messages.Segment(
                samples=one.samples.tolist(), gate=_spans(one.gate), prepare=_spans(one.prepare), read=_spans(one.read)
            )
            for one in drawn.segments
        ]
        return messages.Waveforms(
            segments=segments,
            shots=[[messages.Step(segment=index, repeats=repeats) for index, repeats in shot] for shot in drawn.shots],
            start_us=drawn.start_us,
            local_oscillator_ghz=drawn.local_oscillator_ghz(block.frequency_ghz),
        )

    def submit(self, block_id: str, submission: messages.Submission) -> messages.Receipt:
        data = {name: values for name, values in submission if values is not None}
        digest = hashlib.sha256(json.dumps(data, sort_keys=True).encode()).digest()
        with self._working():
            self.heard_at = time.monotonic()
            if is_repeat := self.run.is_submitted(self._own_id(block_id)):
                if self._digests.get(block_id, digest) != digest:
                    raise Refused("late", f"block {block_id} was submitted before with other data, and those count")
            else:
                block = self._wanted(block_id)
                if not block.submit(**_with_every_axis(data, len(block.points), block.shots)):
                    raise self._late(block_id)
                self._block, self._digests[block_id] = None, digest
                if len(self._digests) > _REMEMBERED_SUBMISSIONS:
                    del self._digests[next(iter(self._digests))]
            return messages.Receipt(**self._standing(), is_repeat=is_repeat)

    def steer(self, order: Order) -> messages.RunStatus:
        with self._working():
            if not self.run.is_over:
                if order == "pause-now":
                    self.run.control.pause(now=True)
                else:
                    getattr(self.run.control, order)()
                self.obey()
            return self.status()

    def obey(self) -> None:
        """Act on the run's orders now, since the lab may never ask again."""
        with self._working():
            self._next_block()

    def suspend(self, reason: str) -> messages.RunStatus:
        with self._working():
            self.run.suspend(reason)
            return self.status()

    @contextmanager
    def _working(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except InputError as error:
                raise Refused("invalid", str(error)) from None
            except RunFailed as error:
                self.failure = error
                raise Refused("failed", str(error)) from None

    def _next_block(self) -> LabBlock | None:
        self._block, self._has_offered = self.run.next_block(), True
        return self._block

    def _wanted(self, block_id: str) -> LabBlock:
        own_id = self._own_id(block_id)
        # After a restart, the lab may still hold a block from the server before.
        block = self._block if self._has_offered else self._next_block()
        if not (block and block.id == own_id and block.is_wanted) or self.run.is_over:
            raise self._late(block_id)
        return block

    def _late(self, block_id: str) -> Refused:
        status = self.status()
        instead = f"block {status.wanted_block} is" if status.wanted_block else f"the run is {status.state}"
        return Refused("late", f"block {block_id} is not asked for: {instead}. GET /block says what is next")

    def _id(self, block: LabBlock) -> str:
        return f"{self._mark}-{block.id}"

    def _own_id(self, block_id: str) -> str:
        mark, _, own_id = block_id.partition("-")
        if mark != self._mark:
            raise Refused("late", f"{block_id[:80]!r} is no block of this run, which is in {self.run.path.name}")
        return own_id

    def _standing(self) -> dict[str, Any]:
        return {"state": self.run.state, "is_over": self.run.is_over}

    def _described(self, block: LabBlock) -> messages.Block:
        fields = {name: getattr(block, name) for name in messages.Block.model_fields}
        traps = {name: getattr(block.traps, name).tolist() for name in messages.Traps.model_fields}
        return messages.Block.model_validate(fields | {"id": self._id(block), "traps": traps})


def _spans(marker: NDArray[np.bool_]) -> list[list[int]]:
    return np.flatnonzero(np.diff(marker, prepend=False, append=False)).reshape(-1, 2).tolist()


def _with_every_axis(data: dict[str, Any], points: int, shots: int) -> dict[str, Any]:
    """MATLAB's JSON leaves out axes of length 1. They are put back where only one shape can be meant."""
    by_shot, restored = (points, shots), dict(data)
    for name in data.keys() - {"readings"}:
        if name == "arrivals_ns":
            if "ions" in data and not isinstance(data[name], list):
                restored[name] = [data[name]]
            continue
        with suppress(ValueError):  # `submit` names the fault in rows of unequal length.
            restored[name] = array = np.asarray(data[name])
            if name in ("before", "after", "volts"):
                shapes: list[tuple[int, ...]] = [(*by_shot, array.size // (points * shots))]
            else:
                shapes = [(points,), by_shot] if name in ("p", "s", "spoilt") else [by_shot]
            for shape in shapes:
                if array.ndim < len(shape) and _longer_axes(array.shape) == _longer_axes(shape):
                    restored[name] = array.reshape(shape)
                if restored[name].shape == shape:
                    break
    return restored


def _longer_axes(shape: tuple[int, ...]) -> list[int]:
    return [length for length in shape if length != 1]
