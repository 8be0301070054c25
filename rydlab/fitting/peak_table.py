"""A spectrum's peaks with their errors, widths and transitions."""

import math
import os
import warnings
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from rydlab.analysis.measurement import Measurement
from rydlab.analysis.peaks import Peak
from rydlab.analysis.result import Result, pathway_name
from rydlab.analysis.transform import DEFAULT_WIDTH, gaussian_blur_mhz
from rydlab.inputs.errors import InputError, RydlabWarning
from rydlab_sequences import PATHWAYS

from .assignment import Assignment, assign
from .estimates import Estimate, Real, is_poor, json_ready
from .lineshapes import Line, LineFit, fit_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Peaks too weak for the table are fitted as well, or their wings would bend the others.
_WEAKEST_FITTED = 0.03
_MOST_LINES = 24
_TOLERABLE_UNEXPLAINED = 0.15


@dataclass(frozen=True)
class FittedPeak:
    """The widths are None if the delays are too few for a line shape."""

    f_tau_mhz: Estimate
    f_t_prime_mhz: Estimate
    height_us2: Estimate
    """Of the spectrum's magnitude, with the table's window."""
    homogeneous_fwhm_mhz: Estimate | None
    inhomogeneous_fwhm_mhz: Estimate | None
    snr: float | None
    assignment: Assignment | None

    def to_dict(self) -> dict[str, Any]:
        estimates = {key: json_ready(value) for key, value in vars(self).items() if isinstance(value, Estimate)}
        return asdict(self) | estimates


