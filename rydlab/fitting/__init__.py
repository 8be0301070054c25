"""From a result to physics: standard curves, keys of the experiment fitted to the counts, and tables of peaks."""

from .curves import CurveFit, fit_points
from .estimates import Estimate
from .model_fit import Fit, fit
from .peak_rows import PeakTable
from .peak_table import peak_table
from .result_curves import CurveSeries, fit_curve, fit_curves

__all__ = [
    "CurveFit",
    "CurveSeries",
    "Estimate",
    "Fit",
    "PeakTable",
    "fit",
    "fit_curve",
    "fit_curves",
    "fit_points",
    "peak_table",
]
