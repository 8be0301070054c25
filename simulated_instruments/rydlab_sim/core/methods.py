"""Chooses the generator that suits a batch of an `ensemble`'s members, from their scene alone."""

import numpy as np

from .factored import FactoredGenerator
from .generators import DENSE_SIZE, DenseGenerator, Generator, SparseGenerator
from .members import Members
from .oscillators import vibrational_levels
from .pure import PureGenerator
from .pure_vibration import VibratingGenerator
from .system import open_system


def generator_for(members: Members, is_pure: bool) -> Generator:
    """`is_pure` is said of the whole scene, since its members may have fewer atoms."""
    if is_pure:
        return VibratingGenerator(members) if vibrational_levels(members.scene) > 1 else PureGenerator(members)
    system = open_system(members)
    if (np.bincount(system.losses) ** 2).sum() <= DENSE_SIZE:
        return DenseGenerator(system)
    return SparseGenerator(system) if system.jumps else FactoredGenerator(system)
