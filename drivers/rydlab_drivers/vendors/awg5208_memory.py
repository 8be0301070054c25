"""The commands that put a block into an AWG5208, given what earlier blocks left there."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers.errors import LimitError
from rydlab_drivers.roles import Playback
from rydlab_sequences.iq import USUAL_STEPS_PER_SHOT, Modulation, Renderer, Segment, Shot

BLOCK = "rydlab_block"
# A point is two steps, its shot and its pause, and the pause holds one more.
# Steps of subsequences are assumed to count towards the limit too.
_STEPS_AROUND_A_SHOT = 3
STEPS_PER_POINT = _STEPS_AROUND_A_SHOT + USUAL_STEPS_PER_SHOT
MOST_SAMPLES = 500_000_000
"""In the segments of one block. Each is two waveforms, so this is half of a channel's memory."""

_KEPT_SEGMENTS = 6000
_KEPT_SAMPLES = 100_000_000
_COMMANDS_PER_MESSAGE = 50


def steps_per_shot(max_steps: int, points: int) -> int:
    """The fewer points a block has, the more of their silences can be repeats."""
    return max_steps // points - _STEPS_AROUND_A_SHOT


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

    def __init__(self, name: str, renderer: Renderer, modulation: Modulation, max_steps: int) -> None:
        self.renderer, self.modulation = renderer, modulation
        self._name, self._max_steps = name, max_steps
        self._waveforms: dict[Segment, tuple[str, str]] = {}
        self._subsequences: dict[Shot, str] = {}

    def messages(self, playback: Playback) -> Iterator[bytes]:
        """If any of these fails to arrive, this object no longer describes the instrument and must be dropped."""
        pulses = playback.pulses
        periods_us = playback.timing.periods_us(pulses.durations_us)
        shots = self.renderer.shots(pulses, periods_us, steps_per_shot(self._max_steps, pulses.points))
        pause = [(self.renderer.pause(playback.gap_us), 1)] if playback.gap_us else []
        steps = [step for shot in shots for step in [(shot, playback.shots + playback.extra_triggers), *pause]]
        needed = dict.fromkeys(shot for shot, _ in steps)
        segments = dict.fromkeys(segment for shot in needed for segment, _ in shot)
        require_room(self._name, sum(segment.length for segment in segments), pulses.points)

        yield from self._make_room(segments, needed, len(steps))
        for segment in segments:
            if segment not in self._waveforms:
                yield from self._upload(segment)
        for shot in needed:
            if shot not in self._subsequences:
                yield from _joined(self._define(shot))
        yield from _joined(self._block(steps))

    def _make_room(self, segments: dict[Segment, None], shots: dict[Shot, None], steps: int) -> Iterator[bytes]:
        kept = self._waveforms.keys() | segments.keys()
        if len(kept) > _KEPT_SEGMENTS or sum(segment.length for segment in kept) > _KEPT_SAMPLES:
            self._waveforms.clear()
        if not self._waveforms or steps + sum(map(len, self._subsequences.keys() | shots.keys())) > self._max_steps:
            self._subsequences.clear()
        yield f'SLIS:SEQ:DEL "{BLOCK}"'.encode() if self._subsequences else b"SLIS:SEQ:DEL ALL"
        if not self._waveforms:
            yield b"WLIS:WAV:DEL ALL"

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

    def _block(self, steps: list[tuple[Shot, int]]) -> Iterator[str]:
        yield f'SLIS:SEQ:NEW "{BLOCK}",{len(steps)},2'
        for step, (shot, repeats) in enumerate(steps, 1):
            yield f'SLIS:SEQ:STEP{step}:TASS:SEQ "{BLOCK}","{self._subsequences[shot]}"'
            if repeats > 1:
                yield f'SLIS:SEQ:STEP{step}:RCO "{BLOCK}",{repeats}'
        yield f'SLIS:SEQ:STEP{len(steps)}:GOTO "{BLOCK}",END'


def _waveform(
    name: str, values: NDArray[np.float64], marker_1: NDArray[np.bool_], marker_2: NDArray[np.bool_]
) -> Iterator[bytes]:
    markers = marker_1.astype(np.uint8) << 7 | marker_2.astype(np.uint8) << 6
    yield f'WLIS:WAV:NEW "{name}",{len(values)}'.encode()
    for header, data in (("DATA", np.clip(values, -1, 1).astype("<f4").tobytes()), ("MARK:DATA", markers.tobytes())):
        yield f'WLIS:WAV:{header} "{name}",#{len(str(len(data)))}{len(data)}'.encode() + data


def _joined(commands: Iterable[str]) -> Iterator[bytes]:
    remaining = iter(commands)
    while batch := list(islice(remaining, _COMMANDS_PER_MESSAGE)):
        yield ";:".join(batch).encode()
