"""Turns any pulse table into numbered steps, and into one script of them for each point, which `scripts` follows.

Time is cut at every pulse's edges. Between two cuts the atoms see a tone (a field of constant strength and frequency,
or silence) or a burst. Each step is solved in the frame in which its first pulse has no phase, and starts by turning
the state into that frame. So steps that differ only in phase, or in when they come, share their work.
"""

import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rydlab_sequences import PulseShape, PulseTable

from .arrays import Complex, Index, Real, groups, numbered, unique_rows
from .bursts import Bursts, is_even
from .cache import Cache
from .drive import play
from .generators import Generator
from .holds import hold_tones
from .walks import ANGLE_STEP_RAD, ANGLE_STEPS, FIELD_STEP_MHZ

# Times that round to the same tick are the same.
_TICKS_PER_US = 1e11
# Scripts of more bursts than these have their time steps halved once, and twice. Each halving gains a factor of 256.
_MANY_BURSTS = np.array([8, 2048])


@dataclass(frozen=True, eq=False)
class _Stretches:
    """The spans between neighbouring edges in each row, in ticks."""

    starts: Real
    lengths: Real
    """(rows, stretches)"""
    slots: Index
    """(rows, stretches, depth): the pulses that are on, then -1."""
    pulse_starts: Real
    pulse_lengths: Real
    """(rows, slots)"""

    @classmethod
    def of(cls, table: PulseTable) -> "_Stretches":
        durations_us = np.array([*(shape.duration_us for shape in table.shapes), 0.0])
        read = np.rint(table.read_us[:, None] * _TICKS_PER_US)
        # An empty slot has no length and comes last. The one added here keeps the arrays from being empty.
        shapes = _with_empty_slot(table.shape_index, -1)
        starts = np.where(shapes >= 0, np.rint(_with_empty_slot(table.start_us, 0) * _TICKS_PER_US), read)
        lengths = np.rint(durations_us[shapes] * _TICKS_PER_US)
        edges = np.stack([starts, starts + lengths], axis=2).reshape(table.rows, -1)
        order = edges.argsort(axis=1, kind="stable")
        cuts = np.pad(np.minimum(np.take_along_axis(edges, order, axis=1), read), ((0, 0), (1, 0)))
        spans = np.diff(cuts, axis=1)

        # A pulse is on in the stretches between the places of its two edges.
        places = order.argsort(axis=1).reshape(-1, 2)
        counts = places[:, 1] - places[:, 0]
        pulse = np.arange(len(counts)).repeat(counts)
        row, slot = np.divmod(pulse, shapes.shape[1])
        stretch = np.arange(len(pulse)) + (places[:, 0] + 1 - counts.cumsum() + counts)[pulse]
        is_on = (spans[row, stretch] > 0) & (shapes[row, slot] >= 0)
        flat, slot = (row * spans.shape[1] + stretch)[is_on], slot[is_on]
        by_stretch = flat.argsort(kind="stable")
        flat, slot = flat[by_stretch], slot[by_stretch]
        layer = np.arange(len(flat)) - flat.searchsorted(flat)
        slots = np.full((spans.size, layer.max(initial=0) + 1), -1)
        slots[flat, layer] = slot
        is_used = spans.any(axis=0) | (np.arange(spans.shape[1]) == 0)
        slots = slots.reshape(*spans.shape, -1)
        return cls(cuts[:, :-1][:, is_used], spans[:, is_used], slots[:, is_used], starts, lengths)


def _with_empty_slot(values: NDArray, filler: float) -> NDArray:
    return np.concatenate([values, np.full((*values.shape[:-1], 1), filler, dtype=values.dtype)], axis=-1)


