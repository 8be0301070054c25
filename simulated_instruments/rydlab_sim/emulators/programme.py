"""From the assets assigned to an AWG's channels to the steps that its two wired channels play together."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .awg_assets import FOREVER, Waveform
from .awg_lists import AwgLists
from .replay import Passage, Piece
from .scpi_values import ScpiError


class Assignment(NamedTuple):
    name: str
    track: int | None = None
    """None for a waveform, which loops for ever."""


class Instruction(NamedTuple):
    passage: Passage
    wait: str
    following: int
    """The next step, counted from 1; 0 is the end."""


class _Timing(NamedTuple):
    parts: tuple[tuple[int, int], ...]
    """The length and repeats of each waveform."""
    repeats: int
    wait: str
    following: int


def compile_programme(lists: AwgLists, assigned: Mapping[int, Assignment]) -> list[Instruction]:
    channels = [channel for channel in (1, 2) if channel in assigned] or list(assigned)[:1]
    tracks = {channel: _track(lists, assigned[channel]) for channel in channels}
    timings = tracks[channels[0]][0]
    if timings != tracks[channels[-1]][0]:
        raise ScpiError(-221, "the emulator needs sequences with the same steps on channels 1 and 2")
    ones, twos = (
        tracks[channel][1] if channel in tracks else [[_silence(size) for size, _ in step.parts] for step in timings]
        for channel in (1, 2)
    )
    programme = []
    for step, one, two in zip(timings, ones, twos, strict=True):
        pieces = tuple(map(Piece, one, two, [repeats for _, repeats in step.parts]))
        programme.append(Instruction(Passage(pieces, step.repeats), step.wait, step.following))
    return programme


def _track(lists: AwgLists, assignment: Assignment) -> tuple[list[_Timing], list[list[Waveform]]]:
    name, track = assignment
    if track is None:
        waveform = lists.waveform(name)
        return [_Timing(((len(waveform.values), 1),), FOREVER, "OFF", 0)], [[waveform]]
    steps = lists.sequence(name).steps
    timings, waveforms = [], []
    for number, step in enumerate(steps, 1):
        inner = lists.sequence(step.subsequence).steps if step.subsequence else [step]
        if not all(track in part.waveforms for part in inner):
            raise ScpiError(-221, f"step {number} of {name} is empty, or nests subsequences")
        played = [lists.waveform(part.waveforms[track]) for part in inner]
        repeats = [part.repeats for part in inner] if step.subsequence else [1]
        jumps = {"NEXT": number + 1, "FIRS": 1, "LAST": len(steps), "END": 0}
        following = step.goto if isinstance(step.goto, int) else jumps[step.goto]
        parts = tuple(zip([len(waveform.values) for waveform in played], repeats, strict=True))
        timings.append(_Timing(parts, step.repeats, step.wait, following if 0 < following <= len(steps) else 0))
        waveforms.append(played)
    return timings, waveforms


@lru_cache(maxsize=64)
def _silence(size: int) -> Waveform:
    return Waveform(np.zeros(size, np.float32), np.zeros(size, np.uint8))
