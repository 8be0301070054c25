"""The counts and fits of a calibration as one figure. Each routine of `rydlab.calibration` fills a panel."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from .files import new_figure, save_figure

if TYPE_CHECKING:
    from rydlab.calibration.fitting import Panel


def draw_calibration(path: Path, title: str, panels: dict[str, "Panel"], captions: dict[str, str]) -> None:
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure = new_figure((6 * columns, 4.4 * rows))
    figure.suptitle(title, parse_math=False)
    for number, (routine, panel) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, number)
        axes.set_title(textwrap.fill(f"{routine}: {captions[routine]}", 85), fontsize=8, loc="left", parse_math=False)
        _draw_panel(axes, panel)
    save_figure(figure, path)


def _draw_panel(axes: Axes, panel: "Panel") -> None:
    for index, curve in enumerate(panel.curves):
        errors = curve.visits.std(axis=0, ddof=1) / np.sqrt(len(curve.visits))
        axes.errorbar(curve.x, curve.visits.mean(axis=0), errors, fmt=".", color=f"C{index}", label=curve.label)
        if curve.model:
            x = np.linspace(curve.x.min(), curve.x.max(), 2000)
            axes.plot(x, curve.model(x), color=f"C{index}", linewidth=0.8)
    for index, (gate, span) in enumerate(zip("ps", panel.spans, strict=False)):
        axes.axvspan(*span, color=f"C{index + 2}", alpha=0.15, linewidth=0, label=f"{gate} gate")
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
    if panel.curves:
        low, high = axes.get_ylim()
        axes.set_ylim(low, high + 0.12 * (high - low))
        axes.legend(loc="upper right", fontsize=8, ncols=4)
