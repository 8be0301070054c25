"""From a result to physics: keys of the experiment fitted to the counts, and tables of peaks with their widths."""

from .curves import CurveFit, fit_points
from .estimates import Estimate
from .model_fit import Fit, fit
from .peak_table import PeakTable, peak_table

__all__ = ["CurveFit", "Estimate", "Fit", "PeakTable", "fit", "fit_points", "peak_table"]
