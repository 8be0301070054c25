"""The ways to look at a spectrum, shared by figures and the live window."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlab.inputs.errors import InputError
from rydlab.inputs.tables import suggestion

from .result import ABSORPTIVE, Result, pathway_name
from .spectroscopy.transform import DEFAULT_WIDTH, DEFAULT_ZERO_FILL

UNCYCLED = "uncycled"
PARTS = ("magnitude", "real", "imaginary", "phase")
SCALES = ("arcsinh", "linear")
# The paper's, for a spectrum in µs².
ARCSINH_GAIN = 5e3


@dataclass(frozen=True)
class Image:
    values: NDArray[np.float64]
    limits: tuple[float, float]
    colour_map: str
    """Matplotlib's name for it: perceptually uniform, diverging for signed values, cyclic for a phase."""
    label: str


@dataclass(frozen=True)
class View:
    pathway: str = "rephasing"
    """Also "absorptive", or "uncycled" for the spectrum of `phase_set` alone."""
    part: str = "magnitude"
    scale: str = "arcsinh"
    window: str = "gaussian"
    window_width: float = DEFAULT_WIDTH
    zero_fill: int = DEFAULT_ZERO_FILL
    waiting_us: float | None = None
    phase_set: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "pathway", pathway_name(self.pathway, also=(ABSORPTIVE, UNCYCLED)))
        for key, known in (("part", PARTS), ("scale", SCALES)):
            object.__setattr__(self, key, choice := getattr(self, key).lower())
            if choice not in known:
                raise InputError(f"there is no {key} {choice!r}; {suggestion(choice, known)}")

    def plane(self, result: Result) -> xr.DataArray:
        """The spectrum over (f_tau_mhz, f_t_prime_mhz)."""
        options: dict[str, Any] = {
            "window": self.window,
            "window_width": self.window_width,
            "zero_fill": self.zero_fill,
        }
        index = result.waiting_index(self.waiting_us)
        if self.pathway == UNCYCLED:
            return result.uncycled_spectrum(self.phase_set, **options)[index]
        return result.spectrum(self.pathway, **options)[index]

    def image(self, values: NDArray[Any]) -> Image:
        """This view's part of complex values, on its scale."""
        if self.part == "phase":
            return Image(np.angle(values), (-np.pi, np.pi), "twilight", "arg S (rad)")
        shown, name = {
            "magnitude": (np.abs(values), "|S|"),
            "real": (values.real, "Re S"),
            "imaginary": (values.imag, "Im S"),
        }[self.part]
        label = f"{name} (µs²)"
        if self.scale == "arcsinh":
            shown, label = np.arcsinh(ARCSINH_GAIN * shown), f"arcsinh({ARCSINH_GAIN:g} {name})"
        top = float(np.abs(shown).max()) or 1.0
        return (
            Image(shown, (0, top), "viridis", label)
            if self.part == "magnitude"
            else Image(shown, (-top, top), "RdBu_r", label)
        )


def default_pathway(result: Result) -> str:
    return (result.experiment.scan.cycle().separated() or [UNCYCLED])[0]
