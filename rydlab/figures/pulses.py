"""The pulse train of one point of an experiment, to check a sequence by eye before it is played."""

import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from rydlab.analysis.layout import PHASE_SET, Layout, Selection
from rydlab.analysis.pictures import quantity
from rydlab.experiment import Experiment
from rydlab_sequences import Pulse

from .files import new_figure, save_figure

_SAMPLES_IN_A_PULSE, _MOST_SAMPLES = 200, 200_000
_MOST_LABELLED_PULSES = 24


def pulses_figure(
    experiment: Experiment, path: str | os.PathLike[str] | None = None, at: Selection | None = None
) -> Figure:
    """The field against time, at the point that `at` names. Other axes are a quarter of the way along."""
    layout = Layout.of(experiment)
    # The first value is often a wait or a length of zero, and at the last the pulses are mere lines.
    places = {axis.name: -(-(len(axis) - 1) // 4) for axis in layout.axes} | layout.indices(at)
    phase_set = places.get(PHASE_SET, 0)
    row = np.ravel_multi_index([places[axis.name] for axis in layout.axes], layout.shape) if layout.axes else 0
    table = experiment.program.pulses([int(row)])
    pulses, read_us = table.pulses(0, phase_set), float(table.read_us[0])
    times_us = _times_us(pulses, read_us)
    field_mhz = table.field_mhz(0, phase_set, times_us)

    figure = new_figure((9, 3.6), on_screen=path is None)
    axes = figure.subplots()
    axes.fill_between(times_us, np.abs(field_mhz), color="0.82", linewidth=0, label="magnitude")
    axes.plot(times_us, field_mhz.real, linewidth=1, label="real part (phase 0°)")
    axes.plot(times_us, field_mhz.imag, linewidth=1, label="imaginary part (phase 90°)")
    axes.axvline(read_us, color="C3", linestyle="--", linewidth=1, label="atoms are read")
    if len(pulses) <= _MOST_LABELLED_PULSES:
        _label_pulses(axes, pulses, read_us)
    axes.set(xlabel="time (µs)", ylabel="Rabi frequency (MHz)")
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    point = [quantity(axis.name, axis.values[places[axis.name]], axis.unit) for axis in layout.axes]
    point += [f"phase set {phase_set}"] * bool(layout.cycle)
    figure.suptitle(f"{experiment.name}: pulses" + f" at {', '.join(point)}" * bool(point), parse_math=False)
    if path is not None:
        save_figure(figure, path)
    return figure


def _times_us(pulses: list[Pulse], read_us: float) -> NDArray[np.float64]:
    """Dense within each pulse, and just outside its edges."""
    samples = max(2, min(_SAMPLES_IN_A_PULSE, _MOST_SAMPLES // max(len(pulses), 1)))
    shares = np.concatenate([[-1e-6], np.linspace(1e-6, 1 - 1e-6, samples), [1 + 1e-6]])
    return np.unique(np.concatenate([[0, read_us], *(pulse.start_us + pulse.duration_us * shares for pulse in pulses)]))


def _label_pulses(axes: Axes, pulses: list[Pulse], read_us: float) -> None:
    """Above the plot: the angle by which each pulse would turn one atom on resonance, and its phase."""
    labels: dict[float, list[str]] = {}
    place_us = -np.inf
    for pulse in pulses:
        # Pulses too close for labels of their own share one.
        if (centre_us := pulse.start_us + pulse.duration_us / 2) > place_us + read_us / 12:
            place_us = centre_us
        angle_deg, phase_deg = 360 * pulse.rabi_mhz * pulse.shape.area_us, round(np.degrees(pulse.phase_rad)) % 360
        labels.setdefault(place_us, []).append(f"{angle_deg:.0f}° at {phase_deg}°")
    top = axes.secondary_xaxis("top")
    top.set_xticks(list(labels), ["\n".join(lines) for lines in labels.values()], fontsize="x-small")
