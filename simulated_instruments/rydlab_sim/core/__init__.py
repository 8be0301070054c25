"""The master-equation core."""

from rydlab_drivers.sample import Medium, Scene

from .distribution import Distribution, Patterns
from .eigenstates import Levels, Manifold, Transition, levels
from .limits import TooLargeError, check_scene, check_size
from .pathways import PredictedPeak, predicted_peaks, weak_drive_signal
from .sampled import SampledSolver
from .solver import Solver
from .validity import validity_concerns

__all__ = [
    "Distribution",
    "Levels",
    "Manifold",
    "Medium",
    "Patterns",
    "PredictedPeak",
    "SampledSolver",
    "Scene",
    "Solver",
    "TooLargeError",
    "Transition",
    "check_scene",
    "check_size",
    "levels",
    "predicted_peaks",
    "validity_concerns",
    "weak_drive_signal",
]
