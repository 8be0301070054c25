"""The transition statistics of `rydlab.theory` as a figure."""

import os

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import NDArray

from rydlab.inputs.errors import InputError

from .files import new_figure, save_figure

_LABELS = {"frequency_mhz": "frequency (MHz)", "width_mhz": "dephasing rate (MHz)", "dipole_mhz": "dipole (MHz)"}
_MOST_ROWS, _BINS = 4, 40
# Keeps rounding errors from filling an axis.
_NARROWEST_MHZ = 1e-4


def histograms_figure(statistics: xr.Dataset, path: str | os.PathLike[str] | None = None) -> Figure:
    """Draw `transition_statistics`, or a selection of it: a row for each of the four brightest transitions."""
    if (realisations := statistics.sizes.get("realisation", 1)) < 2:
        raise InputError("histograms need a [disorder] table with at least two realisations, as in dimer-disorder")
    if "upper" not in statistics.dims:
        statistics = statistics.expand_dims("upper")
    brightest = np.argsort(-(statistics["dipole_mhz"] ** 2).mean("realisation").values, kind="stable")[:_MOST_ROWS]
    figure = new_figure((9, 0.7 + 1.9 * len(brightest)), on_screen=path is None)
    for row, upper in zip(figure.subplots(len(brightest), len(_LABELS), squeeze=False), brightest, strict=True):
        transition = statistics.isel(upper=upper)
        for axes, (quantity, label) in zip(row, _LABELS.items(), strict=True):
            values = transition[quantity].values
            axes.hist(values, _BINS, range=_span(values))
            axes.set_title(f"{values.mean():z.4f} ± {values.std():.4f}", fontsize="medium")
            axes.set_xlabel(label)
            axes.locator_params(nbins=5)
            axes.ticklabel_format(axis="x", useOffset=False)
        row[0].set_ylabel(f"to state {transition['upper'].item()}\nrealisations")
    subject = f"transitions from the all-s state in {realisations:,} realisations"
    figure.suptitle(f"{statistics.attrs.get('name', 'experiment')}: {subject}", parse_math=False)
    if path is not None:
        save_figure(figure, path)
    return figure


def _span(values: NDArray[np.float64]) -> tuple[float, float]:
    margin = max(0.0, _NARROWEST_MHZ - float(np.ptp(values))) / 2
    return float(values.min() - margin), float(values.max() + margin)
