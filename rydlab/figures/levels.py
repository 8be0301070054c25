"""The level diagram of a `LevelTable` from `rydlab.theory`: a column of states for each number of p atoms."""

import os
from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from .files import check_figure_path, new_figure, save_figure

if TYPE_CHECKING:
    from rydlab.theory.level_table import LevelTable, State

_HALF_WIDTH = 0.2
_MOST_LINES, _MOST_LABELLED_LINES, _MOST_NAMES = 300, 12, 3
_DARK_SHARE, _THICKEST_POINTS = 0.02, 3.0
# As shares of the diagram's height.
_LABEL_HEIGHT, _MARGIN = 0.055, 0.12


def levels_figure(table: "LevelTable", path: str | os.PathLike[str] | None = None) -> Figure:
    """Lines join the states that the microwaves couple. Each shows its dipole by its width."""
    if path is not None:
        check_figure_path(path)
    columns = table.states[-1].p_atoms + 1
    figure = new_figure((max(5.5, 1 + 2 * columns), 4.8), on_screen=path is None)
    axes = figure.subplots()
    energies_mhz = [state.energy_mhz for state in table.states]
    span_mhz = float(np.ptp(energies_mhz)) or 1.0
    for p_atoms in range(columns):
        _draw_column(axes, [state for state in table.states if state.p_atoms == p_atoms], span_mhz)
    _draw_transitions(axes, table, span_mhz)
    axes.set(xlabel="p atoms", xticks=range(columns), xlim=(-0.4, columns - 0.6))
    axes.set_ylabel("energy, less one photon for each p atom (MHz)")
    axes.set_ylim(min(energies_mhz) - _MARGIN * span_mhz, max(energies_mhz) + _MARGIN * span_mhz)
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_title("Transitions in MHz; a wider line has a larger dipole, and dark ones are left out", fontsize="small")
    figure.suptitle(table.heading, parse_math=False, wrap=True)
    if path is not None:
        save_figure(figure, path)
    return figure


def _draw_column(axes: Axes, states: list["State"], span_mhz: float) -> None:
    """States too close for labels of their own share one, above the highest of them."""
    x = states[0].p_atoms
    axes.hlines([state.energy_mhz for state in states], x - _HALF_WIDTH, x + _HALF_WIDTH, color="black", linewidth=1.6)
    groups: list[list[State]] = []
    for state in states:
        if not groups or state.energy_mhz - groups[-1][-1].energy_mhz > _LABEL_HEIGHT * span_mhz:
            groups.append([])
        groups[-1].append(state)
    for group in groups:
        names = [state.name for state in group]
        label = ", ".join(names) if len(names) <= _MOST_NAMES else f"{names[0]} to {names[-1]}"
        if len(group) == 1 and (composition := _composition(group[0])):
            label += f"  {composition}"
        above = {"xytext": (0, 2), "textcoords": "offset points", "ha": "center", "va": "bottom"}
        axes.annotate(label, (x, group[-1].energy_mhz), fontsize="small", **above)  # type: ignore[arg-type]


def _composition(state: "State") -> str:
    """Such as "sp − ps", if the state is one product state or an equal mixture of two."""
    terms = {label: amplitude for label, amplitude in state.amplitudes.items() if amplitude**2 > 0.01}
    if len(next(iter(state.amplitudes))) > 4 or len(terms) not in (1, 2):
        return ""
    if len(terms) == 1:
        return next(iter(terms))
    (first, one), (second, other) = terms.items()
    return f"{first} {'+' if one * other > 0 else '−'} {second}" if abs(abs(one) - abs(other)) < 0.05 else ""


def _draw_transitions(axes: Axes, table: "LevelTable", span_mhz: float) -> None:
    by_name = {state.name: state for state in table.states}
    strongest = sorted(table.transitions, key=lambda row: -row.dipole_mhz)[:_MOST_LINES]
    bright = [row for row in strongest if row.dipole_mhz > _DARK_SHARE * strongest[0].dipole_mhz]
    lines, widths = [], []
    labelled: dict[int, list[np.ndarray]] = defaultdict(list)
    for number, row in enumerate(bright):
        lower, upper = by_name[row.lower], by_name[row.upper]
        start = np.array([lower.p_atoms + _HALF_WIDTH, lower.energy_mhz])
        end = np.array([upper.p_atoms - _HALF_WIDTH, upper.energy_mhz])
        lines.append([start, end])
        widths.append(_THICKEST_POINTS * row.dipole_mhz / bright[0].dipole_mhz)
        if number >= _MOST_LABELLED_LINES:
            continue
        room = np.array([0.22, 1.2 * _LABEL_HEIGHT * span_mhz])
        places = (start + share * (end - start) for share in (0.5, 0.3, 0.7, 0.15, 0.85))
        taken = labelled[lower.p_atoms]
        free = next((at for at in places if all((abs(at - other) > room).any() for other in taken)), None)
        if free is not None:
            taken.append(free)
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            text = f"{row.frequency_mhz:+z.2f}".replace("-", "−")
            axes.text(free[0], free[1], text, ha="center", va="center", fontsize="small", color="C0", bbox=box)
    axes.add_collection(LineCollection(lines, linewidths=widths, colors="C0", alpha=0.6, zorder=1))
