"""Single ions with their arrival times, under the flaws of `detection`; or their histograms, at any number of shots.

An ion is hidden if another arrived less than the dead time before it, whether or not that one was hidden too.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammaln, ndtr, xlogy

from rydlab_drivers import Histograms, Readout, Tags

from .core import Distribution
from .detection import Arrivals, Detector, Window, chances, draw

Real = NDArray[np.float64]
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class IonModel:
    """`detector.dark_counts` fall into each `dark_span_ns`, evenly over the record."""

    detector: Detector
    arrivals: Arrivals
    record_ns: Window
    dark_span_ns: float

    def tags(
        self,
        atoms: Distribution,
        points: NDArray[np.intp],
        replicas: int,
        rng: np.random.Generator,
        filling: ArrayLike = 1.0,
        ramp_delays_ns: ArrayLike = 0.0,
    ) -> Tags:
        """One shot for each entry of `points`, which indexes the rows of the atoms' probabilities and of `filling`."""
        flaws, shots = self.detector, points.size
        each_replica = np.repeat(points.reshape(-1, 1), replicas, axis=1)
        outcomes = draw(atoms.probabilities, each_replica, rng)
        loaded = rng.random(outcomes.shape) < np.broadcast_to(filling, len(atoms.probabilities))[each_replica]
        p, s = (
            rng.binomial((n[outcomes] * loaded).sum(axis=1), flaws.efficiency) for n in (atoms.p_atoms, atoms.s_atoms)
        )
        moved = rng.binomial(s, flaws.s_to_p) - rng.binomial(p, flaws.p_to_s)
        numbers = p + moved, s - moved, rng.poisson(self._dark_per_ns * np.ptp(self.record_ns), shots)
        of_p, of_s, of_dark = (np.repeat(np.arange(shots), number) for number in numbers)
        delays_ns, peaks = np.broadcast_to(ramp_delays_ns, shots), self.arrivals
        p_ns = rng.normal(delays_ns[of_p] + peaks.p_arrival_ns, peaks.arrival_sigma_ns)
        s_ns = rng.normal(delays_ns[of_s] + peaks.s_arrival_ns, peaks.arrival_sigma_ns)
        shot = np.concatenate([of_p, of_s, of_dark])
        times_ns = np.concatenate([p_ns, s_ns, rng.uniform(*self.record_ns, len(of_dark))])
        # One key sorts by shot and then by time, several times faster than two keys do.
        order = np.argsort(shot * (np.ptp(times_ns) + 1 if len(shot) else 1) + times_ns)
        shot, times_ns = shot[order], times_ns[order]
        if flaws.dead_time_ns:
            seen = (np.diff(shot, prepend=-1) > 0) | (np.diff(times_ns, prepend=-np.inf) >= flaws.dead_time_ns)
            shot, times_ns = shot[seen], times_ns[seen]
        return Tags(np.bincount(shot, minlength=shots).reshape(points.shape), times_ns.astype(np.float32))

    def shares(self, opens_ns: ArrayLike, closes_ns: ArrayLike) -> Real:
        """(2, ...): the chance that a p atom, and an s atom, gives an ion between these times."""
        flaws, peaks = self.detector, self.arrivals
        p_peak, s_peak = (
            ndtr((np.asarray(closes_ns) - at_ns) / peaks.arrival_sigma_ns)
            - ndtr((np.asarray(opens_ns) - at_ns) / peaks.arrival_sigma_ns)
            for at_ns in (peaks.p_arrival_ns, peaks.s_arrival_ns)
        )
        from_p = (1 - flaws.p_to_s) * p_peak + flaws.p_to_s * s_peak
        from_s = (1 - flaws.s_to_p) * s_peak + flaws.s_to_p * p_peak
        return np.asarray(flaws.efficiency * np.array([from_p, from_s]))

    def dark_counts(self, opens_ns: ArrayLike, closes_ns: ArrayLike) -> Real:
        """In one shot, between these times."""
        recorded_ns = np.clip(closes_ns, *self.record_ns) - np.clip(opens_ns, *self.record_ns)
        return np.asarray(self._dark_per_ns * recorded_ns)

    @property
    def dead_time_loss(self) -> float:
        """The chance that an ion hides a given other of its peak."""
        return math.erf(self.detector.dead_time_ns / (2 * self.arrivals.arrival_sigma_ns)) / 2

    @property
    def _dark_per_ns(self) -> float:
        return self.detector.dark_counts / self.dark_span_ns


