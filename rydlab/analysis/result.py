"""What exact and measured results have in common: observables over the experiment's axes.

`measurement` and `run` add the counts and their errors, and `spectroscopy` the signals and spectra.
"""

import os
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlab.experiment import Experiment
from rydlab.inputs.display import html_card
from rydlab.inputs.errors import InputError
from rydlab.inputs.tables import suggestion

from .drawing import figures
from .layout import Layout
from .observables import OUTCOMES, Observable, ObservableChoice, outcome_axes, outcome_name
from .spectroscopy.spectral import Spectral
from .summary import axes_line, course_lines, series_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Real = NDArray[np.float64]


class Result(Spectral):
    """Everything is an `xarray.DataArray` over the sweep's keys, then a four-pulse scan's delays and `phase_set`."""

    def __init__(self, experiment: Experiment | None, layout: Layout | None = None) -> None:
        if layout is None:
            assert experiment
            layout = Layout.of(experiment)
        self.experiment, self.layout = experiment, layout

    @cached_property
    def mean_p(self) -> xr.DataArray:
        """p atoms per aggregate and shot; NaN where nothing is measured yet."""
        return self._labelled(self._means, "mean_p").assign_attrs(units=self.layout.unit)

    @cached_property
    def number_p(self) -> xr.DataArray:
        """The probability of exactly 0, 1, 2, … p atoms in an aggregate, along a last axis `p_atoms`."""
        return self.outcome("number")

    @cached_property
    def site_p(self) -> xr.DataArray:
        """The probability that each atom of the aggregate is in p, along a last axis `site`."""
        return self.outcome("site")

    @cached_property
    def pattern_p(self) -> xr.DataArray:
        """The probability of each string such as "0110" (atom 0 leftmost, 1 for p), along a last axis `pattern`."""
        return self.outcome("pattern")

    @cached_property
    def correlation(self) -> xr.DataArray:
        """⟨nᵢnⱼ⟩ − ⟨nᵢ⟩⟨nⱼ⟩, where n is 1 for a p atom, along the last axes `site` and `other_site`."""
        return self.outcome("correlation")

    def outcome(self, outcome: str) -> xr.DataArray:
        """The array of an `outcome`: "number", "site", "pattern" or "correlation". Raises InputError unless `has`."""
        if outcome not in OUTCOMES:
            raise InputError(f"there is no outcome {outcome!r}; {suggestion(str(outcome), OUTCOMES)}")
        return self._on_outcome_axes(np.array(self._outcome(outcome)), outcome)

    def has(self, outcome: str) -> bool:
        """Whether this result can give an `outcome`: "number", "site", "pattern" or "correlation"."""
        return False

    def observed(self, observable: ObservableChoice = None) -> xr.DataArray:
        """One number for each point: "mean", "pairs" for the mean of n(n − 1)/2, or a site's number.

        The default is `scan.observable`, or else the mean. Raises InputError if the detector cannot give it.
        """
        chosen = self.layout.observable(observable)
        return self._labelled(self._values(chosen), chosen.name).assign_attrs(units=self.layout.unit)

    @property
    def reading_names(self) -> tuple[str, ...]:
        """The station's readings that this result has."""
        return ()

    @property
    def default_reading(self) -> str | None:
        """The one that `scan.reading` puts in place of the p count, if this result has it."""
        return self.layout.reading if self.layout.reading in self.reading_names else None

    def reading(self, name: str) -> xr.DataArray:
        """The reading `name`, of `reading_names`, against the slow axes. A run gives the mean at each value."""
        if name not in self.reading_names:
            none = "this result has none; a station file lists them under readings"
            hint = suggestion(str(name), self.reading_names) if self.reading_names else none
            raise InputError(f"there is no reading {name!r}; {hint}")
        return self._reading(name)

    def plot(self, path: str | os.PathLike[str] | None = None, **choices: Any) -> "Figure":
        """Draw a curve, a map or a spectrum, as the axes suggest, into a PNG, PDF or SVG file if `path` is given.

        `choices` say what is drawn (the fields of `rydlab.analysis.views.View`), and how:

        - `xlim`, `ylim`, `clim`: the ends of an axis or of the colour bar, in its unit. None leaves an end open.
        - `contours`: how many lines of equal height a map gets, or a list of their heights.
        - `title`: in place of the heading; "" leaves it out, and the run's name and date too.
        - `size_inches`: the whole figure's width and height.
        - `fit`: a curve's fit, to be drawn over it.

        Raises InputError for a choice that does not exist, or that this result cannot show.
        """
        return figures().result_figure(self, path, **choices)

    @property
    def title(self) -> str:
        return self.layout.name

    @property
    def origin(self) -> str:
        """Which run this is and when it began, for the foot of a figure. Empty if there is no run file."""
        return ""

    def __repr__(self) -> str:
        return "\n".join([f"{self.title}: {axes_line(self.layout)}", *self._details(), *self._said()])

    def _repr_html_(self) -> str:
        return html_card(self.title, self._facts(), "\n".join(self._said()))

    def _facts(self) -> dict[str, str]:
        return {"Axes": axes_line(self.layout), "State": "\n".join(self._details())}

    def _said(self) -> list[str]:
        try:
            findings = self._findings()
        except InputError as error:
            findings = [f"No summary: {error}"]
        if self.layout.reading and not self.default_reading:
            findings.insert(0, f"scan.reading names {self.layout.reading}, but this result has no such reading")
        return findings

    def _findings(self) -> list[str]:
        if self.default_reading:
            return course_lines(self.reading(self.default_reading))
        if self.layout.is_four_pulse or (self.pathways and len(self.layout.delays) > 1):
            return series_lines(self)
        if self.pathways:
            return course_lines(abs(self.signal()).rename(f"The magnitude of the {self.pathways[0]} signal"))
        return course_lines(*self._observed_with_error())

    def _observed_with_error(self) -> tuple[xr.DataArray, xr.DataArray | None]:
        return self.observed(), None

    @property
    def _means(self) -> Real:
        """(rows, sets)"""
        raise NotImplementedError

    def _outcome(self, outcome: str) -> Real:
        """(rows, sets, the outcome's axes)"""
        raise InputError(f"{self.title} has no {outcome_name(outcome)}: use simulate")

    def _reading(self, name: str) -> xr.DataArray:
        raise NotImplementedError

    def _details(self) -> list[str]:
        return []

    def _values(self, observable: Observable) -> Real:
        if observable.outcome is None:
            return self._means
        return self._outcome(observable.outcome) @ observable.weights(self.layout.atoms)

    def _on_outcome_axes(self, values: Real, outcome: str) -> xr.DataArray:
        axes = outcome_axes(outcome, self.layout.atoms)
        if clash := next((axis.name for axis in axes if axis.name in self.layout.dims), None):
            raise InputError(f"{outcome_name(outcome)} has an axis {clash}, and so has the sweep; rename that")
        return self.layout.label(values, outcome_name(outcome), *axes)

    def _labelled(self, values: NDArray[Any], name: str) -> xr.DataArray:
        # A copy, so that what a user does to it never reaches the spectra.
        return self.layout.label(np.array(values), name)


