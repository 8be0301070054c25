"""The commands that put a block into an AWG5208, given what earlier blocks left there."""

import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers.errors import LimitError
from rydlab_drivers.rhythm import Rhythm, Step
from rydlab_drivers.roles import Playback
from rydlab_sequences.iq import USUAL_STEPS_PER_SHOT, Modulation, Renderer, Segment, Shot

BLOCK = "rydlab_block"
_OWN_NAME = re.compile(r"rydlab_(block|[iqs]\d+)")
# A point is two steps, its shot and its pause, and the pause holds one more.
# Steps of subsequences are assumed to count towards the limit too.
_STEPS_AROUND_A_SHOT = 3
STEPS_PER_POINT = _STEPS_AROUND_A_SHOT + USUAL_STEPS_PER_SHOT
MOST_SAMPLES = 500_000_000
"""In the segments of one block. Each is two waveforms, so this is half of a channel's memory."""

_KEPT_SEGMENTS = 6000
_KEPT_SAMPLES = 100_000_000
_COMMANDS_PER_MESSAGE, _QUERIES_PER_MESSAGE = 50, 20
_FEWEST_STEPS_PER_SHOT = 5
# For what all points share: their ending, and the start of a cycle.
_SHARED_STEPS = 16


def steps_per_shot(max_steps: int, points: int) -> int:
    """The fewer points a block has, the more of their silences can be repeats."""
    return min(max_steps // points - _STEPS_AROUND_A_SHOT, (max_steps - _SHARED_STEPS) // points - 2)


def require_room(name: str, samples: float, points: int) -> None:
    if samples > MOST_SAMPLES:
        fewer = max(1, int(points * MOST_SAMPLES / samples))
        raise LimitError(
            f"{name}: a block of {points} such points needs {samples:.3g} samples, but {MOST_SAMPLES:.3g} fit. "
            + (f"Set max_points to {fewer} or less" if points > 1 else "Lower sample_rate_gsps"),
            value=points,
            nearest=fewer,
        )


class AwgMemory:
    """A segment is a pair of waveforms, a shot is a subsequence of segments, and a block repeats each shot.

    Track 1 is I, with the microwave gate and the preparation marker. Track 2 is Q, with the ramp and the trigger.
    """

    def __init__(
        self, name: str, renderer: Renderer, modulation: Modulation, max_steps: int, ask: Callable[[str], str]
    ) -> None:
        self.renderer, self.modulation, self._name = renderer, modulation, name
        self._waveforms: dict[Segment, tuple[str, str]] = {}
        self._subsequences: dict[Shot, str] = {}
        sequences = _asked(ask, (f"SLIS:NAME? {index + 1}" for index in range(int(ask("SLIS:SIZE?")))))
        waveforms = [name.strip('" ') for name in ask("WLIS:LIST?").split(",")]
        # What an earlier run has left. The lab's own entries stay, and take up steps.
        self._old_sequences = [name for name in sequences if _OWN_NAME.fullmatch(name) and name != BLOCK]
        self._old_waveforms = [name for name in waveforms if _OWN_NAME.fullmatch(name)]
        self._has_block = BLOCK in sequences
        foreign = (name.replace('"', '""') for name in sequences if not _OWN_NAME.fullmatch(name))
        self._max_steps = max_steps - sum(int(ask(f'SLIS:SEQ:LENG? "{name}"')) for name in foreign)

    def rhythm(self, playback: Playback) -> Rhythm:
        points = playback.pulses.points
        if (steps := steps_per_shot(self._max_steps, points)) < _FEWEST_STEPS_PER_SHOT:
            raise LimitError(
                f"{self._name}: the lab's own sequences leave {self._max_steps} steps, too few for a block of {points} "
                "points. Delete some of them at the instrument, or lower max_points",
                value=points,
            )
        return Rhythm(playback, self.renderer, steps)

    @property
    def room(self) -> int:
        """The steps that the subsequences leave for the block."""
        return self._max_steps - sum(map(len, self._subsequences))

    def shot_messages(self, rhythm: Rhythm, points: int) -> Iterator[bytes]:
        """If any message fails to arrive, this object no longer describes the instrument and must be dropped."""
        shots = dict.fromkeys(rhythm.shots)
        segments = dict.fromkeys(segment for shot in shots for segment, _ in shot)
        require_room(self._name, sum(segment.length for segment in segments), points)
        yield from _joined(self._make_room(segments, shots, rhythm.most_steps))
        for segment in segments:
            if segment not in self._waveforms:
                yield from self._upload(segment)
        for shot in shots:
            if shot not in self._subsequences:
                yield from _joined(self._define(shot))

    def step_messages(self, steps: list[Step]) -> Iterator[bytes]:
        """These take the place of the block's earlier steps. Their shots must be there."""
        return _joined(self._block(steps))

    def _make_room(self, segments: dict[Segment, None], shots: dict[Shot, None], steps: int) -> Iterator[str]:
        kept = self._waveforms.keys() | segments.keys()
        if len(kept) > _KEPT_SEGMENTS or sum(segment.length for segment in kept) > _KEPT_SAMPLES:
            self._old_waveforms += dict.fromkeys(name for pair in self._waveforms.values() for name in pair)
            self._waveforms.clear()
        if not self._waveforms or steps + sum(map(len, self._subsequences.keys() | shots.keys())) > self._max_steps:
            self._old_sequences += self._subsequences.values()
            self._subsequences.clear()
        yield from self._delete_block()
        yield from (f'SLIS:SEQ:DEL "{name}"' for name in self._old_sequences)
        yield from (f'WLIS:WAV:DEL "{name}"' for name in self._old_waveforms)
        self._old_sequences, self._old_waveforms = [], []

    def _delete_block(self) -> Iterator[str]:
        if self._has_block:
            yield f'SLIS:SEQ:DEL "{BLOCK}"'
        self._has_block = False

    def _upload(self, segment: Segment) -> Iterator[bytes]:
        samples = self.renderer.render(segment, self.modulation)
        i_name = f"rydlab_i{len(self._waveforms)}"
        q_name = i_name if segment.is_silent else f"rydlab_q{len(self._waveforms)}"
        yield from _waveform(i_name, samples.i, samples.gate, samples.prepare)
        if q_name != i_name:
            yield from _waveform(q_name, samples.q, samples.ramp, samples.trigger)
        self._waveforms[segment] = (i_name, q_name)

    def _define(self, shot: Shot) -> Iterator[str]:
        name = self._subsequences[shot] = f"rydlab_s{len(self._subsequences)}"
        yield f'SLIS:SEQ:NEW "{name}",{len(shot)},2'
        for step, (segment, repeats) in enumerate(shot, 1):
            for track, waveform in enumerate(self._waveforms[segment], 1):
                yield f'SLIS:SEQ:STEP{step}:TASS{track}:WAV "{name}","{waveform}"'
            if repeats > 1:
                yield f'SLIS:SEQ:STEP{step}:RCO "{name}",{repeats}'

    def _block(self, steps: list[Step]) -> Iterator[str]:
        yield from self._delete_block()
        self._has_block = True
        yield f'SLIS:SEQ:NEW "{BLOCK}",{len(steps)},2'
        for step, (shot, repeats, waits) in enumerate(steps, 1):
            yield f'SLIS:SEQ:STEP{step}:TASS:SEQ "{BLOCK}","{self._subsequences[shot]}"'
            if repeats > 1:
                yield f'SLIS:SEQ:STEP{step}:RCO "{BLOCK}",{repeats}'
            if waits:
                yield f'SLIS:SEQ:STEP{step}:WINP "{BLOCK}",ATR'
        yield f'SLIS:SEQ:STEP{len(steps)}:GOTO "{BLOCK}",END'


def _waveform(
    name: str, values: NDArray[np.float64], marker_1: NDArray[np.bool_], marker_2: NDArray[np.bool_]
) -> Iterator[bytes]:
    markers = marker_1.astype(np.uint8) << 7 | marker_2.astype(np.uint8) << 6
    yield f'WLIS:WAV:NEW "{name}",{len(values)}'.encode()
    for header, data in (("DATA", np.clip(values, -1, 1).astype("<f4").tobytes()), ("MARK:DATA", markers.tobytes())):
        yield f'WLIS:WAV:{header} "{name}",#{len(str(len(data)))}{len(data)}'.encode() + data


def _asked(ask: Callable[[str], str], queries: Iterable[str]) -> list[str]:
    """The answers, which are names in quotes."""
    replies = ";".join(ask(message.decode()) for message in _joined(queries, _QUERIES_PER_MESSAGE))
    return [name.replace('""', '"') for name in re.findall(r'"((?:[^"]|"")*)"', replies)]


def _joined(commands: Iterable[str], most: int = _COMMANDS_PER_MESSAGE) -> Iterator[bytes]:
    remaining = iter(commands)
    while batch := list(islice(remaining, most)):
        yield ";:".join(batch).encode()
