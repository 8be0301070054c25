"""The value of a quantity in one trial, such that its mean over the trials is free of the detector's errors.

`detection` gives the trials of a block, and `moments` adds up the visits made here. Values are (entries, numbers), with
one number for an observable and several for an outcome such as `number_p`.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rydlab.analysis.correction import Gate
from rydlab.analysis.observables import MEAN, PAIRS, Observable, Quantity
from rydlab.store import BlockRecord
from rydlab_drivers.detection import Histograms, regated, tally

from .detection import Detection, Trials

Real = NDArray[np.float64]

ARRIVALS, SITE_PRODUCTS, ION_PRODUCTS = "arrivals", "site products", "ion products"
_VALUES_AT_ONCE = 2**21
# With fewer shots in a visit, their own scatter makes the noise of the pairs look smaller than it is.
_FEWEST_TELLING_SHOTS = 30
# No ion stands for more than ten, however full the gate.
_LEAST_FREE_SHARE = 0.1
# Without dead time, the series that undoes dark counts ends by itself.
_MORE_TERMS = 3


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
        return _outer(binomials, binomials) if quantity == ION_PRODUCTS else binomials[:, order:] / readout.replicas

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


def of_sites(sites: Real, quantity: Quantity) -> Real:
    """From each atom's p value, (entries, atoms).

    A camera errs at each site by itself. So corrected sites can be multiplied, as long as none is taken twice.
    """
    if isinstance(quantity, Observable):
        return quantity.of_sites(sites)[:, None]
    if quantity == "pattern":
        return reduce(_outer, np.stack([1 - sites.T, sites.T], axis=-1))
    if quantity == SITE_PRODUCTS:
        return np.hstack([_outer(sites, sites), _outer(sites**2, sites), _outer(sites**2, sites**2)])
    if quantity == "site":
        return sites
    numbers = np.eye(1, sites.shape[1] + 1)
    for site in sites.T[:, :, None]:
        numbers = numbers * (1 - site) + np.roll(numbers, 1, axis=1) * site
    return numbers


def ion_binomials(ions: NDArray[np.intp], gate: Gate, alive: Real, order: int) -> Real:
    """(entries, order + 1): unbiased values of C(n, 0), C(n, 1), … for the n p atoms of a whole shot.

    Their means are the coefficients of the mean of (1 + z)ⁿ, on which each flaw acts simply, and is undone in turn.
    """
    # Dead time: an ion that finds j counted ones was lost with the chance 2·loss·j, and so stands for more than one.
    terms = order + _MORE_TERMS * bool(gate.loss) if gate.background else 0
    by_ions = np.zeros((int(ions.max(initial=0)) + 1 + terms, order + 1))
    by_ions[:, 0] = 1
    worth = 1 / np.maximum(1 - 2 * gate.loss * np.arange(len(by_ions) - 1), _LEAST_FREE_SHARE)
    for power in range(1, order + 1):
        by_ions[1:, power] = np.cumsum(worth * by_ions[:-1, power - 1])
    # Dark counts are spread over the gate, and hide next to nothing. On average they apply exp(background·Δ) to any
    # function of the count, where Δ is its change with one more.
    kept = len(by_ions) - terms
    undone = (
        (-gate.background) ** n / math.factorial(n) * np.diff(by_ions, n, axis=0)[:kept] for n in range(terms + 1)
    )
    counted = np.sum(list(undone), axis=0)[ions]
    # Each atom, p or s, is counted with the chance from_s; a p atom's is higher by the contrast.
    binomials = counted.copy()
    for lower in range(min(order, gate.atoms) if gate.from_s else 0):
        for others in range(1, order - lower + 1):
            ways = math.comb(gate.atoms - lower, others)
            binomials[:, lower + others] += ways * (-gate.from_s * alive) ** others * counted[:, lower]
    return np.asarray(binomials / (gate.from_p - gate.from_s) ** np.arange(order + 1))


def numbers_from_binomials(atoms: int) -> Real:
    """The matrix that turns the means of C(n, 0), C(n, 1), … into the probabilities of n = 0, 1, …"""
    counts = range(atoms + 1)
    return np.array([[(-1) ** (order + n) * math.comb(order, n) for n in counts] for order in counts], dtype=float)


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
        sums = plain.sums * (worth / np.maximum(shots, 1))[:, None]
        return Visits(worth, sums, plain.scatter * tells[:, None], plain.freedom * tells)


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


def _outer(left: Real, right: Real) -> Real:
    return (left[:, :, None] * right[:, None]).reshape(len(left), -1)


def _whole(ions: NDArray[Any]) -> NDArray[np.intp]:
    """An integrated trace gives fractions of ions."""
    return np.asarray(np.rint(ions).clip(0) if ions.dtype.kind == "f" else ions, dtype=np.intp)
