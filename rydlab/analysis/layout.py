"""The axes of a result, and how its flat arrays become labelled ones.

Inside `analysis`, arrays are (rows, phase sets), as in the run file. A `Layout` is all that counting, errors and views
need to know of an experiment, so data that come without one need only a `Layout` of their own.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError
from rydlab.inputs.tables import suggestion
from rydlab.store import Header
from rydlab_drivers.detection import Readout
from rydlab_sequences import Axis, PhaseCycle
from rydlab_sequences.pathways import Pathway

from .observables import Observable, ObservableChoice, observable_of

PHASE_SET = "phase_set"
FOUR_PULSE_DELAYS = ("tau_us", "t_prime_us")
_MOST_LISTED = 20

Selection = Mapping[str, float]
"""One value for each of some axes."""


@dataclass(frozen=True, eq=False)
class Layout:
    name: str
    axes: tuple[Axis, ...]
    """A row is the flat index over these, in C order."""
    dims: tuple[str, ...]
    """The order in which users get the axes, with `phase_set` if there is a cycle."""
    cycle: PhaseCycle | None = None
    atoms: int = 1
    replicas: int = 1
    realisations: int = 1
    is_four_pulse: bool = False
    sign: Callable[[str, Pathway], int] | None = None
    """Of the exponent that transforms a pathway's signal over an axis."""
    pathway: Pathway | None = None
    """The one to show first."""
    reading: str | None = None
    """The station's reading to show in place of the p count."""
    default_observable: ObservableChoice = None
    window_us: float | None = None
    """The σ of the spectra's Gaussian window."""
    signal_sign: int = 1
    """Multiplies the signals of the default observable."""
    curve: str | None = None
    """The one to fit."""
    unit: str = "1"
    """Of the mean: "V" for traces whose ions are not counted."""

    @classmethod
    def of(cls, experiment: Experiment) -> "Layout":
        program = experiment.program
        return cls(
            experiment.name,
            tuple(program.axes),
            tuple(program.dims),
            program.cycle,
            experiment.atoms,
            experiment.scan.replicas,
            experiment.realisations,
            experiment.is_four_pulse,
            program.sign,
            experiment.scan.pathway,
            experiment.scan.reading,
            experiment.scan.observable,
            experiment.scan.window_us,
            experiment.scan.sign or 1,
            experiment.scan.curve,
        )

    @classmethod
    def of_import(cls, header: Header, name: str, readout: Readout | None) -> "Layout":
        """For data that have axes but no experiment. The header's details may give a better `name`."""
        details, axes, phases_rad = header.details, header.points.axes, header.points.phases_rad
        cycle = None if phases_rad is None else PhaseCycle("imported", phases_rad)
        return cls(
            details.get("name") or name,
            axes,
            (*(axis.name for axis in axes), *([PHASE_SET] if cycle else [])),
            cycle,
            readout.atoms if readout else details.get("atoms", 1),
            readout.replicas if readout else details.get("replicas", 1),
            reading=details.get("reading"),
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def rows(self) -> int:
        return math.prod(self.shape)

    @property
    def sets(self) -> int:
        return self.cycle.sets if self.cycle else 1

    @property
    def scanned(self) -> tuple[str, ...]:
        """The axes with more than one value, in the users' order."""
        return tuple(name for name in self.dims if name != PHASE_SET and len(self.axis(name)) > 1)

    @property
    def delays(self) -> tuple[str, ...]:
        """The axes that a spectrum is taken over, unless the user names others."""
        if self.is_four_pulse:
            return FOUR_PULSE_DELAYS
        axes = map(self.axis, self.scanned)
        return tuple(axis.name for axis in axes if axis.values_us is not None and not axis.slow)

    def observable(self, choice: ObservableChoice = None) -> Observable:
        return observable_of(self.default_observable if choice is None else choice, self.atoms)

    def axis(self, name: str) -> Axis:
        """By its name, be it zipped to another or not."""
        return self._find(name)[1]

    def dim(self, name: str) -> str:
        """The dimension along which this quantity steps."""
        return self._find(name)[0]

    def indices(self, at: Selection | None) -> dict[str, int]:
        """Where these values lie, by dimension."""
        if at is not None and not isinstance(at, Mapping):
            raise InputError(f"at = {at!r} must map axes to values, as in {{'{(*self.dims, 't')[0]}': 0}}")
        return {self.dim(name): _index(self.axis(name), value) for name, value in (at or {}).items()}

    def first_values(self, besides: Iterable[str]) -> dict[str, float]:
        """Of every axis but these."""
        others = {PHASE_SET, *map(self.dim, besides)}
        return {name: float(self.axis(name).values[0]) for name in self.dims if name not in others}

    def label(self, values: NDArray[Any], name: str, *last: Axis) -> xr.DataArray:
        """A view of (rows,) or (rows, sets) values on the users' axes. `last` are more axes, after the sets."""
        by_set = values.ndim > 1 and self.cycle is not None
        axes = [*self.axes, *([self.axis(PHASE_SET)] if by_set else []), *last]
        array = on_axes(values.reshape([len(axis) for axis in axes]), axes, name)
        return array.transpose(*(dim for dim in self.dims if dim in array.dims), ...)

    def by_row(self, array: xr.DataArray) -> NDArray[Any]:
        """The reverse of `label`: (rows, sets), or (rows, 1) if the array has no phase sets."""
        return array.transpose(*(axis.name for axis in self.axes), ...).values.reshape(self.rows, -1)

    def _find(self, name: str) -> tuple[str, Axis]:
        if not isinstance(name, str) or name not in self._members:
            hint = suggestion(str(name), list(self._members)) if self._members else "this result has none"
            raise InputError(f"there is no axis {name!r}; {hint}")
        return self._members[name]

    @cached_property
    def _members(self) -> dict[str, tuple[str, Axis]]:
        axes = (*self.axes, Axis(PHASE_SET, np.array(range(self.sets)))) if self.cycle else self.axes
        return {member.name: (axis.name, member) for axis in axes for member in axis.members}


def on_axes(values: NDArray[Any], axes: Iterable[Axis], name: str, units: str = "1") -> xr.DataArray:
    """Zipped quantities become further coordinates of their axis."""
    axes = list(axes)
    coords = {one.name: (axis.name, one.values.copy(), {"units": one.unit}) for axis in axes for one in axis.members}
    return xr.DataArray(values, coords, [axis.name for axis in axes], name, {"units": units})


def _index(axis: Axis, value: float) -> int:
    is_number = isinstance(value, Real) or (np.ndim(value) == 0 and np.asarray(value).dtype.kind in "iuf")
    distances = np.abs(axis.values - float(value)) if is_number else np.full(1, np.nan)
    nearest = int(distances.argmin())
    # A value typed with six digits is found, but never one that lies between two close values.
    gap = np.diff(np.unique(axis.values).astype(float)).min(initial=np.inf)
    if not distances[nearest] <= min(1e-9 + 1e-5 * abs(axis.values[nearest]), gap / 100):
        known = ", ".join(f"{value:.10g}" for value in axis.values[:_MOST_LISTED])
        more = f", ... {axis.values[-1]:.10g}" * (len(axis) > _MOST_LISTED)
        raise InputError(f"{axis.name} = {value} was not scanned; choose from {known}{more}")
    return nearest
