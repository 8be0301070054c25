"""Spreading rydlab's blocks over shot files, one shot for each trigger.

A shot file is compiled long before it runs, so it holds only the triggers' times. What they play is settled here, when
its turn comes. `blacs_workers` calls this, and it needs no labscript itself.
"""

import copy
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, Protocol

from .client import Client, Refused, Unreachable


class Player(Protocol):
    """The lab's own AWG and detector. With an attribute `sampling`, each block also has its `waveforms`."""

    def arm(self, block: dict[str, Any], points: list[int | None]) -> None:
        """Set the block's conditions. Trigger i is to play the point `points[i]`, or nothing if that is None."""

    def read(self, shot_file: str) -> Mapping[str, Any]:
        """The fields of a submission, with one entry for each trigger in place of (points, shots)."""

    def disarm(self) -> None:
        """Ignore triggers. It is called after every shot file, also an aborted one, and may be called twice."""


class RunIsOver(RuntimeError):
    """Raised so that BLACS pauses its queue."""


@dataclass
class _Gathered:
    """A block, and what its first shots have shown."""

    block: dict[str, Any]
    shots: dict[str, list[Any]] = field(default_factory=dict)
    readings: dict[str, float] = field(default_factory=dict)

    @property
    def taken(self) -> int:
        return len(self.shots.get("times_s", ()))

    @property
    def lacking(self) -> int:
        return len(self.block["points"]) * self.block["shots"] - self.taken

    def submission(self) -> dict[str, Any]:
        each = self.block["shots"]
        starts = range(0, self.taken, each)
        by_point = {name: [shots[start : start + each] for start in starts] for name, shots in self.shots.items()}
        return {**by_point, "readings": self.readings}


class Relay:
    def __init__(self, client: Client, player: Player, patience_s: float) -> None:
        self._client, self._player, self._patience_s = client, player, patience_s
        self._gathered: _Gathered | None = None
        self._points: list[int] = []
        self._times_s: list[float] = []

    def arm(self, triggers_s: Sequence[float]) -> None:
        """Before a shot file with triggers at these times. During a pause they play nothing."""
        self._points = []
        if not triggers_s or not (gathered := self._wanted()):
            return
        block, used = gathered.block, min(len(triggers_s), gathered.lacking)
        points = [shot // block["shots"] for shot in range(gathered.taken, gathered.taken + used)]
        for point, (start_s, next_s) in zip(points, pairwise(triggers_s), strict=False):
            if (read_us := block["points"][point]["read_us"]) > (gap_us := (next_s - start_s) * 1e6):
                raise ValueError(f"a sequence lasts {read_us:g} us, but the next trigger comes after {gap_us:g} us")
        self._player.arm(block, [*points, *[None] * (len(triggers_s) - used)])
        now_s = time.time()
        self._points, self._times_s = points, [now_s + trigger_s for trigger_s in triggers_s]

    def finish(self, shot_file: str) -> tuple[str, list[int]]:
        """After a shot file that has run to its end. Returns the block's id, and the point of each trigger used."""
        gathered, points = self._gathered, self._points
        try:
            if not (gathered and points):
                return "", []
            # The player may fill the same arrays again for the next file.
            seen = copy.deepcopy(dict(self._player.read(shot_file)))
        finally:
            self.abort()
        readings = seen.pop("readings", {})
        seen.setdefault("spoilt", [False] * len(self._times_s))
        seen.setdefault("times_s", self._times_s)
        self._check(seen, gathered)
        gathered.readings |= readings
        for name, values in seen.items():
            gathered.shots.setdefault(name, []).extend(values[: len(points)])
        with suppress(Unreachable):  # The data wait for the next file.
            self._submit_if_whole(patience_s=0)
        return gathered.block["id"], points

    def abort(self) -> None:
        """Nothing of this shot file counts, so the next plays the same points."""
        self._points = []
        self._player.disarm()

    def _wanted(self) -> _Gathered | None:
        self._submit_if_whole(self._patience_s)
        # A block is long, so it is not fetched again while it stays the same.
        wanted_id = self._gathered and self._client.ask("/run", patience_s=self._patience_s)["wanted_block"]
        if self._gathered and wanted_id == self._gathered.block["id"]:
            return self._gathered
        offer = self._client.ask("/block", patience_s=self._patience_s)
        block = offer["block"]
        if self._gathered and block and block["id"] == self._gathered.block["id"]:
            return self._gathered
        self._gathered = None
        if offer["is_over"]:
            raise RunIsOver(f"the rydlab run is {offer['state']}, so this shot file has nothing to play")
        if block and (sampling := getattr(self._player, "sampling", None)):
            block["waveforms"] = self._client.ask(f"/blocks/{block['id']}/waveforms", sampling, self._patience_s)
        self._gathered = _Gathered(block) if block else None
        return self._gathered

    def _check(self, seen: dict[str, Any], gathered: _Gathered) -> None:
        if gathered.shots and seen.keys() != gathered.shots.keys():
            raise ValueError(f"the player has read {sorted(seen)}, but before that {sorted(gathered.shots)}")
        for name, values in seen.items():
            if len(values) != len(self._times_s):
                raise ValueError(
                    f"the player has read {len(values)} entries of {name}, but the file has "
                    f"{len(self._times_s)} triggers. A trigger may have been missed"
                )

    def _submit_if_whole(self, patience_s: float) -> None:
        if not (gathered := self._gathered) or gathered.lacking:
            return
        try:
            self._client.ask(f"/blocks/{gathered.block['id']}", gathered.submission(), patience_s)
        except Refused as refusal:
            if refusal.cause != "late":
                self._gathered = None
                raise
            print(refusal)  # BLACS shows it in the device's tab.
        self._gathered = None
