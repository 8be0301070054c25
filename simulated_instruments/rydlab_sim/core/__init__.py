"""The master-equation core."""

from .scene import Distribution, Medium, Scene

__all__ = ["Distribution", "Medium", "Scene"]
