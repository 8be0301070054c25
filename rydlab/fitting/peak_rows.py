"""What `peak_table` returns: the peaks, as Python objects, as JSON and as a printed table."""

import os
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import xarray as xr

from rydlab.analysis.drawing import figures
from rydlab.analysis.result import Result
from rydlab.analysis.views import View
from rydlab.inputs.wording import aligned

from .assignment import Assignment
from .estimates import Estimate, Real, json_ready

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Cut(NamedTuple):
    """The signal behind one spectrum."""

    signal: xr.DataArray
    axes_us: list[Real]
    signs: list[int]
    """Of the transform's exponent, for each axis."""


@dataclass(frozen=True)
class FittedPeak:
    """The widths are None if there is no line shape, as when the delays are too few."""

    frequencies: dict[str, Estimate]
    """By the spectrum's axes, such as `f_tau_mhz`."""
    height_us2: Estimate
    """Of the spectrum's magnitude, with the table's window. It is in µs² if the spectrum is over two times."""
    homogeneous_fwhm_mhz: Estimate | None
    inhomogeneous_fwhm_mhz: Estimate | None
    snr: float | None
    strong_drive: bool
    """Whether the model says that weaker pulses would not give this peak."""
    assignment: Assignment | None = None

    @property
    def f_tau_mhz(self) -> Estimate:
        """The frequency along the first axis."""
        return next(iter(self.frequencies.values()))

    @property
    def f_t_prime_mhz(self) -> Estimate:
        """The frequency along the last axis."""
        return next(reversed(self.frequencies.values()))

    def to_dict(self) -> dict[str, Any]:
        fields = self.frequencies | {key: value for key, value in vars(self).items() if key != "frequencies"}
        plain = {key: json_ready(value) if isinstance(value, Estimate) else value for key, value in fields.items()}
        return plain | {"assignment": self.assignment and asdict(self.assignment)}


@dataclass(frozen=True, eq=False, repr=False)
class PeakTable:
    """The fitted peaks of one spectrum of `result`. Print it for the table.

    `cut` is the signal that was fitted, and `reduced_chi_squared` how well; it is None without errors.
    """

    result: Result
    view: View
    """Which spectrum it is: its `pathway`, the axes that it is `over`, and where the others are held."""
    peaks: list[FittedPeak]
    """Strongest first."""
    cut: Cut | None
    fitted_signal: xr.DataArray | None
    """The sum of the line shapes, over the delays."""
    reduced_chi_squared: float | None

    @property
    def pathway(self) -> str:
        return str(self.view.pathway)

    @property
    def waiting_us(self) -> float | None:
        """None unless the spectrum is of a four-pulse scan at one waiting time."""
        return dict(self.view.at).get("waiting_us")

    @property
    def window_width(self) -> float:
        return self.view.window_width or 0.0

    @property
    def subject(self) -> str:
        held = [(name, value) for name, value in self.view.at if len(self.result.layout.axis(name)) > 1]
        places = [f"{name} = {value:.10g}" for name, value in held if name != "waiting_us"]
        places += [] if self.waiting_us is None else [f"waiting time {self.waiting_us:g} us"]
        observable = self.result.layout.observable(self.view.observable)
        peaks = f"{self.pathway.replace('_', '-')} peaks" + f" of the {observable.label}" * bool(observable.outcome)
        return peaks + f" at {', '.join(places)}" * bool(places)

    def to_dict(self) -> dict[str, Any]:
        """What `rydlab peaks --json` prints."""
        about = {key: getattr(self, key) for key in ("pathway", "waiting_us", "window_width", "reduced_chi_squared")}
        axes = {"over": list(self.view.over), "at": dict(self.view.at)}
        about["observable"] = self.result.layout.observable(self.view.observable).name
        return about | axes | {"peaks": [peak.to_dict() for peak in self.peaks]}

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw cuts through the strongest peaks with their line shapes, into a file if `path` is given."""
        return figures().cuts_figure(self, path)

    def __repr__(self) -> str:
        if not self.peaks:
            return f"No {self.subject} stand clear of the noise."
        names = [name.removesuffix("_mhz").replace("t_prime", "t'") for name in self.peaks[0].frequencies]
        transitions = ["during tau", "during t'", "predicted"] * self.result.layout.is_four_pulse
        rows = [[*names, "height", "homogeneous", "inhomogeneous", *transitions, ""]]
        for peak in self.peaks:
            named = _transitions(peak.assignment)[: len(transitions)]
            rows.append([*_numbers(peak, self.peaks[0].height_us2.value), *named, "strong drive" * peak.strong_drive])
        subject = self.subject[0].upper() + self.subject[1:]
        is_over_times = all(self.result.layout.axis(name).values_us is not None for name in self.view.over)
        units = (
            "frequencies and full widths at half maximum in MHz" if is_over_times else "in turns per unit of each axis"
        )
        lines = [f"{subject}; {units}:", *aligned(rows)]
        if any(peak.assignment and peak.assignment.blended for peak in self.peaks):
            lines.append("* Several predicted peaks overlap here, which distorts the widths.")
        if any(peak.strong_drive for peak in self.peaks):
            lines.append("A peak marked 'strong drive' is of higher order: weaker pulses would not give it.")
        if self.reduced_chi_squared is not None:
            lines.append(f"Reduced chi-squared of the line shapes {self.reduced_chi_squared:.3f}")
        return "\n".join(lines)


def _numbers(peak: FittedPeak, tallest_us2: float) -> list[str]:
    value, stderr = peak.height_us2
    height = Estimate(value / tallest_us2, stderr and stderr / tallest_us2)
    numbers = (*peak.frequencies.values(), height, peak.homogeneous_fwhm_mhz, peak.inhomogeneous_fwhm_mhz)
    return [str(number or "-") for number in numbers]


def _transitions(found: Assignment | None) -> list[str]:
    if not found:
        return ["-"] * 3
    predicted = f"{'* ' * found.blended}{found.f_tau_mhz:.3f}, {found.f_t_prime_mhz:6.3f}"
    return [" -> ".join(found.during_tau), " -> ".join(found.during_t_prime), predicted]
