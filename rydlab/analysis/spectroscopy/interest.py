"""The peaks that a plan or a run's goal is about."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from rydlab.experiment import Experiment

from .peaks import find_peaks
from .transform import DEFAULT_ZERO_FILL

SHARE_OF_STRONGEST = 0.25
# To miss a peak would end a run too early; a false one only makes it a little longer.
_PROMINENCE = 2.5


class Place(NamedTuple):
    """A bin of a spectrum."""

    waiting: int
    f_tau: int
    f_t_prime: int


def places_of_interest(experiment: Experiment, spectrum: xr.DataArray, noise: float = 0.0) -> list[Place]:
    """The named peaks at every waiting time, or else all that exceed a quarter of the strongest."""
    least = SHARE_OF_STRONGEST * float(np.abs(spectrum.values).max())
    places = []
    for waiting, plane in enumerate(spectrum):
        named = experiment.scan.peaks_mhz or [
            (peak.f_tau_mhz, peak.f_t_prime_mhz)
            for peak in find_peaks(plane, SHARE_OF_STRONGEST / 2, noise, _PROMINENCE)
            # Noise must not push a peak off the list.
            if peak.height + noise >= least
        ]
        axes = (plane["f_tau_mhz"].values, plane["f_t_prime_mhz"].values)
        for peak in named:
            places.append(Place(waiting, *(int(np.abs(axis - f).argmin()) for axis, f in zip(axes, peak, strict=True))))
    return places


def top_near(spectrum: xr.DataArray, place: Place) -> Place:
    """The highest bin within half a resolution cell, since a peak moves a little with the drive."""
    plane = spectrum.values[place.waiting]
    offsets = np.arange(-(DEFAULT_ZERO_FILL // 2), DEFAULT_ZERO_FILL // 2 + 1)
    rows, columns = ((centre + offsets) % size for centre, size in zip(place[1:], plane.shape, strict=True))
    row, column = divmod(int(np.abs(plane[np.ix_(rows, columns)]).argmax()), len(offsets))
    return Place(place.waiting, int(rows[row]), int(columns[column]))
