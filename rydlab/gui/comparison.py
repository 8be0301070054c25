"""Stored runs side by side, each in the view that it shows first. `history_page` asks for these. No Qt here."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rydlab.analysis.pictures import Curves, Image, Line, Map, Ticks
from rydlab.analysis.run import Run, RunFollower
from rydlab.analysis.views import View
from rydlab.experiment.changes import differences
from rydlab.inputs.errors import InputError


@dataclass(frozen=True)
class Comparison:
    shown: Curves | Map
    caption: str
    settings: str
    contours: tuple[Map, ...] = ()
    """Further runs, to be drawn over a map."""


def first_view(path: Path) -> Curves | Map:
    return View().of(RunFollower(path).update())


def overlay(paths: list[Path]) -> Comparison:
    """Of one run or more. Raises InputError if they are not drawn over the same quantities."""
    runs, pictures = _alike(paths)
    first, names = pictures[0], [path.stem for path in paths]
    if isinstance(first, Map):
        others = tuple(each for each in pictures[1:] if isinstance(each, Map))
        caption = f"Colours: {names[0]}. Contours: {', '.join(names[1:])}." if others else first.subject
        return Comparison(first, caption, _settings(runs), others)
    if len(paths) == 1:
        return Comparison(first, first.subject, _settings(runs))
    x = np.unique(np.concatenate([each.x.values for each in pictures]))
    lines = [
        _spread(line, f"{name} {line.label}".strip(), np.searchsorted(x, each.x.values), len(x))
        for name, each in zip(names, pictures, strict=True)
        if isinstance(each, Curves)
        for line in each.lines
    ]
    return Comparison(replace(first, x=replace(first.x, values=x), lines=tuple(lines)), "", _settings(runs))


def difference(paths: list[Path]) -> Comparison:
    """The first of two runs less the second. Raises InputError unless they have the same points."""
    runs, (first, second) = _alike(paths)
    caption = f"{paths[0].stem} − {paths[1].stem}"
    if isinstance(first, Map) and isinstance(second, Map) and _same(first.x, second.x) and _same(first.y, second.y):
        values = first.image.values - second.image.values
        top = float(np.fmax.reduce(np.abs(values), axis=None, initial=0)) or 1.0
        image = Image(values, (-top, top), "RdBu_r", f"Δ {first.image.label}")
        return Comparison(replace(first, image=image), caption, _settings(runs))
    if isinstance(first, Curves) and isinstance(second, Curves):
        has_same_lines = [line.label for line in first.lines] == [line.label for line in second.lines]
        if has_same_lines and _same(first.x, second.x):
            lines = tuple(map(_less, first.lines, second.lines))
            return Comparison(replace(first, y_label=f"Δ {first.y_label}", lines=lines), caption, _settings(runs))
    raise InputError("these runs have different points, so they have no difference; overlay them instead")


def _alike(paths: list[Path]) -> tuple[list[Run], list[Curves | Map]]:
    runs = [RunFollower(path).update() for path in paths]
    pictures = [View(scale="linear").of(run) for run in runs]
    kinds = [
        f"{each.image.label} over {each.x.label} and {each.y.label}"
        if isinstance(each, Map)
        else f"{each.y_label} over {each.x.label}"
        for each in pictures
    ]
    for path, kind in zip(paths, kinds, strict=True):
        if kind != kinds[0]:
            raise InputError(f"{paths[0].name} shows {kinds[0]}, but {path.name} shows {kind}")
    return runs, pictures


def _settings(runs: list[Run]) -> str:
    """One run's experiment, or how the others' differ from it."""
    first, *others = runs
    if not others:
        return f"{first}\n\n{first.experiment.to_toml() if first.experiment else ''}"
    base, *tables = (run.experiment.to_dict() if run.experiment else {} for run in runs)
    parts = [
        "\n".join([f"From {first.path.name} to {run.path.name}:", *(differences(base, own) or ["the same settings"])])
        for run, own in zip(others, tables, strict=True)
    ]
    return "\n\n".join(parts)


def _same(one: Ticks, other: Ticks) -> bool:
    return one.values.shape == other.values.shape and np.allclose(one.values, other.values, rtol=1e-12, atol=1e-12)


def _less(one: Line, other: Line) -> Line:
    errors = None if one.errors is None or other.errors is None else np.hypot(one.errors, other.errors)
    return Line(one.label, one.values - other.values, errors)


def _spread(line: Line, label: str, places: np.ndarray, size: int) -> Line:
    """On an axis that also has other runs' points."""
    values, errors = np.full((2, size), np.nan)
    values[places], errors[places] = line.values, np.nan if line.errors is None else line.errors
    return Line(label, values, None if line.errors is None else errors)
