"""Experiment files and presets, and the program of axes and points that each compiles to."""

from .loading import ExperimentSource, load_experiment, preset_names, preset_text
from .model import Experiment
from .program import Conditions, Program

__all__ = ["Conditions", "Experiment", "ExperimentSource", "Program", "load_experiment", "preset_names", "preset_text"]
