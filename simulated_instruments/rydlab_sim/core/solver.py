"""Exact count distributions for pulse trains."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from rydlab_drivers.sample import Scene
from rydlab_sequences import InputError, PulseShape, PulseTrains

from .arrays import Complex, Index, Real, chunks, unique_rows
from .cache import Cache
from .cuts import BLOCK_BYTES, Cut
from .distribution import Distribution
from .drive import pulse_propagators
from .ensemble import Ensemble
from .generators import DENSE_SIZE, DenseGenerator
from .limits import check_size
from .system import outcomes
from .threads import blas_threads_for

_TABLE_BYTES = 2**27
# Rows that were not asked for are nearly free, and the next call will probably want them.
_TABLE_ENTRIES_PER_ROW = 128

_Delays = tuple[float, ...]
_Products = Callable[[Real, Real], Iterator[tuple[slice, slice, Real]]]


@dataclass(eq=False)
class _Table:
    """The results for every pairing of the early and the late delays met so far."""

    values: Real
    """(early, late, readouts, sets)"""
    early: dict[_Delays, int] = field(default_factory=dict)
    late: dict[_Delays, int] = field(default_factory=dict)

    def entries_with(self, early: list[_Delays], late: list[_Delays]) -> int:
        return len(self.early.keys() | early) * len(self.late.keys() | late)

    def extended(self, early: list[_Delays], late: list[_Delays], products: _Products) -> "_Table":
        early, late = list(dict.fromkeys([*self.early, *early])), list(dict.fromkeys([*self.late, *late]))
        old_early, old_late = self.values.shape[:2]
        if (len(early), len(late)) == (old_early, old_late):
            return self
        early_us, late_us = np.array(early), np.array(late)
        values = np.zeros((len(early), len(late), *self.values.shape[2:]))
        values[:old_early, :old_late] = self.values
        for rows, columns in ((np.s_[:], np.s_[old_late:]), (np.s_[old_early:], np.s_[:old_late])):
            if (new := values[rows, columns]).size:
                for early_part, late_part, block in products(early_us[rows], late_us[columns]):
                    new[early_part, late_part] += block
        return _Table(values, *({delays: at for at, delays in enumerate(side)} for side in (early, late)))


class Solver:
    """Solves one scene for trains of one pulse shape. It remembers its work, so keep it for related trains.

    One instance serves one thread at a time.
    """

    def __init__(self, scene: Scene, shape: PulseShape) -> None:
        self._scene, self._shape = scene, shape
        self._ensemble = Ensemble(scene)
        self._tables = Cache(2 * _TABLE_BYTES)
        self._outcomes = outcomes(scene)

    def distribution(self, trains: PulseTrains) -> Distribution:
        """Probabilities are shaped (rows, sets, outcomes)."""
        probabilities = self._expectations(trains, np.eye(len(self._outcomes[0])))
        return Distribution(*self._outcomes, probabilities.clip(0.0, 1.0, out=probabilities).transpose(1, 2, 0))

    def means(self, trains: PulseTrains) -> Real:
        """(rows, sets): the mean p count. Cheaper still than `moments`."""
        means = self._expectations(trains, self._outcomes[0][None].astype(float))[0]
        return means.clip(0.0, np.inf, out=means)

    def moments(self, trains: PulseTrains) -> Real:
        """(2, rows, sets): the mean and the variance of the p count. Cheaper than the whole distribution."""
        moments = self._expectations(trains, self._outcomes[0] ** np.array([[1.0], [2.0]]))
        for part in chunks(trains.rows, BLOCK_BYTES // (8 * trains.sets + 1)):
            moments[1, part] -= moments[0, part] ** 2
        return moments.clip(0.0, np.inf, out=moments)

    def _expectations(self, trains: PulseTrains, readout: Real) -> Real:
        """(readouts, rows, sets), where each row of `readout` weighs the outcomes."""
        if trains.shape != self._shape:
            raise InputError(f"this solver is for pulses of {self._shape}, not {trains.shape}")
        check_size(self._scene, trains)
        delays_us, fields_mhz = trains.delays_us, trains.fields_mhz
        result = np.empty((len(readout), trains.rows, trains.sets)).swapaxes(0, 1)
        links = (delays_us > 0).view(np.int8) + (delays_us >= self._shape.duration_us * (1 - 1e-12))
        patterns, pattern_of_row = unique_rows(links)
        cuts = [self._cut(fields_mhz, pattern, readout) for pattern in patterns.tolist() if trains.sets]
        amplitudes_mhz = [amplitude for cut in cuts for amplitude in cut.lone_amplitudes_mhz]
        with blas_threads_for(self._ensemble.state_size):
            for number, cut in enumerate(cuts):
                rows = (pattern_of_row == number).nonzero()[0]
                self._fill(result, rows, delays_us, cut, partial(self._products, cut, amplitudes_mhz))
        return result.swapaxes(0, 1)

    def _cut(self, fields_mhz: Complex, links: list[int], readout: Real) -> Cut:
        key = (fields_mhz.tobytes(), tuple(links), readout.tobytes())
        cut = self._tables.get(key) or Cut(self._shape, fields_mhz, links, readout)
        self._tables.put(key, cut, 16 * fields_mhz.nbytes)
        return cut

    def _products(
        self, cut: Cut, amplitudes_mhz: list[float], early_us: Real, late_us: Real
    ) -> Iterator[tuple[slice, slice, Real]]:
        cache, members = self._ensemble.cache, self._ensemble.members
        for generator in self._ensemble:
            if isinstance(generator, DenseGenerator):
                pulse_propagators(generator, cache, self._shape, amplitudes_mhz)
            for early, late, block in cut.products(generator, cache, self._outcomes, early_us, late_us):
                yield early, late, block / members if members > 1 else block

    def _fill(self, result: Real, rows: Index, delays_us: Real, cut: Cut, products: _Products) -> None:
        chosen_us = delays_us.take(rows, axis=0)
        early_us, early_of_row = unique_rows(chosen_us[:, cut.early_columns])
        late_us, late_of_row = unique_rows(chosen_us[:, cut.late_columns])
        pairings = len(early_us) * len(late_us)
        is_cheap = self._ensemble.members == 1 and self._ensemble.state_size <= DENSE_SIZE
        if is_cheap and pairings == len(rows) and result.nbytes > 2 * BLOCK_BYTES:
            row_of_pair = np.full((len(early_us), len(late_us)), -1)
            row_of_pair[early_of_row, late_of_row] = rows
            if row_of_pair.min() >= 0:
                # A whole grid: the answer is as good as a table, and a second copy would cost more than the product.
                for early_part, late_part, block in products(early_us, late_us):
                    result[row_of_pair[early_part, late_part]] = block
                return

        most = max(_TABLE_BYTES // result[0].nbytes, 1)
        most_new = min(_TABLE_ENTRIES_PER_ROW * len(rows), most)
        if pairings > most_new:
            longer = early_of_row if len(early_us) >= len(late_us) else late_of_row
            is_first_half = longer <= longer.max() // 2
            for half in (rows[is_first_half], rows[~is_first_half]):
                self._fill(result, half, delays_us, cut, products)
            return

        early, late = (list(map(tuple, side.tolist())) for side in (early_us, late_us))
        table = self._tables.get(cut)
        if table is None or table.entries_with(early, late) > min(table.entries_with([], []) + most_new, most):
            table = _Table(np.empty((0, 0, *result.shape[1:])))
        table = table.extended(early, late, products)
        self._tables.put(cut, table, table.values.nbytes + 256 * (len(table.early) + len(table.late)))
        entry_of_row = len(table.late) * np.array([table.early[delays] for delays in early])[early_of_row]
        entry_of_row += np.array([table.late[delays] for delays in late])[late_of_row]
        entries = table.values.reshape(-1, *result.shape[1:])
        for part in chunks(len(rows), BLOCK_BYTES // result[0].nbytes):
            result[rows[part]] = entries.take(entry_of_row[part], axis=0)
