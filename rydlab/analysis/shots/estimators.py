"""From the trials of a block to one quantity's visits.

`detection` gives the trials, `values` what each is worth, and `moments` adds up the visits. Values are (entries,
numbers), with one number for an observable and several for an outcome such as `number_p`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rydlab.analysis.observables import MEAN, PAIRS, Observable, Quantity
from rydlab.store import BlockRecord
from rydlab_drivers.detection import Histograms, regated, tally

from .detection import Detection, Trials
from .values import SITE_PRODUCTS, ion_binomials, numbers_from_binomials, of_sites, outer

Real = NDArray[np.float64]

ARRIVALS, ION_PRODUCTS = "arrivals", "ion products"
_VALUES_AT_ONCE = 2**21
# With fewer shots in a visit, their own scatter makes the noise of the pairs look smaller than it is.
_FEWEST_TELLING_SHOTS = 30


class Visits(NamedTuple):
    """Of each point of a block."""

    trials: Real
    """(points,)"""
    sums: Real
    """(points, numbers)"""
    scatter: Real
    """(points, numbers): the sum of squares about the visit's own mean."""
    freedom: Real
    """(points,): that sum's degrees of freedom."""


class Estimator:
    """Turns a run's blocks, in order, into the visits of one quantity."""

    def __init__(self, detection: Detection, quantity: Quantity, shape: tuple[int, int], alive: Real | float) -> None:
        """`alive` is the share of each row's atoms that have not decayed when they are read."""
        self._detection, self._readout, self._quantity = detection, detection.readout, quantity
        self._alive = np.broadcast_to(alive, (shape[0], 1))[:, 0]
        self._sets, self._shots_before = shape[1], 0
        self.numbers = numbers_of(quantity, detection)
        self._pairing = _Pairing(shape, self._readout.replicas) if quantity == PAIRS and mixes(detection) else None

    @property
    def step(self) -> float:
        """About how much one more p atom changes a trial's value. It sets the least error that a point can have."""
        if self._detection.is_in_volts or self._quantity == ARRIVALS:
            return 0.0
        gate = self._detection.gate
        return 1 / (gate.from_p - gate.from_s) / (1 if self._readout.is_camera else self._readout.replicas)

    def detector_variances(self, means: Real) -> Real | float:
        """What the detector's errors alone add to a trial with these means; zero where that has no simple form."""
        gate, readout, quantity = self._detection.gate, self._readout, self._quantity
        is_site = quantity == "site" or (isinstance(quantity, Observable) and quantity.site is not None)
        if not (is_site or quantity == MEAN) or readout.is_analogue:
            return 0.0
        atoms, replicas = 1 if is_site else readout.atoms, 1 if readout.is_camera else readout.replicas
        in_p = means.clip(0, atoms)
        of_one = in_p * gate.from_p * (1 - gate.from_p) + (atoms - in_p) * gate.from_s * (1 - gate.from_s)
        return np.asarray((replicas * of_one.clip(0) + gate.background) * self.step**2)

    def skip(self, block: BlockRecord) -> Real:
        """Count the block's shots, which a selection numbers. Returns those of each point."""
        shots = np.broadcast_to(block.shots, block.p_counts.shape).ravel().astype(float)
        self._shots_before += int(shots.sum())
        return shots

    def visits(self, block: BlockRecord) -> Visits:
        detection, points, first_shot = self._detection, block.p_counts.size, self._shots_before
        shots = self.skip(block)
        alive = self._alive[block.rows].repeat(self._sets)
        if self._quantity == ARRIVALS:
            return _of_sums(shots, self._histograms(block).arrivals)
        if not detection.has_trials and self._readout.is_camera:
            return self._of_camera_sums(block)
        if self._quantity == MEAN and self._readout.is_analogue and not detection.has_shots:
            return _of_sums(shots, shots[:, None] * self._analogue(self._gated_sums(block) / shots, alive))
        trials = detection.trials(block, first_shot)
        if self._pairing:
            binomials = ion_binomials(_whole(trials.found), detection.gate, alive[trials.points], 2)
            return self._pairing.visits(block, trials, binomials[:, 1], 2 * binomials[:, 2])
        return _summed(
            trials, points, self.numbers, lambda part: self._values(trials.found[part], alive[trials.points[part]])
        )

    def _values(self, found: NDArray[Any], alive: Real) -> Real:
        gate, quantity, readout = self._detection.gate, self._quantity, self._readout
        if readout.is_camera:
            sites = np.where(found < 0, 0.0, (found - gate.from_s) / (gate.from_p - gate.from_s))
            return of_sites(sites, quantity)
        if quantity == MEAN and readout.is_analogue:
            return self._analogue(found, alive)
        if quantity == "number" and not self._detection.flaws:
            return np.eye(readout.atoms + 1)[np.minimum(_whole(found), readout.atoms)]
        order = 1 if quantity == MEAN else 2 if quantity == PAIRS else readout.atoms
        binomials = ion_binomials(_whole(found), gate, alive, order)
        if quantity == "number":
            return binomials @ numbers_from_binomials(order)
        return outer(binomials, binomials) if quantity == ION_PRODUCTS else binomials[:, order:] / readout.replicas

    def _analogue(self, signal: Real, alive: Real) -> Real:
        if self._detection.is_in_volts:
            return signal[:, None]
        gate = self._detection.gate
        ions_of_p = signal - gate.background - gate.atoms * gate.from_s * alive
        return ions_of_p[:, None] / (gate.from_p - gate.from_s) / self._readout.replicas

    def _histograms(self, block: BlockRecord) -> Any:
        histograms = tally(self._detection.restored(block), self._readout)
        assert isinstance(histograms, Histograms)
        return histograms

    def _gated_sums(self, block: BlockRecord) -> Real:
        """Of integrated traces, whose stored sums are rounded."""
        if self._detection.keeping.keep == "sums":
            return block.p_counts.ravel().astype(float)
        areas, gate_ns = regated(self._histograms(block).arrivals, self._readout)[0], self._readout.p_gate_ns
        return np.asarray(areas / (gate_ns[1] - gate_ns[0]) if self._detection.is_in_volts and gate_ns else areas)

    def _of_camera_sums(self, block: BlockRecord) -> Visits:
        """The scatter within a visit is unknown, and taken to be that of independent atoms."""
        gate, atoms = self._detection.gate, self._readout.atoms
        p, s = (counts.ravel().astype(float) for counts in (block.p_counts, block.s_counts))
        trials, contrast = (p + s) / atoms, gate.from_p - gate.from_s
        freedom = (trials - 1).clip(0)
        scatter = freedom * atoms * p * s / np.maximum((p + s) * (p + s - 1), 1) / contrast**2
        return Visits(trials, ((p - gate.from_s * (p + s)) / contrast)[:, None], scatter[:, None], freedom)


