"""Coherence pathways: how many quanta each pulse gives to the ket, less those that it gives to the bra."""

import itertools
from collections.abc import Iterator

Pathway = tuple[int, ...]

PATHWAYS: dict[str, Pathway] = {
    "rephasing": (-1, 1, 1, -1),
    "nonrephasing": (1, -1, 1, -1),
    "double_quantum": (1, 1, -1, -1),
}


def order(pathway: Pathway) -> int:
    """The lowest power of the field at which the pathway appears."""
    return sum(map(abs, pathway))


def population_pathways(pulses: int, highest_order: int) -> Iterator[Pathway]:
    """Every pathway up to this order that ends in a population, and so reaches a counter."""
    reach = range(-(highest_order // 2), highest_order // 2 + 1)
    for leading in itertools.product(reach, repeat=pulses - 1):
        pathway = (*leading, -sum(leading))
        if order(pathway) <= highest_order:
            yield pathway


def describe(pathway: Pathway) -> str:
    for name, named in PATHWAYS.items():
        if pathway == named:
            return f"{name} {pathway}"
        if pathway == tuple(-quanta for quanta in named):
            return f"the conjugate of {name} {pathway}"
    return f"the order-{order(pathway)} pathway {pathway}"
