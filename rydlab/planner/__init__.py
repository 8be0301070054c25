"""What an experiment will cost and show, and the cheapest one that shows enough. Nothing here connects to anything."""

from .optimiser import optimise
from .prediction import PlannedPeak, Prediction, predict

__all__ = ["PlannedPeak", "Prediction", "optimise", "predict"]