@dataclass(frozen=True, eq=False, repr=False)
class PeakTable:
    result: Result
    pathway: str
    waiting_us: float
    window_width: float
    peaks: list[FittedPeak]
    """Strongest first."""
    fitted_signal: xr.DataArray | None
    """The sum of the line shapes, over (tau_us, t_prime_us)."""
    reduced_chi_squared: float | None

    def to_dict(self) -> dict[str, Any]:
        """What `rydlab peaks --json` prints."""
        about = {key: getattr(self, key) for key in ("pathway", "waiting_us", "window_width", "reduced_chi_squared")}
        return about | {"peaks": [peak.to_dict() for peak in self.peaks]}

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the diagonal and anti-diagonal cuts through the strongest peaks, into a file if `path` is given."""
        from .figures import cuts_figure

        return cuts_figure(self, path)

    def __repr__(self) -> str:
        subject = f"{self.pathway.replace('_', '-')} peaks at waiting time {self.waiting_us:g} us"
        if not self.peaks:
            return f"No {subject} stand clear of the noise."
        rows = [["f_tau", "f_t'", "height", "homogeneous", "inhomogeneous", "during tau", "during t'", "predicted"]]
        rows += [_cells(peak, self.peaks[0].height_us2.value) for peak in self.peaks]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [f"{subject.capitalize()}; frequencies and full widths at half maximum in MHz:"]
        lines += ["  ".join(map(str.rjust, row, widths)) for row in rows]
        if any(peak.assignment and peak.assignment.blended for peak in self.peaks):
            lines.append("* Several predicted peaks overlap here, which distorts the widths.")
        if self.reduced_chi_squared is not None:
            lines.append(f"Reduced chi-squared of the line shapes {self.reduced_chi_squared:.3f}")
        return "\n".join(lines)


def _cells(peak: FittedPeak, tallest_us2: float) -> list[str]:
    value, stderr = peak.height_us2
    height = Estimate(value / tallest_us2, stderr and stderr / tallest_us2)
    numbers = (peak.f_tau_mhz, peak.f_t_prime_mhz, height, peak.homogeneous_fwhm_mhz, peak.inhomogeneous_fwhm_mhz)
    cells = [str(number or "-") for number in numbers]
    if not (found := peak.assignment):
        return [*cells, "-", "-", "-"]
    predicted = f"{'* ' * found.blended}{found.f_tau_mhz:.3f}, {found.f_t_prime_mhz:6.3f}"
    return [*cells, " -> ".join(found.during_tau), " -> ".join(found.during_t_prime), predicted]


def peak_table(
    result: Result,
    pathway: str = "rephasing",
    *,
    waiting_us: float | None = None,
    above: float = 0.1,
    window_width: float = DEFAULT_WIDTH,
) -> PeakTable:
    """Fit and assign the peaks that reach the share `above` of the strongest."""
    if not 0 <= above < 1:
        raise InputError(f"above = {above} must be at least 0 and below 1")
    pathway, index = pathway_name(pathway), result.waiting_index(waiting_us)
    signal = result.signal(pathway)[index]
    waiting_us = float(signal["waiting_us"])
    maxima = result.peaks(pathway, waiting_us=waiting_us, above=min(above, _WEAKEST_FITTED), window_width=window_width)
    listed = [peak for peak in maxima if peak.height >= above * maxima[0].height]
    if listed and not result.experiment.scan.sparse and (missing := float(signal.isnull().mean())):
        message = f"{missing:.1%} of the delays are not measured; the gaps lower the heights and can make false peaks"
        warnings.warn(message, RydlabWarning, stacklevel=2)
    axes_us = signal["tau_us"].values, signal["t_prime_us"].values
    # Pulses that overlap act in every order, which no line shape describes.
    apart = np.minimum.outer(*axes_us) >= result.experiment.pulses.duration_ns / 1000 * (1 - 1e-9)
    starts_mhz = [(peak.f_tau_mhz, peak.f_t_prime_mhz) for peak in maxima[:_MOST_LINES]]
    errors = _smooth_errors(result, pathway, index) if isinstance(result, Measurement) and maxima else None
    shapes = fit_lines(np.where(apart, signal.values, np.nan), errors, axes_us, PATHWAYS[pathway][0], starts_mhz)
    lines: list[Line | None] = [*(shapes.lines if shapes else []), *[None] * len(listed)][: len(listed)]
    pairs = list(zip(listed, lines, strict=True))
    window_mhz = gaussian_blur_mhz(window_width * (max(axis.max() for axis in axes_us) or 1.0))
    try:
        assignments = assign(result.experiment, pathway, waiting_us, [_extent(*pair, window_mhz) for pair in pairs])
    except InputError as error:
        warnings.warn(f"the peaks are not assigned: {error}", RydlabWarning, stacklevel=2)
        assignments = [None] * len(listed)
    if shapes and _misses(shapes):
        message = (
            f"the line shapes miss {shapes.unexplained:.0%} of the signal, as when peaks overlap or are skewed; "
            "positions and widths may be off by more than their errors"
        )
        warnings.warn(message, RydlabWarning, stacklevel=2)
    return PeakTable(
        result,
        pathway,
        waiting_us,
        window_width,
        [_fitted_peak(*pair, assignment) for pair, assignment in zip(pairs, assignments, strict=True)],
        signal.copy(data=np.where(apart, shapes.signal, signal.values)) if shapes else None,
        shapes.reduced_chi_squared if shapes else None,
    )


def _smooth_errors(result: Measurement, pathway: str, index: int) -> Real:
    """Each point's own error rests on a few visits, and would make a noisy weight."""
    per_shot = (1 / result.shots[index].where(result.shots[index] > 0)).mean("phase_set", skipna=False).values
    variances = result.signal_error(pathway)[index].values ** 2
    return np.asarray(np.sqrt(np.nanmean(variances / per_shot) * per_shot))


def _extent(peak: Peak, line: Line | None, window_mhz: float) -> tuple[float, float, float]:
    """Where a peak is, and about how wide it looks."""
    if line is None:
        return peak.f_tau_mhz, peak.f_t_prime_mhz, window_mhz
    width_mhz = math.hypot(window_mhz, line.homogeneous_fwhm_mhz.value, line.inhomogeneous_fwhm_mhz.value)
    return line.f_tau_mhz.value, line.f_t_prime_mhz.value, width_mhz


def _misses(shapes: LineFit) -> bool:
    reduced = shapes.reduced_chi_squared
    return shapes.unexplained > _TOLERABLE_UNEXPLAINED and (not reduced or is_poor(reduced, shapes.degrees_of_freedom))


def _fitted_peak(peak: Peak, line: Line | None, assignment: Assignment | None) -> FittedPeak:
    # Only the half of the noise that is in phase with a peak changes its height.
    height = Estimate(peak.height, peak.snr and peak.height / peak.snr / math.sqrt(2))
    if line is None:
        place = Estimate(peak.f_tau_mhz, None), Estimate(peak.f_t_prime_mhz, None)
        return FittedPeak(*place, height, None, None, peak.snr, assignment)
    return FittedPeak(**vars(line), height_us2=height, snr=peak.snr, assignment=assignment)
