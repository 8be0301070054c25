"""Exact count distributions for pulse trains.

Each train is cut in two. States run forward to the cut and depend only on the delays before it; observables run
backward and depend only on those after it. A grid is then one matrix product of the two.
"""

from dataclasses import dataclass, field

import numpy as np

from rydlab_sequences import InputError, PulseShape, PulseTrains

from .arrays import Complex, Index, Real, chunks, unique_rows
from .cache import Cache
from .ensemble import Ensemble
from .generators import Generator
from .limits import check_size
from .scene import Distribution, Scene
from .system import outcomes
from .threads import blas_threads_for
from .walks import APART, TOGETHER, Walk

_TABLE_BYTES = 2**27
_VECTOR_BYTES = 5 * 2**26
_PRODUCT_BYTES = 2**26
# Rows that were not asked for are nearly free, and the next call will probably want them.
_TABLE_ENTRIES_PER_ROW = 128


@dataclass(eq=False)
class _Table:
    """The results for every pairing of the early and the late delays met so far."""

    values: Real
    """(late, outcomes, early, sets)"""
    early: dict[tuple[float, ...], int] = field(default_factory=dict)
    late: dict[tuple[float, ...], int] = field(default_factory=dict)


class _Cut:
    """Where trains with these links between their pulses are cut, and the walks to there."""

    def __init__(self, shape: PulseShape, fields_mhz: Complex, links: list[int]) -> None:
        self.key = (fields_mhz.tobytes(), tuple(links))
        pulses = len(links) + 1
        silences = [at for at, link in enumerate(links) if link == APART]
        before = silences[len(silences) // 2] + 1 if silences else pulses
        # The side with fewer pulses takes the silence at the cut. Then trains with a zero delay reuse the others' work.
        early_links = before if 2 * before <= pulses else before - 1
        self.early_columns = [at for at in range(early_links) if links[at] != TOGETHER]
        self.late_columns = [at for at in reversed(range(early_links, len(links))) if links[at] != TOGETHER]
        self.forward = Walk(shape, fields_mhz[:, :before], links[:early_links], backward=False)
        self.backward = Walk(shape, fields_mhz[:, before:][:, ::-1], links[early_links:][::-1], backward=True)


class Solver:
    """Solves one scene for trains of one pulse shape. It remembers its work, so keep it for related trains.

    One instance serves one thread at a time.
    """

    def __init__(self, scene: Scene, shape: PulseShape) -> None:
        self._scene, self._shape = scene, shape
        self._ensemble = Ensemble(scene)
        self._cache = self._ensemble.cache
        self._tables = Cache(2 * _TABLE_BYTES)
        self._outcomes = outcomes(scene)

    def distribution(self, trains: PulseTrains) -> Distribution:
        """Probabilities are shaped (rows, sets, outcomes)."""
        if trains.shape != self._shape:
            raise InputError(f"this solver is for pulses of {self._shape}, not {trains.shape}")
        check_size(self._scene, trains)
        delays_us, fields_mhz = trains.delays_us, trains.fields_mhz
        result = np.empty((trains.rows, len(self._outcomes[0]), trains.sets))
        links = (delays_us > 0).astype(np.int8) + (delays_us >= self._shape.duration_us * (1 - 1e-12))
        patterns, pattern_of_row = unique_rows(links)
        with blas_threads_for(self._ensemble.state_size):
            for number, pattern in enumerate(patterns.tolist() if trains.sets else []):
                key = ("cut", fields_mhz.tobytes(), tuple(pattern))
                cut = self._tables.get(key) or _Cut(self._shape, fields_mhz, pattern)
                self._tables.put(key, cut, 16 * fields_mhz.nbytes)
                self._fill(result, cut, delays_us, np.flatnonzero(pattern_of_row == number))
        return Distribution(*self._outcomes, np.clip(result, 0, 1, out=result).swapaxes(1, 2))

    def _fill(self, result: Real, cut: _Cut, delays_us: Real, rows: Index) -> None:
        chosen_us = delays_us.take(rows, axis=0)
        early_us, early_of_row = unique_rows(chosen_us[:, cut.early_columns])
        late_us, late_of_row = unique_rows(chosen_us[:, cut.late_columns])
        most = max(min(_TABLE_ENTRIES_PER_ROW * len(rows), _TABLE_BYTES // result[0].nbytes), 1)
        if len(early_us) * len(late_us) > most:
            longer = early_of_row if len(early_us) >= len(late_us) else late_of_row
            is_first_half = longer <= longer.max() // 2
            self._fill(result, cut, delays_us, rows[is_first_half])
            self._fill(result, cut, delays_us, rows[~is_first_half])
            return

        early, late = (list(map(tuple, side.tolist())) for side in (early_us, late_us))
        table = self._tables.get(cut.key)
        if table is not None:
            entries = len(table.early.keys() | early) * len(table.late.keys() | late)
            added = entries - len(table.early) * len(table.late)
            if added > most or entries * result[0].nbytes > _TABLE_BYTES:
                table = None
        table = self._extend(table or _Table(np.empty((0, result.shape[1], 0, result.shape[2]))), cut, early, late)
        self._tables.put(cut.key, table, table.values.nbytes + 256 * (len(table.early) + len(table.late)))
        early_at = np.array([table.early[delays] for delays in early])[early_of_row]
        late_at = np.array([table.late[delays] for delays in late])[late_of_row]
        for part in chunks(len(rows), 512):
            result[rows[part]] = table.values[late_at[part], :, early_at[part]]

    def _extend(self, old: _Table, cut: _Cut, early: list[tuple[float, ...]], late: list[tuple[float, ...]]) -> _Table:
        early, late = list(dict.fromkeys([*old.early, *early])), list(dict.fromkeys([*old.late, *late]))
        old_late, outcome_count, old_early, sets = old.values.shape
        if (len(late), len(early)) == (old_late, old_early):
            return old
        early_us, late_us = np.array(early), np.array(late)
        values = np.zeros((len(late), outcome_count, len(early), sets))
        values[:old_late, :, :old_early] = old.values
        for generator in self._ensemble:
            self._add_products(values[old_late:], generator, cut, early_us, late_us[old_late:])
            self._add_products(
                values[:old_late, :, old_early:], generator, cut, early_us[old_early:], late_us[:old_late]
            )
        return _Table(values, *({delays: at for at, delays in enumerate(side)} for side in (early, late)))

    def _add_products(self, values: Real, generator: Generator, cut: _Cut, early_us: Real, late_us: Real) -> None:
        """Add these members' share to a block of a table."""
        if not values.size:
            return
        forward, backward = cut.forward, cut.backward
        _, outcome_count, _, sets = values.shape
        numbers = generator.members * generator.size
        late_classes = backward.classes.max() + 1
        turns_rad = forward.frames_rad - backward.frames_rad
        projectors = generator.projectors(*self._outcomes)
        for late in chunks(len(late_us), _VECTOR_BYTES // (8 * numbers * outcome_count * late_classes)):
            observables = backward.vectors(generator, self._cache, projectors, late_us[late]).transpose(2, 1, 3, 0, 4)
            observables = observables.reshape(late_classes, -1, numbers)
            for early in chunks(len(early_us), _VECTOR_BYTES // (16 * numbers * (forward.classes.max() + 1))):
                states = forward.vectors(generator, self._cache, generator.prepared(), early_us[early])
                states = states[:, :, :, 0].transpose(1, 2, 0, 3) / self._ensemble.members
                for part in chunks(len(states), _PRODUCT_BYTES // (8 * numbers * sets)):
                    block = values[late, :, early][:, :, part]
                    for number, matrix in enumerate(observables):
                        own = np.flatnonzero(backward.classes == number) if late_classes > 1 else slice(None)
                        turned = generator.rotate(states[part].take(forward.classes[own], axis=1), turns_rad[own, None])
                        block[..., own] += (matrix @ turned.reshape(-1, numbers).T).reshape(*block.shape[:3], -1)