class Steps:
    """The distinct steps of a table. `scripts` is (rows × sets, turns); step 0 does nothing."""

    def __init__(self, table: PulseTable) -> None:
        stretches = _Stretches.of(table)
        rows, turns, depth = stretches.slots.shape
        row, slots = np.arange(rows)[:, None, None], stretches.slots
        is_on = slots >= 0
        shapes = _with_empty_slot(table.shape_index, -1)[row, slots]
        offsets_mhz = _with_empty_slot(table.offset_mhz, 0)[row, slots]
        is_flat = np.array([*(shape.kind == "square" and not shape.chirp_mhz for shape in table.shapes), True])
        is_tone = (is_flat[shapes] & ((offsets_mhz == offsets_mhz[..., :1]) | ~is_on)).all(axis=2)
        # (rows, turns, depth, sets)
        rabi_mhz, phases_rad = (_with_empty_slot(each, 0)[row, :, slots] for each in (table.rabi_mhz, table.phases_rad))

        fields_mhz = rabi_mhz
        if depth > 1:
            beats = (offsets_mhz - offsets_mhz[..., :1]) * stretches.starts[..., None] / _TICKS_PER_US % 1
            fields_mhz = rabi_mhz * np.exp(1j * (phases_rad - phases_rad[:, :, :1] - 2 * np.pi * beats[..., None]))
            fields_mhz[is_tone, 0] = fields_mhz[is_tone].sum(axis=1)
            fields_mhz[is_tone, 1:] = 0
        fields_mhz = np.round(fields_mhz / FIELD_STEP_MHZ) * FIELD_STEP_MHZ
        turned = _turns(stretches, is_tone, offsets_mhz[..., 0], phases_rad[:, :, 0])

        # What all phase sets of a stretch have in common. A tone is known by its length and frequency alone.
        is_shaped = is_on & ~is_tone[..., None]
        shapes = np.where(is_shaped, shapes, -1).reshape(-1, depth)
        leads = ((stretches.starts[..., None] - stretches.pulse_starts[row, slots]) * is_shaped).reshape(-1, depth)
        is_whole = ((stretches.pulse_lengths[row, slots] == stretches.lengths[..., None]) | ~is_shaped).all(axis=2)
        halvings = (_MANY_BURSTS.searchsorted((~is_tone).sum(axis=1))[:, None] * ~is_tone).ravel()
        lengths, offsets_mhz = stretches.lengths.ravel(), offsets_mhz.reshape(-1, depth)
        _, timing = numbered([lengths, halvings, *shapes.T, *leads.T, *offsets_mhz.T])

        fields_mhz = fields_mhz.swapaxes(2, 3).reshape(-1, depth)
        parts = [*fields_mhz.real.T, *(fields_mhz.imag.T if depth > 1 else ())]
        examples, steps = numbered([timing.repeat(table.sets), turned.ravel(), *parts])
        steps = (steps + 1) * (lengths > 0).repeat(table.sets)
        self.scripts = steps.reshape(rows, turns, table.sets).swapaxes(1, 2).reshape(-1, turns)

        examples = np.append(0, examples)
        at = examples // table.sets
        self._turns_rad = turned.ravel()[examples] * ANGLE_STEP_RAD
        self._fields_mhz: Complex = fields_mhz[examples]
        self.lengths_us, self._leads_us = lengths[at] / _TICKS_PER_US, leads[at] / _TICKS_PER_US
        self._offsets_mhz = offsets_mhz[at]
        # Steps of one family can be played side by side.
        is_plain = is_whole.ravel()[at] & ~self._offsets_mhz.any(axis=1)
        self._families, self._family_of = unique_rows(np.column_stack([is_plain, halvings[at], shapes[at]]))
        self._family_of[self._families[self._family_of, 2] < 0] = -1
        self._family_of[0], self._turns_rad[0], self.lengths_us[0] = -2, 0, 0
        self._shapes = table.shapes

    def kinds(self) -> Index:
        """Equal for tones that differ only in their length."""
        own = np.where(self._family_of == -1, -1, np.arange(len(self._family_of)))
        fields_mhz = self._fields_mhz[:, 0]
        return numbered([own, self._turns_rad, fields_mhz.real, fields_mhz.imag, self._offsets_mhz[:, 0]])[1]

    def advance(
        self,
        generator: Generator,
        cache: Cache,
        starts: Real,
        origins: Index,
        steps: Index,
        backward: bool,
        spans_us: Real | None = None,
    ) -> Real:
        """Item i of the result is `starts[:, origins[i]]` after `steps[i]`; both are (members, items, width, size).

        With `spans_us`, (items, 2), only from and to these times within each step.
        """
        if spans_us is not None:
            return self._parts(steps, spans_us).advance(
                generator, cache, starts, origins, np.arange(len(steps)), backward
            )
        turns_rad = self._turns_rad[steps, None]
        if not backward and turns_rad.any():
            examples, places = numbered([origins, turns_rad[:, 0]])
            starts, origins = generator.rotate(starts.take(origins[examples], axis=1), turns_rad[examples]), places
        result = np.empty((len(starts), len(origins), *starts.shape[2:]))
        for family, chosen in groups(self._family_of[steps]):
            own = steps[chosen]
            if family == -2:
                result[:, chosen] = starts[:, origins[chosen]]
            elif family == -1:
                tones = self.lengths_us[own], self._fields_mhz[own, 0], self._offsets_mhz[own, 0]
                result[:, chosen] = hold_tones(generator, cache, starts, origins[chosen], *tones, backward)
            else:
                bursts, played = self._bursts(family, own)
                items = starts.take(origins[chosen], axis=1)
                result[:, chosen] = play(generator, cache, items, bursts, played, backward)
        return generator.rotate(result, -turns_rad) if backward else result

    def _parts(self, steps: Index, spans_us: Real) -> "Steps":
        """Whose step i is that part of `steps[i]`."""
        parts, since_us, family_of = copy.copy(self), spans_us[:, :1], self._family_of[steps]
        parts.lengths_us, parts._leads_us = spans_us[:, 1] - spans_us[:, 0], self._leads_us[steps] + since_us
        parts._turns_rad, parts._offsets_mhz = self._turns_rad[steps] * (spans_us[:, 0] == 0), self._offsets_mhz[steps]
        # The frame stands still during a burst, so its fields have turned by the time that a later part begins.
        is_burst = family_of >= 0
        turns = parts._offsets_mhz * since_us * is_burst[:, None]
        parts._fields_mhz = self._fields_mhz[steps] * np.exp(-2j * np.pi * turns)
        # Each family gets a twin that is not plain.
        parts._families = np.vstack([self._families, self._families])
        parts._families[len(self._families) :, 0] = 0
        parts._family_of = family_of + len(self._families) * (is_burst & (parts.lengths_us < self.lengths_us[steps]))
        return parts

    def _bursts(self, family: int, steps: Index) -> tuple[Bursts, Index]:
        """The distinct bursts among these steps, and which one each step plays."""
        is_plain, halvings, *numbers = self._families[family].tolist()
        shapes: tuple[PulseShape, ...] = tuple(self._shapes[number] for number in numbers if number >= 0)
        each = (self._leads_us, self._fields_mhz, self._offsets_mhz)
        leads_us, fields_mhz, offsets_mhz = (values[steps, : len(shapes)] for values in each)
        lengths_us = self.lengths_us[steps]
        at, played = numbered([lengths_us, *leads_us.T, *fields_mhz.real.T, *fields_mhz.imag.T, *offsets_mhz.T])
        if is_plain and len(shapes) == 1 and is_even(shapes[0]):
            return Bursts(shapes, np.zeros((len(at), 1)), fields_mhz[at].real, halvings=halvings), played
        centres_us = np.array([shape.duration_us / 2 for shape in shapes]) - leads_us[at]
        fields_mhz = fields_mhz[at] if fields_mhz.imag.any() else fields_mhz[at].real
        own_offsets_mhz = None if is_plain else offsets_mhz[at].real
        return Bursts(shapes, centres_us, fields_mhz, own_offsets_mhz, lengths_us[at], halvings), played


