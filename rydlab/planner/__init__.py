"""What an experiment will cost and show, and the best one for a goal. Only the pilot connects to anything."""

from .optimiser import optimise
from .pilot import acquire_with_pilot
from .prediction import PlannedPeak, Prediction, predict

__all__ = ["PlannedPeak", "Prediction", "acquire_with_pilot", "optimise", "predict"]
