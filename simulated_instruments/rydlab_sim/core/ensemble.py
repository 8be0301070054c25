"""The generators that a scene is averaged over: one, or many if its shots differ. `members` draws the shots."""

import math
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from rydlab_drivers.sample import Scene

from . import scripts
from .arrays import Real, chunks
from .cache import Cache
from .flight import Flight, Stepper, slice_us
from .generators import DENSE_SIZE, Generator
from .limits import check_scene, state_size, stays_pure
from .members import Members, ensemble_members
from .methods import generator_for
from .pure_vibration import by_starting_level

# The largest state size for each size of ensemble.
_MEMBERS = {5: 2048, DENSE_SIZE: 512, math.inf: 64}
_BATCH_NUMBERS = 1024
_CACHE_BYTES, _LARGE_CACHE_BYTES = 512 * 2**20, 1400 * 2**20


def members_of(scene: Scene) -> list[Members]:
    """The larger the state, the fewer members."""
    size = state_size(scene)
    wanted = next(count for largest, count in _MEMBERS.items() if size <= largest)
    groups = ensemble_members(scene, wanted // 2 if scene.medium.flies and size <= DENSE_SIZE else wanted)
    return by_starting_level(groups) if scene.medium.motion and stays_pure(scene) else groups


class Ensemble:
    """Yields one generator for each batch of members, as they are at the start."""

    def __init__(self, scene: Scene) -> None:
        check_scene(scene)
        self.state_size = state_size(scene)
        self.is_pure = stays_pure(scene)
        self.cache = Cache(_LARGE_CACHE_BYTES if self.state_size > 4**6 else _CACHE_BYTES)
        self._generators = Cache(_CACHE_BYTES)
        self._flies = scene.medium.flies
        self._batches: list[Members] = []
        for alike in members_of(scene):
            size = state_size(alike.scene)
            each = _BATCH_NUMBERS // size if size <= DENSE_SIZE and not self.is_pure else 1
            self._batches += [alike[part] for part in chunks(len(alike), each)]
        self.members = sum(map(len, self._batches))

    def __iter__(self) -> Iterator[Generator]:
        return map(self._generator, range(len(self._batches)))

    def expectations(self, stepper: Stepper, weights: Real) -> Real:
        """(points, readouts): the mean over the members at the end of each script, for atoms that move or rest."""
        if self._flies:
            flight = Flight(stepper, self.cache)
            sums = (
                flight.expectations(partial(self._generator, batch), length_us, weights)
                for batch, length_us in enumerate(self._slices_us)
            )
        else:
            sums = (
                scripts.expectations(
                    generator, stepper.scripts, partial(stepper.advance, generator, self.cache), weights
                )
                for generator in self
            )
        return sum(sums, start=np.zeros(weights.shape[0])) / self.members

    def forget(self) -> None:
        self.cache.clear()
        self._generators.clear()

    @cached_property
    def _slices_us(self) -> list[float]:
        return [slice_us(batch) for batch in self._batches]

    def _generator(self, batch: int, time_slice: int | None = None) -> Generator:
        generator: Generator | None = self._generators.get((batch, time_slice))
        if generator is None:
            members = self._batches[batch]
            if time_slice is not None:
                members = members.after((time_slice + 0.5) * self._slices_us[batch])
            generator = generator_for(members, self.is_pure)
            self._generators.put((batch, time_slice), generator, generator.nbytes)
        return generator