def _turns(stretches: _Stretches, is_tone: NDArray[np.bool_], offsets_mhz: Real, phases_rad: Real) -> Real:
    """(rows, stretches, sets): by how many angle steps the frame of the pulse before leads each stretch's own.

    A frame starts at its pulse's phase φ − 2π·offset·t. It keeps turning during a tone, and stands still in a burst.
    """
    is_lit = stretches.slots[..., 0] >= 0
    latest = np.maximum.accumulate(np.where(is_lit, np.arange(is_lit.shape[1]), -1), axis=1)
    before = np.pad(latest[:, :-1], ((0, 0), (1, 0)), constant_values=-1)
    row = np.arange(len(before))[:, None]
    standing = stretches.starts - (stretches.starts + stretches.lengths * is_tone)[row, before]
    earlier_mhz = offsets_mhz[row, before]
    cycles = ((offsets_mhz - earlier_mhz) * stretches.starts + earlier_mhz * standing) / _TICKS_PER_US % 1
    angles_rad = phases_rad[row, before] - phases_rad + 2 * np.pi * cycles[..., None]
    # The prepared state is the same in every frame, and so is a silence.
    return np.rint(angles_rad / ANGLE_STEP_RAD) % ANGLE_STEPS * (is_lit & (before >= 0))[..., None]
