"""Exact probabilities for any table of pulses: the door to the core.

Short trains of equal pulses go to `grids`, and all other rows to `steps` and `scripts`. The choice is made for each row
from that row alone, so no result depends on what else is asked for, beyond rounding.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from rydlab_drivers.sample import Scene
from rydlab_sequences import PulseTable, PulseTrains
from rydlab_sequences.table import TIME_DECIMALS

from .arrays import Index, Real, chunks, digest, groups, numbered
from .bursts import is_even
from .cache import Cache
from .cuts import BLOCK_BYTES
from .distribution import Distribution, Patterns
from .ensemble import Ensemble
from .generators import DENSE_SIZE
from .grids import Grids
from .interactions import P
from .limits import check_points, check_results
from .steps import Steps
from .system import configurations, outcome_weights, outcomes
from .threads import ONE_BLAS_THREAD

# Fewer pulses have too little to share; with more, the errors of the time steps could add up.
_PULSES_IN_A_GRID = range(4, 9)
_OBSERVABLE_NUMBERS = 2**20
_PULSES_AT_ONCE = 2**19
_ANSWER_BYTES = 2**27
_DENSE_PATTERNS = 256

Pulses = PulseTable | PulseTrains


class Solver:
    """Solves one scene for any pulses. It remembers its work, so keep it for related ones.

    One instance serves one thread at a time.
    """

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._ensemble = Ensemble(scene)
        self._grids = Grids(self._ensemble)
        self._answers = Cache(_ANSWER_BYTES)
        self.sites = configurations(scene)
        """(configurations, atoms): 0 for s, 1 for p and 2 for an atom that has decayed or never took part."""
        self._p_atoms = (self.sites == P).sum(axis=1).astype(float)

    def distribution(self, pulses: Pulses) -> Distribution:
        """Of the p and s counts. Probabilities are shaped (rows, sets, outcomes)."""
        return Distribution(*outcomes(self._scene), self._probabilities(pulses, self._outcome_weights))

    def patterns(self, pulses: Pulses) -> Patterns:
        """Of the state of every site. Probabilities are shaped (rows, sets, patterns)."""
        check_results(pulses.points, count := len(self.sites))
        if count <= _DENSE_PATTERNS:
            return Patterns(self.sites, self._probabilities(pulses, np.eye(count)))
        from scipy.sparse import eye_array

        return Patterns(self.sites, self._probabilities(pulses, eye_array(count, format="csr")))

    def means(self, pulses: Pulses) -> Real:
        """(rows, sets): the mean p count. Cheaper still than `moments`."""
        means = self.expectations(pulses, self._p_atoms[None])[0]
        return means.clip(0.0, np.inf, out=means)

    def moments(self, pulses: Pulses) -> Real:
        """(2, rows, sets): the mean and the variance of the p count. Cheaper than the whole distribution."""
        moments = self.expectations(pulses, np.array([self._p_atoms, self._p_atoms**2]))
        for part in chunks(pulses.rows, BLOCK_BYTES // (8 * pulses.sets + 1)):
            moments[1, part] -= moments[0, part] ** 2
        return moments.clip(0.0, np.inf, out=moments)

    def expectations(self, pulses: Pulses, weights: Real) -> Real:
        """(readouts, rows, sets): the means of quantities that have the values `weights` for each row of `sites`.

        `weights` may be a SciPy array of compressed rows. Raises `TooLargeError` if the results would not fit into
        memory, or if they would take too many time steps.
        """
        if not hasattr(weights, "toarray"):
            weights = np.ascontiguousarray(weights, dtype=float)
        elif not self._ensemble.is_pure:
            weights = weights.toarray()
        check_results(pulses.points, readouts := weights.shape[0])
        check_points(self._scene, pulses.points)
        if not pulses.points:
            return np.empty((readouts, pulses.rows, pulses.sets))
        with ONE_BLAS_THREAD:
            trains = pulses if isinstance(pulses, PulseTrains) else pulses.as_trains()
            # A grid needs atoms that are the same at all times.
            is_at_rest = not self._scene.medium.flies
            if is_at_rest and trains is not None and suits_a_grid(trains):
                return self._on_grid(trains, weights)
            table = PulseTable.of(pulses)
            result = np.empty((readouts, table.rows, table.sets))
            is_left = np.ones(table.rows, dtype=bool)
            for rows, trains in _grids_within(table) if is_at_rest else ():
                result[:, rows], is_left[rows] = self._on_grid(trains, weights), False
            left = np.flatnonzero(is_left)
            for part in chunks(len(left), _PULSES_AT_ONCE // (table.sets * (table.slots + 1))):
                result[:, left[part]] = self._recalled(table.take(left[part]), weights).transpose(2, 0, 1)
        return result

    @contextmanager
    def learning(self) -> Iterator[None]:
        """Keep the answers to what is asked meanwhile, and nothing else, so that the solver is small enough to send."""
        self._grids.keeps_every_answer = True
        yield
        self._ensemble.forget()

    @cached_property
    def _outcome_weights(self) -> Real:
        return outcome_weights(self._scene)

    def _probabilities(self, pulses: Pulses, weights: Real) -> Real:
        probabilities = self.expectations(pulses, weights)
        return probabilities.clip(0.0, 1.0, out=probabilities).transpose(1, 2, 0)

    def _on_grid(self, trains: PulseTrains, weights: Real) -> Real:
        if self._ensemble.is_pure or len(weights) <= 2:
            return self._grids.expectations(trains, weights)
        parts = chunks(len(weights), max(_OBSERVABLE_NUMBERS // self._ensemble.state_size, len(self._outcome_weights)))
        each = [self._grids.expectations(trains, weights[part]) for part in parts]
        return each[0] if len(each) == 1 else np.concatenate(each)

    def _recalled(self, table: PulseTable, weights: Real) -> Real:
        """(rows, sets, readouts). A run's later passes repeat its first, so costly rows are remembered."""
        if self._ensemble.members * self._ensemble.state_size <= DENSE_SIZE:
            return self._by_steps(table, weights)
        readout = digest(weights)
        keys = [(readout, *_row_key(table, row)) for row in range(table.rows)]
        found = [self._answers.get(key) for key in keys]
        if missing := [row for row, answer in enumerate(found) if answer is None]:
            for row, answer in zip(missing, self._by_steps(table.take(np.array(missing)), weights), strict=True):
                found[row] = answer.copy()
                self._answers.put(keys[row], found[row], answer.nbytes + 8 * len(keys[row]))
        return np.array(found)

    def _by_steps(self, table: PulseTable, weights: Real) -> Real:
        return self._ensemble.expectations(Steps(table), weights).reshape(table.rows, table.sets, -1)