def mixes(detection: Detection) -> bool:
    """Whether the detector adds up several replicas."""
    return not detection.readout.is_camera and detection.readout.replicas > 1


def numbers_of(quantity: Quantity, detection: Detection) -> int:
    """How many a trial has."""
    atoms = detection.readout.atoms
    sizes = {"number": atoms + 1, "site": atoms, "pattern": 2**atoms, ARRIVALS: detection.readout.bins}
    sizes |= {SITE_PRODUCTS: 3 * atoms**2, ION_PRODUCTS: (atoms + 1) ** 2}
    return 1 if isinstance(quantity, Observable) else int(sizes[quantity])


class _Pairing:
    """The pairs within one aggregate, from the ions of R replicas together.

    Replicas are independent, so their ordered pairs with one another number (1 − 1/R)·⟨n⟩² on average. The square of
    the mean is ⟨n²⟩ less the variance. That is taken within the visit, so that drift between visits feigns no pairs.
    A visit of one shot is compared with the earlier ones of its realisation.
    """

    def __init__(self, shape: tuple[int, int], replicas: int) -> None:
        self._replicas = replicas
        self._earlier = np.zeros((2, *shape))
        """Their shots, and their sum of p atoms."""
        self._realisation = np.zeros(shape[0], dtype=np.int32)

    def visits(self, block: BlockRecord, trials: Trials, atoms: Real, ordered_pairs: Real) -> Visits:
        rows, at, points = block.rows, trials.points, block.p_counts.size
        shots, sums = (np.bincount(at, trials.repeats * each, points) for each in (1, atoms))
        earlier = self._earlier[:, rows] * (self._realisation[rows] == block.realisation)[:, None]
        self._earlier[:, rows] = earlier + np.reshape([shots, sums], earlier.shape)
        self._realisation[rows] = block.realisation
        earlier_shots, earlier_sums = earlier.reshape(2, -1)
        is_alone = shots == 1
        centre = np.where(is_alone, earlier_sums / np.maximum(earlier_shots, 1), sums / np.maximum(shots, 1))
        unbiasing = np.where(is_alone, earlier_shots / (earlier_shots + 1), shots / np.maximum(shots - 1, 1))
        squared_mean = atoms**2 - unbiasing[at] * (atoms - centre[at]) ** 2
        values = (ordered_pairs - (1 - 1 / self._replicas) * squared_mean) / (2 * self._replicas)
        plain = _summed(trials, points, 1, lambda part: values[part, None])
        worth, tells = np.where(is_alone, earlier_shots > 0, plain.freedom), shots >= _FEWEST_TELLING_SHOTS
        weighted = plain.sums * (worth / np.maximum(shots, 1))[:, None]
        return Visits(worth, weighted, plain.scatter * tells[:, None], plain.freedom * tells)


def _summed(trials: Trials, points: int, numbers: int, values_of: Callable[[slice], Real]) -> Visits:
    from scipy.sparse import csc_array

    sums, squares = np.zeros((2, points, numbers))
    for start in range(0, len(trials.points), size := max(1, _VALUES_AT_ONCE // numbers)):
        part = slice(start, start + size)
        values, at = values_of(part), trials.points[part]
        by_point = csc_array((trials.repeats[part], at, np.arange(len(at) + 1)), shape=(points, len(at)))
        sums += by_point @ values
        squares += by_point @ values**2
    count = np.bincount(trials.points, trials.repeats, points).astype(float)
    return Visits(count, sums, (squares - sums**2 / np.maximum(count, 1)[:, None]).clip(0), (count - 1).clip(0))


def _of_sums(shots: Real, sums: NDArray[Any]) -> Visits:
    return Visits(shots, sums.astype(float), np.zeros(sums.shape), np.zeros(len(shots)))


def _whole(ions: NDArray[Any]) -> NDArray[np.intp]:
    """An integrated trace gives fractions of ions."""
    return np.asarray(np.rint(ions).clip(0) if ions.dtype.kind == "f" else ions, dtype=np.intp)