@dataclass(frozen=True, eq=False)
class HistogramModel:
    """Draws what `tally` would make of the model's tags, in a time that does not grow with the shots.

    The ions of each shot in the p gate have their exact distribution. Those elsewhere have the right mean, and fall as
    the p gate's rise. Dead time acts within each peak alone, leaves dark counts alone and does not reshape the peak.
    """

    ions: IonModel
    readout: Readout
    p_gate_ns: Window
    s_gate_ns: Window

    def draw(
        self, atoms: Distribution, shots: int, replicas: int, rng: np.random.Generator, filling: ArrayLike = 1.0
    ) -> Histograms:
        """The atoms' probabilities are (points, outcomes)."""
        loaded = np.broadcast_to(filling, len(atoms.probabilities))[:, None]
        weights, in_p = chances(atoms.probabilities) * loaded, self._inside(self.p_gate_ns)
        p_chances, p_unhidden = self._in_gate(self.p_gate_ns, atoms, weights, replicas)
        s_unhidden = self._in_gate(self.s_gate_ns, atoms, weights, replicas)[1] if self.ions.dead_time_loss else 1.0
        outcomes = rng.multinomial(shots, chances(p_chances))
        p = outcomes @ np.arange(outcomes.shape[1])

        # What one shot brings to each cell, on average.
        atoms_per_shot = replicas * weights @ np.column_stack([atoms.p_atoms, atoms.s_atoms])
        shares, dark = self.ions.shares(*self._cells_ns), self.ions.dark_counts(*self._cells_ns)
        gated, elsewhere = (
            np.flatnonzero(where & (shares.sum(axis=0) + dark > _NEGLIGIBLE)) for where in (in_p, ~in_p)
        )
        to_gate = atoms_per_shot @ shares[:, gated] * p_unhidden + dark[gated]
        to_rest = atoms_per_shot @ shares[:, elsewhere] * s_unhidden

        # An atom that gave an ion in the p gate gives none elsewhere.
        sites, from_atoms = replicas * (atoms.p_atoms + atoms.s_atoms).max(), atoms_per_shot @ shares[:, gated].sum(1)
        left = np.rint(shots * (sites - from_atoms + to_gate.sum(axis=1)) - p).clip(0).astype(np.int64)
        share_seen = np.round(to_rest.sum(axis=1) / np.maximum(sites - from_atoms, _NEGLIGIBLE), 9).clip(0, 1)
        cells = np.zeros((len(p), len(in_p)), dtype=np.int64)
        cells[:, gated] = _spread(p, to_gate, rng)
        cells[:, elsewhere] = _spread(rng.binomial(left, share_seen), to_rest, rng)
        if dark.any():
            cells[:, elsewhere] += rng.poisson(shots * dark[elsewhere], (len(p), len(elsewhere)))

        s = cells[:, self._inside(self.s_gate_ns)].sum(axis=1)
        firsts = np.searchsorted(self._cells_ns[0], self.readout.edges_ns)
        return Histograms(
            p, s, _folded(outcomes, self.readout.outcomes), np.add.reduceat(cells, firsts, axis=1)[:, :-1]
        )

    @cached_property
    def _cells_ns(self) -> tuple[Real, Real]:
        """The starts and ends of the spans into which the edges of bins and gates cut all time."""
        edges_ns = np.unique([-np.inf, *self.readout.edges_ns, *self.p_gate_ns, *self.s_gate_ns, np.inf])
        return edges_ns[:-1], edges_ns[1:]

    def _inside(self, gate: Window) -> NDArray[np.bool_]:
        return (gate[0] <= self._cells_ns[0]) & (self._cells_ns[1] <= gate[1])

    def _in_gate(self, gate: Window, atoms: Distribution, weights: Real, replicas: int) -> tuple[Real, Real]:
        """(points, ions): the chance of each count in one shot. And the share that dead time does not hide."""
        (from_p, from_s), dark = self.ions.shares(*gate), float(self.ions.dark_counts(*gate))
        size = 1 + replicas * int((atoms.p_atoms + atoms.s_atoms).max())
        # The count's generating function, on the unit circle, is a product over atoms and over replicas.
        z = np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
        each = (1 + from_p * (z - 1)) ** atoms.p_atoms[:, None] * (1 + from_s * (z - 1)) ** atoms.s_atoms[:, None]
        counts, unhidden = np.fft.irfft((1 + weights @ (each - 1)) ** replicas, size), np.ones((1, 1))
        if self.ions.dead_time_loss:
            arriving, counts = counts @ np.arange(size), counts @ self._after_dead_time(size)
            unhidden = (counts @ np.arange(size) / np.maximum(arriving, _NEGLIGIBLE)).clip(0, 1)[:, None]
        if dark:
            more = np.arange(math.ceil(dark + 8 * math.sqrt(dark) + 8))
            poisson = np.exp(-dark) * np.cumprod(np.append(1, dark / more[1:]))
            counts = counts @ np.array([np.pad(poisson, (ions, size - 1 - ions)) for ions in range(size)])
        return counts, unhidden

    def _after_dead_time(self, size: int) -> Real:
        """(arriving, seen). The first ion is always seen, and the others so often that the mean is exact."""
        times = np.linspace(-8, 8, 321)
        density = np.exp(-(times**2) / 2) / np.exp(-(times**2) / 2).sum()
        clear = 1 - ndtr(times) + ndtr(times - self.ions.detector.dead_time_ns / self.ions.arrivals.arrival_sigma_ns)
        matrix = np.eye(size)
        for ions in range(2, size):
            chance, later = max(ions * density @ clear ** (ions - 1) - 1, 0) / (ions - 1), np.arange(ions)
            # The binomial distribution, in logarithms, since a shot may hold thousands of ions.
            ways = gammaln(ions) - gammaln(later + 1) - gammaln(ions - later)
            matrix[ions, 1 : ions + 1] = np.exp(ways + xlogy(later, chance) + xlogy(later[::-1], max(1 - chance, 0)))
        return matrix


def _spread(ions: NDArray[np.int64], weights: Real, rng: np.random.Generator) -> NDArray[np.int64]:
    if not weights.shape[1]:
        return np.zeros(weights.shape, dtype=np.int64)
    weights = weights + 1e-300
    return rng.multinomial(ions, chances(weights / weights.sum(axis=1, keepdims=True)))


def _folded(outcomes: NDArray[np.int64], width: int) -> NDArray[np.int64]:
    folded = np.zeros((len(outcomes), width), dtype=np.int64)
    folded[:, : outcomes.shape[1]] = outcomes[:, :width]
    folded[:, -1] += outcomes[:, width:].sum(axis=1)
    return folded
