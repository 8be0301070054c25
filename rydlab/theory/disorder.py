"""How the transitions from the ground state vary between disorder realisations."""

import os
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from rydlab.analysis.drawing import figures
from rydlab.experiment import ExperimentSource, load_experiment
from rydlab.inputs.errors import InputError
from rydlab_sim import core

from .level_table import driven_transitions, state_name
from .scope import check_scope, drive_mhz

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUANTITIES = ("frequency_mhz", "dipole_mhz", "width_mhz", "shift_mhz")
_MOST_TRANSITIONS = 300_000


def transition_statistics(experiment: ExperimentSource) -> xr.Dataset:
    """Each transition from the all-s state to a one-exciton state, over (realisation, upper).

    The realisations are those of a run of `experiment`, and all values are in MHz.
    In each realisation, the upper states are named in order of energy.
    """
    experiment = load_experiment(experiment)
    atoms, realisations = experiment.atoms, experiment.realisations
    if atoms * realisations > _MOST_TRANSITIONS:
        raise InputError(
            f"{realisations:,} realisations of {atoms} atoms have more than {_MOST_TRANSITIONS:,} transitions: "
            f"lower disorder.realisations to {_MOST_TRANSITIONS // atoms}"
        )
    check_scope(experiment)
    rabi_mhz = drive_mhz(experiment)
    values = np.empty((realisations, atoms, len(_QUANTITIES)))
    for realisation in range(realisations):
        found = driven_transitions(core.levels(experiment.scene(realisation), max_p=1), rabi_mhz)
        values[realisation] = [[getattr(row, quantity) for quantity in _QUANTITIES] for row in found]
    return xr.Dataset(
        {name: (("realisation", "upper"), values[..., at], {"units": "MHz"}) for at, name in enumerate(_QUANTITIES)},
        {"realisation": np.arange(realisations), "upper": [state_name(1, rank) for rank in range(atoms)]},
        {"name": experiment.name, "rabi_mhz": rabi_mhz},
    )


def plot_histograms(statistics: xr.Dataset, path: str | os.PathLike[str] | None = None) -> "Figure":
    """Draw `statistics`, all or part of `transition_statistics`: a row for each of the four brightest transitions.

    The figure is saved if `path` names a PNG, PDF or SVG file. Raises `InputError` for fewer than two realisations.
    """
    figure: Figure = figures().histograms_figure(statistics, path)
    return figure
