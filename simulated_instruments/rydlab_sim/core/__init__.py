"""The master-equation core."""

from .limits import TooLargeError, check_size
from .scene import Distribution, Medium, Scene
from .solver import Solver
from .validity import validity_concerns

__all__ = ["Distribution", "Medium", "Scene", "Solver", "TooLargeError", "check_size", "validity_concerns"]
