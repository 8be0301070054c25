"""The simulated camera: loads each site by chance, asks the world what the loaded atoms do, and images them."""

from copy import copy
from dataclasses import replace
from functools import reduce
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers import CountRequest, Frames, Histograms, LimitError, Playback, Readout
from rydlab_drivers.detection.settings import stated_errors
from rydlab_drivers.sample import Scene
from rydlab_sim.core import Solver
from rydlab_sim.core.distribution import Patterns
from rydlab_sim.detection import chances, draw
from rydlab_sim.world import World

from .counter import SimulatedDetector

Mask = NDArray[np.bool_]
_IDEAL = {"filling": 1.0, "false_loss": 0.0, "false_survival": 0.0}


class SimulatedCamera(SimulatedDetector[Frames | Histograms]):
    """Gives each site before and after, replica by replica, or histograms if the run keeps no shots. Ideal by default.

    Args:
        name, world: Its name in the station, and the simulated atoms that it acts on. A station supplies both.
        filling: Times the experiment's own, the chance that a site is loaded. Atoms evolve without the missing ones.
        false_loss, false_survival: The chances that a surviving atom is missed, and that a lost one is seen.
        lost: Atoms in this state, "p" or "s", are gone from the second picture.
        decayed: An atom that has decayed is trapped again and seen, unless this is "lost".
    """

    reports = "sites"

    def __init__(
        self,
        name: str,
        world: World | None = None,
        *,
        filling: float = 1.0,
        false_loss: float = 0.0,
        false_survival: float = 0.0,
        lost: Literal["p", "s"] = "p",
        decayed: Literal["survives", "lost"] = "survives",
    ) -> None:
        flaws = stated_errors(name, filling=filling, false_loss=false_loss, false_survival=false_survival)
        if decayed not in ("lost", "survives"):
            raise LimitError(f'{name}: decayed must be "lost" or "survives", not {decayed!r}')
        self.readout = Readout(
            "sites", lost=lost, errors={k: value for k, value in flaws.items() if value != _IDEAL[k]}
        )
        survives = np.array([lost != "s", lost != "p", decayed == "survives"])
        self._seen_after = np.where(survives, 1 - false_loss, false_survival)
        """The chance of it, for an atom in s, in p and decayed."""
        self._filling = filling
        super().__init__(name, world, {})

    def _detect(self, playback: Playback, request: CountRequest, rng: np.random.Generator) -> Frames | Histograms:
        arrangement, replicas = self.world.arrangement, self.world.sample.replicas
        if arrangement is None or not (atoms := len(arrangement.aggregate_um)):
            empty = np.zeros((request.points, request.shots, request.atoms * request.replicas), dtype=bool)
            return Frames(empty, empty)
        whole, filling = self._respond(np.ones(atoms, dtype=bool), playback, request)
        site_filling = self._filling * self.world.sample.medium.aggregate_filling
        if request.keep != "shots":
            loaded = rng.binomial(request.shots * replicas, np.round(filling * site_filling**atoms, 12))
            outcomes = rng.multinomial(loaded, chances(self._as_seen(whole)))
            p = outcomes @ np.indices([2] * atoms).reshape(atoms, -1).sum(axis=0)
            return Histograms(p, atoms * loaded - p, outcomes)

        point = np.repeat(np.arange(request.points), request.shots * replicas)
        before = (rng.random((len(point), atoms)) < site_filling) & (rng.random(len(point)) < filling[point])[:, None]
        after, loadings = np.zeros_like(before), before @ (1 << np.arange(atoms))
        for loading in np.unique(loadings[loadings > 0]):
            members = np.flatnonzero(loadings == loading)
            present = before[members[0]]
            patterns = whole if present.all() else self._respond(present, playback, request)[0]
            states = patterns.sites[draw(patterns.probabilities, point[members], rng)]
            after[np.ix_(members, present)] = rng.random(states.shape) < self._seen_after[states]
        by_shot = request.points, request.shots, atoms * replicas
        return Frames(before.reshape(by_shot), after.reshape(by_shot))

    def _respond(
        self, present: Mask, playback: Playback, request: CountRequest
    ) -> tuple[Patterns, NDArray[np.float64]]:
        """Of the atoms that are present: (points, patterns). And the chance that the traps load a replica at all."""
        world = _with_only(present, self.world)
        patterns, filling = world.respond(playback, request, Solver.patterns)
        probabilities = patterns.probabilities.reshape(request.points, -1)
        return Patterns(patterns.sites, probabilities), np.broadcast_to(np.ravel(filling), request.points)

    def _as_seen(self, patterns: Patterns) -> NDArray[np.float64]:
        """(points, 2^atoms): the chance of each pattern that the camera reports."""
        atoms, states = patterns.sites.shape[1], patterns.sites.max() + 1
        looks_p = 1 - self._seen_after if self.readout.lost == "p" else self._seen_after
        confusion = np.column_stack([1 - looks_p, looks_p])[:states]
        by_atom = patterns.probabilities.reshape(-1, *[states] * atoms)
        # Each step takes the first atom's axis and appends what is seen of it, so the atoms end in their order.
        seen = reduce(lambda array, _: np.tensordot(array, confusion, axes=(1, 0)), range(atoms), by_atom)
        return seen.reshape(len(seen), -1)


def _with_only(present: Mask, world: World) -> World:
    """The same world, solvers included, in the shots that have just these atoms of the aggregate."""
    assert world.arrangement is not None
    scene = Scene(replace(world.sample.medium, aggregate_filling=1.0), world.arrangement, world.light).only(present)
    fewer = copy(world)
    fewer.arrangement, fewer.sample = scene.arrangement, replace(world.sample, medium=scene.medium)
    return fewer
