"""Coherence pathways: how many quanta each pulse gives to the ket, less those that it gives to the bra."""

import itertools

import numpy as np
from numpy.typing import NDArray

Pathway = tuple[int, ...]

PATHWAYS: dict[str, Pathway] = {
    "rephasing": (-1, 1, 1, -1),
    "nonrephasing": (1, -1, 1, -1),
    "double_quantum": (1, 1, -1, -1),
}


def order(pathway: Pathway) -> int:
    """The lowest power of the field at which the pathway appears."""
    return sum(map(abs, pathway))


def population_pathways(pulses: int, of_order: int) -> NDArray[np.int64]:
    """(pathways, pulses): those of exactly this order that end in a population, and so reach a counter."""
    if of_order % 2:
        return np.zeros((0, pulses), dtype=np.int64)
    # Each pathway gives as many quanta as it takes, and no pulse does both.
    placings = list(itertools.combinations_with_replacement(range(pulses), of_order // 2))
    quanta = np.array([np.bincount(np.array(placing, dtype=int), minlength=pulses) for placing in placings])
    giving, taking = np.nonzero(quanta @ quanta.T == 0)
    pathways = quanta[giving] - quanta[taking]
    return np.asarray(pathways[np.lexsort(pathways.T[::-1])])


def describe(pathway: Pathway) -> str:
    for name, named in PATHWAYS.items():
        if pathway == named:
            return f"{name} {pathway}"
        if pathway == tuple(-quanta for quanta in named):
            return f"the conjugate of {name} {pathway}"
    return f"the order-{order(pathway)} pathway {pathway}"
