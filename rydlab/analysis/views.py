"""The ways to look at a result. A `View` is the user's choices; `View.of` turns a result into one of the `pictures`.

Whatever is not chosen follows from the result's axes, by the rules in `view_defaults`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlab.inputs.errors import InputError
from rydlab.inputs.tables import suggestion

from .layout import PHASE_SET
from .measurement import Measurement
from .observables import OUTCOMES, ObservableChoice
from .outcome_views import arrivals_picture, loading_picture, outcome_picture
from .pictures import Curves, Image, Line, Map, Ticks, in_words, quantity, with_unit
from .result import Result
from .run import Run
from .spectroscopy.pathways import ABSORPTIVE, UNCYCLED, pathway_name
from .spectroscopy.request import default_width
from .spectroscopy.transform import DEFAULT_ZERO_FILL, frequency_name
from .view_defaults import KINDS, TIME, WHOLE_RUN_KINDS, default_pathway, defaults, kinds_of

__all__ = ["KINDS", "PARTS", "SCALES", "UNCYCLED", "Image", "View", "default_pathway", "kinds_of"]

PARTS = ("magnitude", "real", "imaginary", "phase")
SCALES = ("arcsinh", "linear")
# The paper's, for a spectrum in µs².
ARCSINH_GAIN = 5e3
# Complex noise alone exceeds this many times its rms at one point in 8,000.
PHASE_ABOVE_NOISE = 3.0
# An exact spectrum has no noise, but far from its peaks the phase is only that of the window's ripples.
_FAINTEST_EXACT_SHARE = 0.01

_PART_NAMES = {"magnitude": "|S|", "real": "Re S", "imaginary": "Im S", "phase": "arg S"}
_PART_OF: dict[str, Callable[..., Any]] = {
    "magnitude": np.abs,
    "real": np.real,
    "imaginary": np.imag,
    "phase": np.angle,
}


@dataclass(frozen=True)
class View:
    """Raises InputError for a choice that does not exist; `of` does for one that the result cannot show."""

    pathway: Any = None
    """A name or a tuple, as for `signal`. Also "absorptive", or "uncycled" for `phase_set` alone."""
    part: str = "magnitude"
    """Of complex values; or "real", "imaginary" or "phase"."""
    scale: str = "arcsinh"
    """Of a 2D spectrum's colours; or "linear"."""
    window: str = "gaussian"
    window_width: float | None = None
    zero_fill: int = DEFAULT_ZERO_FILL
    waiting_us: float | None = None
    """Short for `at={"waiting_us": ...}`."""
    phase_set: int = 0
    kind: str | None = None
    """One of "curve", "map", "spectrum", and "readings" for a reading against time; an outcome, "number", "site",
    "pattern" or "correlation"; or of a whole run, "arrivals" for its ions' times and "loading" for its sites."""
    over: Any = ()
    """The one or two axes that are drawn, x first. A curve with two has a line for each value of the second."""
    at: Any = ()
    """Maps other axes to a value; by default each has its first. It is kept as a tuple of pairs."""
    observable: ObservableChoice = None
    reading: str | None = None
    """One of the station's readings, to be drawn in place of the observable."""
    mask_phase: bool = True
    """Whether a phase is left blank where the magnitude is under three times the noise, or 1% of an exact peak."""

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {"over": (self.over,) if isinstance(self.over, str) else tuple(self.over or ())}
        try:
            checked["at"] = tuple(dict(self.at or ()).items())
        except (TypeError, ValueError):
            raise InputError(f"at = {self.at!r} must map axes to values") from None
        if isinstance(self.pathway, str) and not self.pathway:
            checked["pathway"] = None
        elif self.pathway is not None:
            checked["pathway"] = pathway_name(self.pathway, also=(ABSORPTIVE, UNCYCLED))
        for key, known in (("part", PARTS), ("scale", SCALES), *([("kind", KINDS)] if self.kind else [])):
            checked[key] = choice = str(getattr(self, key)).lower()
            if choice not in known:
                raise InputError(f"there is no {key} {choice!r}; {suggestion(choice, known)}")
        for key, value in checked.items():
            object.__setattr__(self, key, value)

    def resolved(self, result: Result) -> "View":
        """With `kind`, `pathway`, `reading`, `over`, `at` and a spectrum's `window_width` filled in for this result."""
        at = dict(self.at) | ({} if self.waiting_us is None else {"waiting_us": self.waiting_us})
        chosen = {key: getattr(self, key) for key in ("kind", "pathway", "reading", "over", "observable", "phase_set")}
        view = replace(self, **defaults(result, at=at, **chosen))
        if view.kind == "spectrum" and view.window_width is None:
            return replace(view, window_width=default_width(result.layout, view.over))
        return view

    def of(self, result: Result) -> Curves | Map:
        """What there is to draw."""
        view = self.resolved(result)
        if view.kind == "readings":
            return view._history(result)
        if view.kind in OUTCOMES:
            return outcome_picture(result, view.kind, (*view.over, None)[0], dict(view.at), view._subject(result))
        if view.kind in WHOLE_RUN_KINDS:
            assert isinstance(result, Measurement)
            return arrivals_picture(result) if view.kind == "arrivals" else loading_picture(result)
        if view.kind == "spectrum":
            values, errors = view.plane(result), None
            drawn = [frequency_name(result.layout.axis(name)) for name in view.over]
        else:
            (values, errors), drawn = view._points(result), list(view.over)
        if any((np.diff(values[name].values) < 0).any() for name in drawn):
            values, errors = values.sortby(drawn), None if errors is None else errors.sortby(drawn)
        ticks = [Ticks.of(values, name) for name in drawn] or [Ticks("point", "1", np.zeros(1))]
        subject, label = view._subject(result), view._label(result, values)
        shown, is_masked = values.values, view.part == "phase" and view.mask_phase
        if view.kind == "spectrum":
            faint = _FAINTEST_EXACT_SHARE / PHASE_ABOVE_NOISE
            noise = (view.noise(result) or faint * float(np.abs(shown).max())) if is_masked else None
            image = view.image(shown, values.attrs["units"], noise)
            if len(ticks) == 2:
                return Map(subject, ticks[0], ticks[1], image, is_spectrum=True)
            shown = image.values if is_masked else _PART_OF[view.part](shown)
        if view.kind == "map":
            if is_masked and view.is_cycled and errors is not None:
                # A phase's error is the noise along one direction, over the magnitude.
                shown = np.where(errors.values * np.sqrt(2) * PHASE_ABOVE_NOISE < 1, shown, np.nan)
            return Map(subject, ticks[0], ticks[1], view._plain_image(shown, label))
        names = [quantity(ticks[1].name, value, ticks[1].unit) for value in ticks[1].values] if ticks[1:] else [""]
        bars = [None] * len(names) if errors is None else errors.values.reshape(-1, len(names)).T
        return Curves(subject, ticks[0], label, tuple(map(Line, names, shown.reshape(-1, len(names)).T, bars)))

    def plane(self, result: Result) -> xr.DataArray:
        """The complex spectrum, over the frequencies of the axes that are drawn."""
        view = replace(self, kind="spectrum").resolved(result)
        options: dict[str, Any] = {key: getattr(view, key) for key in ("window", "window_width", "zero_fill", "over")}
        spectrum = result.spectrum(view.pathway, at=dict(view.at), observable=view.observable, **options)
        return spectrum.transpose(*(frequency_name(result.layout.axis(name)) for name in view.over))

    def curve(self, result: Result) -> tuple[xr.DataArray, xr.DataArray | None]:
        """The values along one axis, and their standard errors unless the result is exact."""
        view = replace(self, kind="curve").resolved(result)
        if view.kind != "curve":
            raise InputError(f"{self.observable} is no single curve; choose mean, pairs or a site")
        if not view.over:
            raise InputError(f"{result.title} has a single point, and so no curve")
        return replace(view, over=view.over[:1]).resolved(result)._points(result)

    def noise(self, result: Result) -> float | None:
        """The rms noise of `plane`. None for an exact result, and before anything is measured."""
        if not isinstance(result, Measurement):
            return None
        view = replace(self, kind="spectrum").resolved(result)
        options: dict[str, Any] = {key: getattr(view, key) for key in ("over", "observable", "window", "window_width")}
        return float(np.nan_to_num(result.spectrum_error(view.pathway, at=dict(view.at), **options))) or None

    def image(self, values: NDArray[Any], unit: str = "us^2", noise: float | None = None) -> Image:
        """This view's part of a complex spectrum, on its scale. Given the spectrum's `noise`, a phase is masked."""
        shown, name = _PART_OF[self.part](values), _PART_NAMES[self.part]
        if self.part == "phase" and self.mask_phase and noise is not None:
            shown = np.where(np.abs(values) > PHASE_ABOVE_NOISE * noise, shown, np.nan)
        if self.part != "phase" and self.scale == "arcsinh":
            image = self._coloured(np.arcsinh(ARCSINH_GAIN * shown), f"arcsinh({ARCSINH_GAIN:g} {name})")
            return replace(image, gain=ARCSINH_GAIN, unscaled_label=with_unit(name, unit))
        return self._coloured(shown, with_unit(name, "rad" if self.part == "phase" else unit))

    @property
    def is_cycled(self) -> bool:
        """Whether a resolved view shows a pathway, whose values have parts."""
        return self.pathway != UNCYCLED and not self.reading

    def _coloured(self, shown: NDArray[np.float64], label: str) -> Image:
        if self.part == "phase":
            return Image(shown, (-np.pi, np.pi), "twilight", label)
        top = float(np.fmax.reduce(np.abs(shown), axis=None, initial=0)) or 1.0
        if self.part == "magnitude":
            return Image(shown, (0, top), "viridis", label)
        return Image(shown, (-top, top), "RdBu_r", label)

    def _plain_image(self, shown: NDArray[np.float64], label: str) -> Image:
        if self.is_cycled:
            return self._coloured(shown, label)
        low, high = (0.0, 1.0) if np.isnan(shown).all() else (float(np.nanmin(shown)), float(np.nanmax(shown)))
        return Image(shown, (low, high if high > low else low + 1), "viridis", label)

    def _points(self, result: Result) -> tuple[xr.DataArray, xr.DataArray | None]:
        """Real values over the drawn axes, and their errors."""
        counted, observable = result if isinstance(result, Measurement) else None, self.observable
        if self.reading:
            arrays = [
                result.reading(self.reading),
                *([result.reading_error(self.reading)] if isinstance(result, Run) else []),
            ]
        elif self.is_cycled:
            arrays = [result.signal(self.pathway, observable=observable)]
            arrays += [counted.signal_error(self.pathway, observable=observable)] if counted else []
        else:
            arrays = [result.observed(observable), *([counted.observed_error(observable)] if counted else [])]
        layout, renamed = result.layout, {result.layout.dim(name): name for name in self.over}
        places = {dim: index for dim, index in layout.indices(dict(self.at)).items() if dim in arrays[0].dims}
        values, *errors = (array.isel(places).swap_dims(renamed).transpose(*self.over) for array in arrays)
        if self.is_cycled:
            # Complex noise is shared equally between any two directions.
            errors = [error / np.sqrt(2) / (abs(values) if self.part == "phase" else 1) for error in errors]
            values = values.copy(data=_PART_OF[self.part](values.values))
        return values, errors[0] if errors else None

    def _history(self, result: Result) -> Curves:
        assert isinstance(result, Run)
        column = result.readings[self.reading]
        seconds = (column["time"].values - column["time"].values[0]) / np.timedelta64(1, "s")
        unit, size = ("h", 3600) if seconds.max() > 7200 else ("min", 60) if seconds.max() > 120 else ("s", 1)
        ticks = Ticks(f"{TIME} since the first block", unit, seconds / size)
        return Curves("readings", ticks, self._label(result, column), (Line("", column.values),))

    def _label(self, result: Result, values: xr.DataArray) -> str:
        if self.reading:
            return with_unit(in_words(self.reading, values.attrs["units"]), values.attrs["units"])
        if self.is_cycled or self.kind == "spectrum":
            return with_unit(_PART_NAMES[self.part], "rad" if self.part == "phase" else values.attrs["units"])
        return (
            "signal in the p gate (V)" if result.layout.unit == "V" else result.layout.observable(self.observable).label
        )

    def _subject(self, result: Result) -> str:
        """Such as "rephasing spectrum, T = 0 µs"."""
        layout, observable = result.layout, result.layout.observable(self.observable)
        has_pathway = self.is_cycled or (layout.cycle and self.kind == "spectrum")
        words = [_pathway_in_words(self.pathway)] if has_pathway else []
        words += ["spectrum"] if self.kind == "spectrum" else ["signal"] if self.is_cycled else []
        words += [f"of the {observable.label}"] if words and observable.outcome else []
        held = [(layout.axis(name), value) for name, value in self.at]
        shown = [(axis, value) for axis, value in held if len(axis) > 1 or axis.name in ("waiting_us", PHASE_SET)]
        return ", ".join(
            filter(None, [" ".join(words), *(quantity(axis.name, value, axis.unit) for axis, value in shown)])
        )


def _pathway_in_words(name: str) -> str:
    if name[0].isalpha():
        return name.replace("_", "-").replace("nonrephasing", "non-rephasing")
    return f"pathway ({name.strip('()').replace('-', '−')})"