class Exact(Result):
    """A result without shot noise. Arrays are given as (rows, sets), and `readings` as (rows,).

    `outcomes` gives the probabilities of "number", "site" or "pattern" along one more axis, when they are first wanted.
    """

    experiment: Experiment

    def __init__(
        self,
        experiment: Experiment,
        means: Real,
        variances: Real | Callable[[], Real],
        outcomes: Callable[[str], Real] | None = None,
        readings: Mapping[str, Real] | None = None,
    ) -> None:
        super().__init__(experiment)
        self._exact_means, self._variances, self._outcomes = means, variances, outcomes
        self._readings = dict(readings or {})
        self._known_outcomes: dict[str, Real] = {}

    @cached_property
    def variance_p(self) -> xr.DataArray:
        """Of one aggregate's p count from shot to shot, within a realisation."""
        return self._labelled(self._variances() if callable(self._variances) else self._variances, "variance_p")

    def has(self, outcome: str) -> bool:
        return self._outcomes is not None and outcome in OUTCOMES

    @property
    def reading_names(self) -> tuple[str, ...]:
        return tuple(self._readings)

    @property
    def title(self) -> str:
        return f"{self.layout.name} (exact)"

    @property
    def _means(self) -> Real:
        return self._exact_means

    def _outcome(self, outcome: str) -> Real:
        if outcome == "correlation":
            return _correlations(self._outcome("pattern"), self.layout.atoms)
        if outcome not in self._known_outcomes:
            self._known_outcomes[outcome] = (self._outcomes or super()._outcome)(outcome)
        return self._known_outcomes[outcome]

    def _reading(self, name: str) -> xr.DataArray:
        fast = {axis.name: 0 for axis in self.layout.axes if not axis.slow}
        return self._labelled(self._readings[name], name).isel(fast, drop=True)


def _correlations(patterns: Real, atoms: int) -> Real:
    is_p = (np.arange(2**atoms)[:, None] >> np.arange(atoms)[::-1]) & 1
    both, sites = np.tensordot(patterns, is_p[:, :, None] * is_p[:, None], 1), patterns @ is_p
    return np.asarray(both - sites[..., None] * sites[..., None, :])
