"""The figure of a result: the `panels` that its view asks for, under one title."""

import os
import textwrap
from collections.abc import Mapping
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

from .files import check_figure_path, new_figure, save_figure, sign
from .panels import Fitted, draw_curves, draw_map
from .style import Style

Panel = tuple[str, Curves | Map]
"""A picture under its own title."""

_MAP_INCHES, _CURVE_INCHES = (5.1, 4.1), (7.0, 3.9)
_MOST_PANELS, _MOST_COLUMNS = 9, 3
_LETTERS_AN_INCH, _TEXT_LINE_INCHES = 10, 0.2
_UNITS = {"_per_us": " /µs", "_us": " µs", "_ns": " ns", "_mhz": " MHz", "_ghz": " GHz", "_deg": "°", "_um": " µm"}
_WORDS = {"pi": "π", "fwhm": "FWHM", "rabi": "Rabi"}
_PART_TITLES = {"magnitude": "Magnitude", "phase": "Phase", "real": "Real part", "imaginary": "Imaginary part"}


def result_figure(
    result: Result, path: str | os.PathLike[str] | None = None, *, fit: Fitted | None = None, **choices: Any
) -> Figure:
    """`choices` are the fields of a `View` and of a `Style`. A `fit` is drawn over the curve, with its numbers."""
    if path is not None:
        check_figure_path(path)
    with Progress("Drawing"):
        figure = composed(result, choices, fit, on_screen=path is None)
        if path is not None:
            save_figure(figure, path)
    return figure


def composed(result: Result, choices: Mapping[str, Any], fit: Fitted | None = None, *, on_screen: bool) -> Figure:
    """The figure, not yet saved."""
    of_view, of_style = ([field.name for field in fields(kind)] for kind in (View, Style))
    known = of_view + of_style
    if unknown := next((key for key in choices if key not in known), None):
        raise InputError(f"a plot has no choice {unknown!r}; {suggestion(unknown, known)}")
    style = Style(**{key: value for key, value in choices.items() if key in of_style})
    choices = {key: value for key, value in choices.items() if key in of_view}
    asked = View(**{"kind": "curve"} | choices if fit is not None else choices)
    view = asked.resolved(result)
    if fit is not None:
        if view.kind != "curve":
            raise InputError(f"a fit is drawn over a curve, not over the view {view.kind!r}")
        view = replace(view, over=view.over[:1]).resolved(result)
    series = _series(result, asked, view)
    views = series or _parts(result, asked, view, is_chosen="part" in choices or fit is not None)
    panels = [(title, each.of(result)) for title, each in views]
    panels = [(title, style.coloured(picture)) for title, picture in (_on_one_scale(panels) if series else panels)]
    style.check([picture for _, picture in panels])
    return _arranged(result, panels, style, fit, on_screen)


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
    is_titled = view.kind != "curve" and len(parts) > 1
    return [(_PART_TITLES[part] if is_titled else "", replace(view, part=part)) for part in parts]


def _arranged(result: Result, panels: list[Panel], style: Style, fit: Fitted | None, on_screen: bool) -> Figure:
    """Maps stand side by side, unless the figure is higher than wide. Curves stand above one another."""
    first_title, first = panels[0]
    columns = 1 if isinstance(first, Curves) else 2 if len(panels) == 4 else min(len(panels), _MOST_COLUMNS)
    if style.size_inches and style.size_inches[1] > style.size_inches[0] and len(panels) <= _MOST_COLUMNS:
        columns = 1
    rows = -(-len(panels) // columns)
    width, height = _MAP_INCHES if isinstance(first, Map) else _CURVE_INCHES
    height *= 0.6 if isinstance(first, Curves) and rows > 1 else 1
    letters = int(_LETTERS_AN_INCH * (style.size_inches[0] if style.size_inches else width * columns))
    subject = ", ".join(words for words in first.subject.split(", ") if words != first_title)
    heading = _heading(result.title, subject, letters) if style.title is None else style.title
    numbers = "" if fit is None else "\n".join(map(_in_words, str(fit).splitlines()))
    text_inches = _TEXT_LINE_INCHES * (len(heading.splitlines()) + len(numbers.splitlines()) + 1)
    figure = new_figure(style.size_inches or (width * columns, height * rows + text_inches), on_screen=on_screen)
    for number, (panel_title, picture) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, number)
        if isinstance(picture, Map):
            draw_map(axes, picture, style.contours)
            if style.size_inches:
                # A square that must fit a given size can push its labels over the edge.
                axes.set_box_aspect(None)
        else:
            draw_curves(axes, picture, fit)
        style.limit(axes)
        place: Any = "center" if panel_title else "left"
        axes.set_title(
            panel_title or numbers, loc=place, fontsize="medium" if panel_title else "small", parse_math=False
        )
    if heading:
        figure.suptitle(heading, parse_math=False)
        sign(figure, result.origin)
    return figure


def _on_one_scale(panels: list[Panel]) -> list[Panel]:
    """The spectra of a series can be compared only so."""
    maps = [(title, picture) for title, picture in panels if isinstance(picture, Map)]
    ends = [end for _, picture in maps for end in picture.image.limits]
    return [(title, replace(each, image=replace(each.image, limits=(min(ends), max(ends))))) for title, each in maps]


def _in_words(line: str) -> str:
    """Such as "π pulse = 101 ± 2 ns" for a fit's "pi_pulse_ns = 101 +/- 2"."""
    name, equals, number = line.replace("+/-", "±").partition(" = ")
    if not (equals and name.isidentifier()):
        return name + equals + number
    suffix = next((suffix for suffix in _UNITS if name.endswith(suffix)), "")
    words = [_WORDS.get(word, word) for word in name.removesuffix(suffix).split("_")]
    return f"{' '.join(words)} = {number.replace('-', '−')}{_UNITS.get(suffix, '')}"


def _heading(title: str, subject: str, letters: int) -> str:
    one_line = f"{title}: {subject}" if subject else title
    parts = [subject] if len(subject) <= letters or "(" in subject else subject.split(", ", 1)
    lines = [one_line] if len(one_line) <= letters else [title, *parts]
    return "\n".join(textwrap.fill(line, letters) for line in lines if line)
