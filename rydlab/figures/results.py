"""The figure of a result: the `panels` that its view asks for, under one title."""

import os
import textwrap
from dataclasses import fields, replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rydlab.analysis.pictures import Curves, Map, quantity
from rydlab.analysis.result import Result
from rydlab.analysis.spectroscopy.pathways import ABSORPTIVE
from rydlab.analysis.views import View
from rydlab.inputs.errors import InputError
from rydlab.inputs.progress import Progress
from rydlab.inputs.tables import suggestion

from .files import check_figure_path, new_figure, save_figure
from .panels import Fitted, draw_curves, draw_map

_MAP_INCHES, _CURVE_INCHES = (4.9, 4.0), (7.0, 3.9)
_MOST_PANELS, _MOST_COLUMNS = 9, 3
_LETTERS_AN_INCH, _TEXT_LINE_INCHES = 10, 0.2


def result_figure(
    result: Result, path: str | os.PathLike[str] | None = None, *, fit: Fitted | None = None, **choices: Any
) -> Figure:
    """`choices` are the fields of a `View`. A `fit` is drawn over the curve, with its numbers."""
    known = [field.name for field in fields(View)]
    if unknown := next((key for key in choices if key not in known), None):
        raise InputError(f"a plot has no choice {unknown!r}; {suggestion(unknown, known)}")
    if path is not None:
        check_figure_path(path)
    asked = View(**{"kind": "curve"} | choices if fit is not None else choices)
    view = asked.resolved(result)
    if fit is not None:
        if view.kind != "curve":
            raise InputError(f"a fit is drawn over a curve, not over the view {view.kind!r}")
        view = replace(view, over=view.over[:1]).resolved(result)
    panels = _series(result, asked, view) or _parts(result, asked, view, is_chosen="part" in choices or fit is not None)
    with Progress("Drawing"):
        figure = _arranged(result.title, [(title, each.of(result)) for title, each in panels], fit, path is None)
        if path is not None:
            save_figure(figure, path)
    return figure


def _series(result: Result, asked: View, view: View) -> list[tuple[str, View]]:
    """Spectra along the first axis of a sweep that the user has not held; of many, an even choice."""
    layout = result.layout
    taken = {*map(layout.dim, (*view.over, *dict(asked.at))), *(["waiting_us"] if layout.is_four_pulse else [])}
    free = [name for name in layout.scanned if name not in taken and name not in layout.delays]
    if view.kind != "spectrum" or len(view.over) < 2 or not free:
        return []
    axis = layout.axis(free[0])
    shown = axis.values[np.unique(np.linspace(0, len(axis) - 1, _MOST_PANELS).round().astype(int))].tolist()
    view = replace(view, part="real") if view.pathway == ABSORPTIVE and view.part == "magnitude" else view
    return [
        (quantity(axis.name, value, axis.unit), replace(view, at=dict(view.at) | {axis.name: value})) for value in shown
    ]


def _parts(result: Result, asked: View, view: View, *, is_chosen: bool) -> list[tuple[str, View]]:
    """Complex values get two panels, unless the user has chosen a part. Each reading gets one."""
    if view.kind == "readings" and not asked.reading:
        return [("", replace(view, reading=name)) for name in result.reading_names[:_MOST_PANELS]]
    if is_chosen or not (view.is_cycled or view.kind == "spectrum"):
        parts = [view.part]
    elif view.kind != "spectrum":
        parts = ["real", "imaginary"]
    else:
        parts = ["real"] if view.pathway == ABSORPTIVE else ["magnitude", "phase"][: len(view.over)]
    return [("", replace(view, part=part)) for part in parts]


def _arranged(title: str, panels: list[tuple[str, Curves | Map]], fit: Fitted | None, on_screen: bool) -> Figure:
    """Maps stand side by side, and curves above one another."""
    first_title, first = panels[0]
    columns = 1 if isinstance(first, Curves) else 2 if len(panels) == 4 else min(len(panels), _MOST_COLUMNS)
    rows = -(-len(panels) // columns)
    width, height = _MAP_INCHES if isinstance(first, Map) else _CURVE_INCHES
    # An arcsinh scale has short numbers; other colour bars need room for more digits.
    width += 0.4 * (isinstance(first, Map) and not first.is_spectrum)
    height *= 0.6 if isinstance(first, Curves) and rows > 1 else 1
    subject = ", ".join(words for words in first.subject.split(", ") if words != first_title)
    heading = _heading(title, subject, int(_LETTERS_AN_INCH * width * columns))
    numbers = "" if fit is None else str(fit).replace("+/-", "±")
    text_inches = _TEXT_LINE_INCHES * (len(heading.splitlines()) + len(numbers.splitlines()))
    figure = new_figure((width * columns, height * rows + text_inches), on_screen=on_screen)
    for number, (panel_title, picture) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number)
        if isinstance(picture, Map):
            draw_map(axes, picture)
        else:
            draw_curves(axes, picture, fit)
        place: Any = "center" if panel_title else "left"
        axes.set_title(
            panel_title or numbers, loc=place, fontsize="medium" if panel_title else "small", parse_math=False
        )
    if first_title and isinstance(first, Map):
        # The spectra of a series can be compared only on one scale.
        images = [axes.images[0] for axes in figure.axes]
        limits = np.array([image.get_clim() for image in images])
        for image in images:
            image.set_clim(limits.min(), limits.max())
    figure.suptitle(heading, parse_math=False)
    return figure


def _heading(title: str, subject: str, letters: int) -> str:
    one_line = f"{title}: {subject}" if subject else title
    lines = [one_line] if len(one_line) <= letters else [title, subject]
    return "\n".join(textwrap.fill(line, letters) for line in lines if line)
