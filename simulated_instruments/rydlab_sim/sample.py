"""The atoms in the chamber."""

from dataclasses import dataclass

from .core import Medium


@dataclass(frozen=True)
class Sample:
    """All that a simulated lab is told beforehand. The rest it learns from its instruments."""

    medium: Medium
    transition_ghz: float
    replicas: int = 1
