"""What the effective model predicts without solving the pulse sequence: levels, their disorder and pathway sums."""

from .disorder import plot_histograms, transition_statistics
from .level_table import LevelTable, levels
from .pathways import Perturbative, perturbative

__all__ = ["LevelTable", "Perturbative", "levels", "perturbative", "plot_histograms", "transition_statistics"]
