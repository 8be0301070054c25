"""The master-equation core."""

from rydlab_drivers.sample import Medium, Scene

from .distribution import Distribution, Patterns
from .effort import least_seconds
from .eigenstates import Levels, Manifold, Transition, levels
from .gap import LineGap, line_gap
from .limits import TooLargeError, check_points, check_results, check_scene, check_size, state_size
from .pathways import PredictedPeak, check_weak_drive, predicted_peaks, weak_drive_signal
from .sampled import SampledSolver
from .solver import Solver
from .validity import validity_concerns

__all__ = [
    "Distribution",
    "Levels",
    "LineGap",
    "Manifold",
    "Medium",
    "Patterns",
    "PredictedPeak",
    "SampledSolver",
    "Scene",
    "Solver",
    "TooLargeError",
    "Transition",
    "check_points",
    "check_results",
    "check_scene",
    "check_size",
    "check_weak_drive",
    "least_seconds",
    "levels",
    "line_gap",
    "predicted_peaks",
    "state_size",
    "validity_concerns",
    "weak_drive_signal",
]
