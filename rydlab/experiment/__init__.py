"""Experiment files and presets."""

from .loading import ExperimentSource, load_experiment, preset_names, preset_text
from .model import Experiment

__all__ = ["Experiment", "ExperimentSource", "load_experiment", "preset_names", "preset_text"]
