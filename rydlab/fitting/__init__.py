"""From a result to physics: keys of the experiment fitted to the counts, and tables of peaks with their widths."""

from .estimates import Estimate
from .model_fit import Fit, fit
from .peak_table import PeakTable, peak_table

__all__ = ["Estimate", "Fit", "PeakTable", "fit", "peak_table"]
