"""What the AWG's two wired channels play, as stretches that repeat, and the shots that their markers frame."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .awg_assets import FOREVER, Waveform
from .scpi_values import ScpiError

# (channel, marker)
GATE, PREPARE, RAMP, TRIGGER = (1, 1), (1, 2), (2, 1), (2, 2)

_MOST_EDGES = 100_000
_LONGEST_SHOT = 50_000_000


class Piece(NamedTuple):
    """Equally long waveforms on channels 1 and 2."""

    one: Waveform
    two: Waveform
    repeats: int


class Passage(NamedTuple):
    pieces: tuple[Piece, ...]
    repeats: int
    idle_ns: float = 0.0
    """The wait for a trigger that precedes it."""
    has_atoms: bool = True


class Channel(NamedTuple):
    is_on: bool
    volts_at_full_scale: float
    offset_v: float
    marker_levels_v: tuple[tuple[float, float], ...]
    """(low, high) of markers 1 and 2; both are zero for a marker that the resolution leaves no bit for."""

    def volts(self, values: NDArray[np.float32]) -> NDArray[np.float64]:
        return self.is_on * (np.clip(values, -1, 1).astype(float) * self.volts_at_full_scale + self.offset_v)


@dataclass(frozen=True)
class Outputs:
    sample_rate_hz: float
    channels: tuple[Channel, Channel]

    def switches(self, wire: tuple[int, int], threshold_v: float) -> bool:
        """Whether this marker's two levels lie on either side of the threshold."""
        channel = self.channels[wire[0] - 1]
        low, high = channel.marker_levels_v[wire[1] - 1]
        return channel.is_on and low < threshold_v < high


def passages(steps: Iterable[Passage]) -> Iterator[Passage]:
    """Join the steps between loops, since one shot may span several of them."""
    joined: list[Piece] = []
    for pieces, repeats, *_ in steps:
        if repeats == 1:
            joined += pieces
        elif len(pieces) == 1 and not pieces[0].one.markers.any() and not pieces[0].two.markers.any():
            joined.append(pieces[0]._replace(repeats=pieces[0].repeats * repeats))
        else:
            if joined:
                yield Passage(tuple(joined), 1)
            joined = []
            yield Passage(pieces, repeats)
    if joined:
        yield Passage(tuple(joined), 1)


def endless(cycle: list[Passage]) -> Passage:
    """Steps that jump back to their start, as one loop."""
    pieces: list[Piece] = []
    for passage in cycle:
        if len(passage.pieces) == 1:
            pieces.append(passage.pieces[0]._replace(repeats=passage.pieces[0].repeats * passage.repeats))
        elif len(pieces) + len(passage.pieces) * passage.repeats > _MOST_EDGES:
            raise ScpiError(-300, "the emulator cannot follow an endless loop this long")
        else:
            pieces += passage.pieces * passage.repeats
    return Passage(tuple(pieces), FOREVER)


def length(pieces: tuple[Piece, ...]) -> int:
    return sum(len(piece.one.values) * piece.repeats for piece in pieces)


def edges(pieces: tuple[Piece, ...], wire: tuple[int, int], *, rising: bool) -> list[int]:
    """In samples from the start of one play, which is taken to follow another."""
    channel, marker = wire[0] - 1, wire[1] - 1
    found: list[int] = []
    now, level = 0, pieces[-1][:2][channel].edges[marker].last
    for piece in pieces:
        first, last, rises, falls = piece[:2][channel].edges[marker]
        size, within = len(piece.one.values), rises if rising else falls
        if level != first == rising:
            found.append(now)
        if rises or falls:
            if len(found) + piece.repeats * len(rises + falls) > _MOST_EDGES:
                raise ScpiError(-300, "the emulator cannot follow this many marker edges within one loop")
            found += [now + at for at in within]
            again = [0] * (last != first == rising) + within
            found += [now + play * size + at for play in range(1, piece.repeats) for at in again]
        now, level = now + size * piece.repeats, last
    return found


def shots(pieces: tuple[Piece, ...]) -> list[tuple[int, int]]:
    """From the end of each preparation to the ramp that ionises its atoms."""
    events = [(at, False) for at in edges(pieces, PREPARE, rising=False)]
    events += [(at, True) for at in edges(pieces, RAMP, rising=True)]
    events.sort()
    return [(start, end) for (start, was_ramp), (end, is_ramp) in pairwise(events) if is_ramp > was_ramp]


def cut(
    pieces: tuple[Piece, ...],
    start: int,
    end: int,
    field: Callable[[Waveform, Waveform], NDArray[np.complex128] | None],
) -> NDArray[np.complex128]:
    """The field between two samples, given that of each pair of waveforms; None stands for none."""
    if end - start > _LONGEST_SHOT:
        raise ScpiError(-300, f"the emulator cannot follow a shot of more than {_LONGEST_SHOT} samples")
    result = np.zeros(max(end - start, 1), dtype=complex)
    now = 0
    for one, two, repeats in pieces:
        size = len(one.values)
        low, high = max(start, now), min(end, now + size * repeats)
        if low < high and (values := field(one, two)) is not None:
            played = slice(low - now, high - now) if repeats == 1 else np.arange(low - now, high - now) % size
            result[low - start : high - start] = values[played]
        now += size * repeats
    return result
