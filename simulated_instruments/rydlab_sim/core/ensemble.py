"""The arrangements that a scene is averaged over: one, or many if its atoms jitter."""

import math
from collections.abc import Iterator

import numpy as np

from rydlab_drivers.sample import Scene

from .arrays import Real, chunks
from .cache import Cache
from .generators import DENSE_SIZE, Generator, generator_for
from .limits import check_scene, state_size
from .system import open_system

# The largest state size for each size of ensemble.
_MEMBERS = {5: 2048, DENSE_SIZE: 512, math.inf: 64}
_BATCH_NUMBERS = 1024
_CACHE_BYTES, _LARGE_CACHE_BYTES = 512 * 2**20, 1400 * 2**20


def normal_offsets(members: int, atoms: int) -> Real:
    """(members, atoms, 3): fixed Sobol points and their mirror images, whitened to unit variance in the plane."""
    from scipy.special import ndtri
    from scipy.stats.qmc import Sobol

    points = ndtri(Sobol(2 * atoms, rng=np.random.default_rng(0)).random(members // 2))
    left, _, right = np.linalg.svd(points, full_matrices=False)
    points = left @ right
    points /= np.sqrt((points**2).mean(axis=0))
    offsets = np.zeros((members, atoms, 3))
    offsets[..., :2] = np.concatenate([points, -points]).reshape(members, atoms, 2)
    return offsets


class Ensemble:
    """Yields one generator for each batch of members."""

    def __init__(self, scene: Scene) -> None:
        check_scene(scene)
        self._scene = scene
        self.state_size = state_size(scene)
        self.cache = Cache(_LARGE_CACHE_BYTES if self.state_size > 4**6 else _CACHE_BYTES)
        self._generators = Cache(_CACHE_BYTES)
        groups = (scene.arrangement.aggregate_um, scene.arrangement.environment_um)
        self._atoms = len(groups[0])
        self._positions_um = np.concatenate([np.reshape(group, (-1, 3)) for group in groups], dtype=float)[None]
        is_small = self.state_size <= DENSE_SIZE
        if scene.medium.jitter_um:
            members = next(count for size, count in _MEMBERS.items() if self.state_size <= size)
            offsets = normal_offsets(members, self._positions_um.shape[1])
            self._positions_um = self._positions_um + scene.medium.jitter_um * offsets
        self.members = len(self._positions_um)
        self._batches = chunks(self.members, _BATCH_NUMBERS // self.state_size if is_small else 1)

    def __iter__(self) -> Iterator[Generator]:
        for number, batch in enumerate(self._batches):
            generator = self._generators.get(number)
            if generator is None:
                aggregate_um = self._positions_um[batch, : self._atoms]
                environment_um = self._positions_um[batch, self._atoms :]
                generator = generator_for(open_system(self._scene, aggregate_um, environment_um))
                self._generators.put(number, generator, generator.nbytes)
            yield generator
