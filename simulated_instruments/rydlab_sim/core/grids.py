"""The solver's fast route: trains of equal pulses against delays, which `cuts` solves as one matrix product.

A dry run asks for a grid in shuffled blocks, pass after pass. So results are kept in a table of all pairings of early
and late delays while that is small, and each row is paired by itself where it is not.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from rydlab_sequences import PulseTrains

from .arrays import Index, Real, chunks, digest, unique_rows
from .cache import Cache
from .cuts import BLOCK_BYTES, Cut
from .drive import pulse_propagators
from .ensemble import Ensemble
from .generators import DENSE_SIZE, DenseGenerator, Generator
from .pure_cuts import PureCut

_TABLE_BYTES = 2**27
# With no more pairings than this for each row, halves of the rows are still worth a table.
_DENSE_ENTRIES_PER_ROW = 4

_AnyCut = Cut | PureCut
_Delays = tuple[float, ...]
_Generators = Callable[[], Iterator[Generator]]
_Products = Callable[[Real, Real], Iterator[tuple[slice, slice, Real]]]


@dataclass(eq=False)
class _Table:
    """The results for every pairing of the early and the late delays met so far."""

    values: Real
    """(early, late, readouts, sets)"""
    early: dict[_Delays, int] = field(default_factory=dict)
    late: dict[_Delays, int] = field(default_factory=dict)

    def entries_with(self, early: list[_Delays], late: list[_Delays]) -> int:
        return math.prod(
            len(known) + sum(delays not in known for delays in new)
            for known, new in ((self.early, early), (self.late, late))
        )

    def extended(self, early: list[_Delays], late: list[_Delays], products: _Products) -> "_Table":
        old_early, old_late = self.values.shape[:2]
        if self.entries_with(early, late) == old_early * old_late:
            return self
        early, late = list(dict.fromkeys([*self.early, *early])), list(dict.fromkeys([*self.late, *late]))
        early_us, late_us = np.array(early), np.array(late)
        values = np.zeros((len(early), len(late), *self.values.shape[2:]))
        values[:old_early, :old_late] = self.values
        for rows, columns in ((np.s_[:], np.s_[old_late:]), (np.s_[old_early:], np.s_[:old_late])):
            if (new := values[rows, columns]).size:
                for early_part, late_part, block in products(early_us[rows], late_us[columns]):
                    new[early_part, late_part] += block
        return _Table(values, *({delays: at for at, delays in enumerate(side)} for side in (early, late)))


class Grids:
    """Solves trains for one ensemble, and remembers the results."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble = ensemble
        self._tables = Cache(2 * _TABLE_BYTES)
        self.keeps_every_answer = False

    def expectations(self, trains: PulseTrains, weights: Real) -> Real:
        """(readouts, rows, sets), where each row of `weights` weighs the atoms' configurations."""
        result = np.empty((weights.shape[0], trains.rows, trains.sets)).swapaxes(0, 1)
        delays_us = trains.delays_us
        links = (delays_us > 0).view(np.int8) + (delays_us >= trains.shape.duration_us * (1 - 1e-12))
        patterns, pattern_of_row = unique_rows(links)
        readout = digest(weights)
        cuts = [self._cut(trains, pattern, weights, readout) for pattern in patterns.tolist() if trains.sets]
        amplitudes_mhz = [amplitude for cut in cuts for amplitude in cut.lone_amplitudes_mhz]

        def generators() -> Iterator[Generator]:
            for generator in self._ensemble:
                if isinstance(generator, DenseGenerator):
                    pulse_propagators(generator, self._ensemble.cache, trains.shape, amplitudes_mhz)
                yield generator

        for number, cut in enumerate(cuts):
            self._fill(result, (pattern_of_row == number).nonzero()[0], delays_us, cut, generators)
        return result.swapaxes(0, 1)

    def _cut(self, trains: PulseTrains, links: list[int], weights: Real, readout: bytes) -> _AnyCut:
        fields_mhz, kind = trains.fields_mhz, PureCut if self._ensemble.is_pure else Cut
        key = (trains.shape, fields_mhz.tobytes(), tuple(links), readout)
        cut = self._tables.get(key) or kind(trains.shape, fields_mhz, links, weights)
        self._tables.put(key, cut, 16 * fields_mhz.nbytes + min(24 * weights.size, _TABLE_BYTES // 8))
        return cut

    def _products(
        self, cut: _AnyCut, generators: _Generators, early_us: Real, late_us: Real
    ) -> Iterator[tuple[slice, slice, Real]]:
        members = self._ensemble.members
        for generator in generators():
            for early, late, block in cut.products(generator, self._ensemble.cache, early_us, late_us):
                yield early, late, block / members if members > 1 else block

    def _fill(self, result: Real, rows: Index, delays_us: Real, cut: _AnyCut, generators: _Generators) -> None:
        products = partial(self._products, cut, generators)
        chosen_us = delays_us.take(rows, axis=0)
        early_us, early_of_row = unique_rows(chosen_us[:, cut.early_columns])
        late_us, late_of_row = unique_rows(chosen_us[:, cut.late_columns])
        pairings = len(early_us) * len(late_us)
        is_cheap = self._ensemble.members == 1 and self._ensemble.state_size <= DENSE_SIZE
        if is_cheap and pairings == len(rows) and result.nbytes > 2 * BLOCK_BYTES and not self.keeps_every_answer:
            row_of_pair = np.full((len(early_us), len(late_us)), -1)
            row_of_pair[early_of_row, late_of_row] = rows
            if row_of_pair.min() >= 0:
                # A whole grid: the answer is as good as a table, and a second copy would cost more than the product.
                for early_part, late_part, block in products(early_us, late_us):
                    result[row_of_pair[early_part, late_part]] = block
                return

        most = max(_TABLE_BYTES // result[0].nbytes, 1)
        is_dense = pairings <= _DENSE_ENTRIES_PER_ROW * len(rows)
        if is_dense and pairings > most:
            longer = early_of_row if len(early_us) >= len(late_us) else late_of_row
            is_first_half = longer <= longer.max() // 2
            for half in (rows[is_first_half], rows[~is_first_half]):
                self._fill(result, half, delays_us, cut, generators)
            return

        early, late = (list(map(tuple, side.tolist())) for side in (early_us, late_us))
        empty = _Table(np.empty((0, 0, *result.shape[1:])))
        table = self._tables.get(cut) or empty
        affordable = min(len(table.early) * len(table.late) + cut.spare_entries * len(rows), most)
        if table.entries_with(early, late) > affordable:
            if not is_dense:
                pairs = (cut.pairs(generator, self._ensemble.cache, chosen_us) for generator in generators())
                result[rows] = sum(pairs) / self._ensemble.members
                return
            table = empty
        table = table.extended(early, late, products)
        self._tables.put(cut, table, table.values.nbytes + 256 * (len(table.early) + len(table.late)))
        entry_of_row = len(table.late) * np.array([table.early[delays] for delays in early])[early_of_row]
        entry_of_row += np.array([table.late[delays] for delays in late])[late_of_row]
        entries = table.values.reshape(-1, *result.shape[1:])
        for part in chunks(len(rows), BLOCK_BYTES // result[0].nbytes):
            result[rows[part]] = entries.take(entry_of_row[part], axis=0)