def suits_a_grid(trains: PulseTrains) -> bool:
    return trains.pulses in _PULSES_IN_A_GRID and is_even(trains.shape)


def _grids_within(table: PulseTable) -> Iterator[tuple[Index, PulseTrains]]:
    """The groups of rows that differ only in their delays, and that would suit a grid if asked for alone."""
    is_used = table.shape_index >= 0
    is_alike = (table.shape_index == table.shape_index.max(axis=1, keepdims=True, initial=-1)) & (table.offset_mhz == 0)
    counts = np.where((is_alike | ~is_used).all(axis=1), is_used.sum(axis=1), 0)
    for count, rows in groups(np.where(np.isin(counts, _PULSES_IN_A_GRID), counts, 0)):
        if not count:
            continue
        in_time_order = np.where(is_used[rows], table.start_us[rows], np.inf).argsort(axis=1, kind="stable")
        at = rows[:, None], in_time_order[:, :count]
        start_us, shapes = table.start_us[at], table.shape_index[at][:, 0]
        has_no_margin = (start_us[:, 0] == 0) & (
            start_us[:, -1] + table.lengths_us[at][:, -1] > table.read_us[rows] - 1e-9
        )
        # (rows, pulses, sets)
        phases_rad, rabi_mhz = (values.swapaxes(1, 2)[at] for values in (table.phases_rad, table.rabi_mhz))
        drives = [values.reshape(len(rows), -1) for values in (phases_rad, rabi_mhz)]
        _, kinds = numbered([shapes, *drives[0].T, *drives[1].T])
        for kind, own in groups(np.where(has_no_margin, kinds, -1)):
            if kind >= 0 and is_even(shape := table.shapes[shapes[own[0]]]):
                delays_us = np.diff(start_us[own], axis=1).round(TIME_DECIMALS)
                yield rows[own], PulseTrains(shape, delays_us, phases_rad[own[0]].T, rabi_mhz[own[0]].T)


def _row_key(table: PulseTable, row: int) -> tuple[object, ...]:
    (slots,) = np.nonzero(table.shape_index[row] >= 0)
    arrays = (table.start_us, table.offset_mhz, table.rabi_mhz, table.phases_rad)
    numbers = b"".join([table.read_us[row].tobytes(), *(values[row][..., slots].tobytes() for values in arrays)])
    shapes = (table.shapes[index] for index in table.shape_index[row, slots].tolist())
    return table.sets, hashlib.blake2b(numbers).digest(), *shapes
