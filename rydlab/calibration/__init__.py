"""Measuring what a station's instruments really do to the atoms. See docs/calibration.md."""

from .fitting import CalibrationFailed
from .procedure import calibrate

__all__ = ["CalibrationFailed", "calibrate"]
