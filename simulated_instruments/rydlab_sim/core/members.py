"""What differs from shot to shot, as a fixed and weighted set of shots: the members of an ensemble.

Jitter, noise, thermal motion and absent atoms are all drawn here. `system` turns members into a master equation.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers.sample import Medium, Scene

from .arrays import Index, Real
from .interactions import GONE, P, dipole_couplings_mhz, van_der_waals_mhz
from .oscillators import thermal_spreads

# An environment atom this far away shifts nothing and learns nothing, as if it were missing.
_NOWHERE_UM = 1e9
_NEGLIGIBLE_CHANCE = 1e-6
_MOST_NODES = 64


@dataclass(frozen=True, eq=False)
class Members:
    """Shots in which the same aggregate atoms take part. Every array has the members as its first axis."""

    scene: Scene
    """With those atoms alone."""
    takes_part: NDArray[np.bool_]
    """For each site of the whole aggregate."""
    weights: Real
    """Their mean over the whole ensemble is 1."""
    offsets_um: Real
    """(members, atoms, 3): from the traps' centres, for the aggregate's atoms and then the environment's."""
    thermal_um: Real
    """A further offset, which a trap swings to and fro."""
    velocities_um_per_us: Real
    detuning_mhz: Real
    drive: Real
    """The factor on every Rabi frequency."""
    level: int = field(default=0, kw_only=True)
    """The vibrational level that a state vector starts in. A density matrix holds them all."""

    @classmethod
    def still(cls, scene: Scene) -> "Members":
        """One shot, with every atom at the centre of its trap."""
        atoms = len(scene.arrangement.aggregate_um)
        none = np.zeros((1, atoms + len(scene.arrangement.environment_um), 3))
        return cls(
            scene, np.ones(atoms, bool), np.ones(1), none, none, none, np.full(1, scene.detuning_mhz), np.ones(1)
        )

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, chosen: slice) -> "Members":
        return Members(self.scene, self.takes_part, *(values[chosen] for values in self._arrays), level=self.level)

    @property
    def _arrays(self) -> tuple[Real, ...]:
        return self.weights, self.offsets_um, self.thermal_um, self.velocities_um_per_us, self.detuning_mhz, self.drive

    @property
    def aggregate_um(self) -> Real:
        centres_um = np.reshape(self.scene.arrangement.aggregate_um, (-1, 3))
        return np.asarray(centres_um + (self.offsets_um + self.thermal_um)[:, : len(centres_um)])

    @property
    def environment_um(self) -> Real:
        centres_um = np.reshape(self.scene.arrangement.environment_um, (-1, 3))
        return np.asarray(centres_um + (self.offsets_um + self.thermal_um)[:, self.takes_part.sum() :])

    def couplings_mhz(self) -> Real:
        """(members, atoms, atoms). The diagonal belongs to `energies_mhz`."""
        return dipole_couplings_mhz(self.scene.medium, self.aggregate_um)

    def energies_mhz(self, states: Index) -> Real:
        """(members, states): the diagonal of the aggregate's own Hamiltonian, for (states, atoms) configurations."""
        transitions_mhz = self.couplings_mhz().diagonal(axis1=1, axis2=2) - self.detuning_mhz[:, None]
        return transitions_mhz @ (states == P).T + van_der_waals_mhz(self.scene.medium, self.aggregate_um, states)

    def rows(self, states: Index) -> Index:
        """The places of (states, atoms) configurations among the whole aggregate's, where absent atoms are GONE."""
        place_values = (3 if self.scene.medium.loses_atoms else 2) ** np.arange(len(self.takes_part))[::-1]
        return np.asarray(states @ place_values[self.takes_part] + GONE * place_values[~self.takes_part].sum())

    def after(self, time_us: float) -> "Members":
        """With the thermal offsets that the atoms have this long after the start."""
        motion = self.scene.medium.motion
        assert motion
        turns = (0.0 if motion.released else time_us / 1000) * np.array(motion.trap_khz)
        flown_um = self.velocities_um_per_us * time_us * np.sinc(2 * turns)
        return replace(self, thermal_um=self.thermal_um * np.cos(2 * np.pi * turns) + flown_um)


def ensemble_members(scene: Scene, wanted: int) -> list[Members]:
    """About `wanted` members, or fewer if those are exact. The same scene always gets the same ones."""
    if not scene.medium.varies:
        return [Members.still(scene)]
    atoms = len(scene.arrangement.aggregate_um)
    loadings = list(_loadings(scene.medium, atoms, len(scene.arrangement.environment_um), wanted))
    # A rare loading needs fewer members than a common one, but more than its share.
    shares = np.sqrt([chance for _, chance in loadings])
    groups: dict[bytes, list[Members]] = {}
    for (is_there, chance), share in zip(loadings, shares / shares.sum(), strict=True):
        count = 2 ** max(math.ceil(math.log2(wanted * share) - 1e-9), 1)
        groups.setdefault(is_there[:atoms].tobytes(), []).append(_drawn(scene, is_there, chance, count))
    every = [part.weights for parts in groups.values() for part in parts]
    mean_weight = np.concatenate(every).mean()
    joined = []
    for parts in groups.values():
        weights, *others = (np.concatenate(arrays) for arrays in zip(*(part._arrays for part in parts), strict=True))
        joined.append(Members(parts[0].scene, parts[0].takes_part, weights / mean_weight, *others))
    return joined


