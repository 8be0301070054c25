"""Matplotlib figures of results, fits, levels and pulse trains.

The faces import this package. The floors below it come through `rydlab.analysis.drawing`.
"""

from .calibration import draw_calibration
from .files import check_figure_path, figure_path, new_figure, save_figure
from .fits import cuts_figure, residual_figure, series_figure
from .histograms import histograms_figure
from .levels import levels_figure
from .panels import draw_curves
from .pulses import pulses_figure
from .results import result_figure

__all__ = [
    "check_figure_path",
    "cuts_figure",
    "draw_calibration",
    "draw_curves",
    "figure_path",
    "histograms_figure",
    "levels_figure",
    "new_figure",
    "pulses_figure",
    "residual_figure",
    "result_figure",
    "save_figure",
    "series_figure",
]