def _loadings(medium: Medium, atoms: int, around: int, wanted: int) -> Iterator[tuple[NDArray[np.bool_], float]]:
    """Which atoms take part, and how likely that is. The chance of each number of absent atoms is always exact."""
    groups = (atoms, medium.taking_part), (around, medium.environment_filling)
    is_complete = 2 ** sum(size for size, chance in groups if 0 < chance < 1) <= wanted
    for numbers in itertools.product(range(atoms + 1), range(around + 1)):
        ways, chance = 1, 1.0
        for (size, there), absent in zip(groups, numbers, strict=True):
            ways *= math.comb(size, absent)
            chance *= math.comb(size, absent) * there ** (size - absent) * (1 - there) ** absent
        if chance <= (0 if is_complete else _NEGLIGIBLE_CHANCE):
            continue
        taken = ways if is_complete else min(ways, math.ceil(wanted * math.sqrt(chance)))
        for absent_sites in _choices(atoms, around, *numbers, taken, is_all=taken == ways):
            yield ~np.isin(np.arange(atoms + around), absent_sites), chance / taken


def _choices(atoms: int, around: int, lost: int, lost_around: int, count: int, *, is_all: bool) -> list[list[int]]:
    """Ways to choose so many sites of the aggregate and of the environment. Few ways take the sites evenly."""
    groups = (range(atoms), lost), (range(atoms, atoms + around), lost_around)
    if is_all:
        return [[*one, *other] for one, other in itertools.product(*itertools.starmap(itertools.combinations, groups))]
    rng, ways = np.random.default_rng([lost, lost_around]), [list[int]() for _ in range(count)]
    for sites, absent in groups:
        uses = np.zeros(len(sites))
        for way in ways:
            least_used = (uses + rng.random(len(sites))).argsort()[:absent]
            uses[least_used] += 1
            way += [sites[at] for at in least_used]
    return ways


def _drawn(scene: Scene, is_there: NDArray[np.bool_], chance: float, count: int) -> Members:
    """The members of one loading."""
    medium, atoms, sites = scene.medium, len(scene.arrangement.aggregate_um), len(is_there)
    thermal = thermal_spreads(medium.motion) if medium.motion and medium.flies else (np.zeros(3), np.zeros(3))
    by_atom = [np.tile(spreads, sites) for spreads in (medium.jitter_um * np.array([1, 1, 0]), *thermal)]
    spreads = np.concatenate([[medium.detuning_noise_mhz, medium.rabi_noise_share], *by_atom])
    varying = np.flatnonzero(spreads)
    points, weights = _normal_points(count, len(varying))
    draws = np.zeros((len(points), len(spreads)))
    draws[:, varying] = points * spreads[varying]
    vectors = draws[:, 2:].reshape(len(draws), 3, sites, 3).swapaxes(0, 1)
    vectors[0, :, atoms + np.flatnonzero(~is_there[atoms:])] = _NOWHERE_UM
    offsets_um, thermal_um, velocities = vectors[:, :, is_there | (np.arange(sites) >= atoms)]
    takes_part, detuning_mhz, drive = is_there[:atoms], scene.detuning_mhz + draws[:, 0], 1 + draws[:, 1]
    return Members(
        scene.only(takes_part), takes_part, chance * weights, offsets_um, thermal_um, velocities, detuning_mhz, drive
    )


@lru_cache(maxsize=32)
def _normal_points(count: int, dimensions: int) -> tuple[Real, Real]:
    """Up to `count` points, (points, dimensions), and weights that add up to 1, for averages over a unit Gaussian."""
    if not dimensions:
        return np.zeros((1, 0)), np.ones(1)
    if dimensions <= 2:
        nodes, weights = _gauss_rule(min(max(math.floor(count ** (1 / dimensions)), 2), _MOST_NODES))
        at = np.indices([len(nodes)] * dimensions).reshape(dimensions, -1).T
        return nodes[at], weights[at].prod(axis=1)
    from scipy.special import ndtri
    from scipy.stats.qmc import Sobol

    # Fixed Sobol points and their mirror images, whitened to unit variance.
    points = ndtri(Sobol(dimensions, rng=np.random.default_rng(0)).random(count // 2))
    left, _, right = np.linalg.svd(points, full_matrices=False)
    points = left @ right
    points /= np.sqrt((points**2).mean(axis=0))
    return np.concatenate([points, -points]), np.full(count, 1 / count)


def _gauss_rule(count: int) -> tuple[Real, Real]:
    """The middle of a finer Gauss–Hermite rule, whose nodes beyond five standard deviations or so weigh nothing."""
    from scipy.special import roots_hermitenorm

    dropped = max(round(((count * np.pi / 10) ** 2 - count) / 2), 0)
    nodes, weights = (each[dropped : dropped + count] for each in roots_hermitenorm(count + 2 * dropped))
    return nodes, weights / weights.sum()
