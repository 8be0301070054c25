"""How a figure of `results` looks, as opposed to what it shows, which a `View` says."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rydlab.analysis.pictures import Curves, Map
from rydlab.inputs.errors import InputError

Ends = tuple[float | None, float | None]

_MOST_CONTOURS = 100
_LEAST_INCHES, _MOST_INCHES = 2, 50


@dataclass(frozen=True)
class Style:
    """`Result.plot` describes the fields. Raises InputError for a value that cannot be drawn."""

    xlim: Ends | None = None
    ylim: Ends | None = None
    clim: Ends | None = None
    contours: int | Sequence[float] = 0
    title: str | None = None
    size_inches: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {key: _ends(key, getattr(self, key)) for key in ("xlim", "ylim", "clim")}
        checked |= {"contours": _contours(self.contours), "size_inches": _size(self.size_inches)}
        for key, value in checked.items():
            object.__setattr__(self, key, value)

    def coloured(self, picture: Curves | Map) -> Curves | Map:
        """With the colours between `clim`. A phase keeps its whole turn."""
        if not (self.clim and isinstance(picture, Map)) or picture.image.colour_map == "twilight":
            return picture
        image = picture.image
        ends = zip(self.clim, image.limits, strict=True)
        low, high = (usual if end is None else float(image.scaled(end)) for end, usual in ends)
        if low >= high:
            raise InputError(f"clim = {self.clim} leaves no colours; the values span {image.real(image.limits)}")
        return replace(picture, image=replace(image, limits=(low, high)))

    def check(self, pictures: Sequence[Curves | Map]) -> None:
        """Refuse what would have no effect, or leave the figure empty."""
        maps = [picture for picture in pictures if isinstance(picture, Map)]
        has_heights = any(picture.image.colour_map != "twilight" for picture in maps)
        if not has_heights and (key := "clim" if self.clim else "contours" if self.contours else None):
            raise InputError(f"{key} is for a map or a 2D spectrum, not for a curve or a phase")
        for key, ticks in [("xlim", pictures[0].x), *(("ylim", picture.y) for picture in maps[:1])]:
            low, high = getattr(self, key) or (None, None)
            first, last = ticks.values.min(), ticks.values.max()
            if (low is not None and low > last) or (high is not None and high < first):
                raise InputError(f"{key} = ({low}, {high}) misses {ticks.label}, which runs from {first:g} to {last:g}")

    def limit(self, axes: Axes) -> None:
        if self.xlim:
            axes.set_xlim(*self.xlim)
        if self.ylim:
            axes.set_ylim(*self.ylim)


def _ends(key: str, given: Any) -> Ends | None:
    if given is None:
        return None
    try:
        low, high = (None if end is None else float(end) for end in ([] if isinstance(given, str) else given))
    except (TypeError, ValueError):
        raise InputError(f"{key} = {given!r} must be two numbers, as in (-5, 5)") from None
    known = [end for end in (low, high) if end is not None]
    if not all(map(math.isfinite, known)) or (known[1:] and known[0] >= known[1]):
        raise InputError(f"{key} = {given!r} must be finite, with the lower end first")
    return low, high


def _contours(given: Any) -> int | tuple[float, ...]:
    if given is None or isinstance(given, bool):
        return 6 if given else 0
    if isinstance(given, Integral) and 0 <= int(given) <= _MOST_CONTOURS:
        return int(given)
    heights = np.asarray(given)
    if heights.ndim != 1 or heights.dtype.kind not in "iuf" or not np.isfinite(heights).all():
        raise InputError(f"contours = {given!r} must be a count from 0 to {_MOST_CONTOURS}, or a list of heights")
    return tuple(heights.tolist())


def _size(given: Any) -> tuple[float, float] | None:
    if given is None:
        return None
    size = np.asarray(given)
    if size.shape != (2,) or size.dtype.kind not in "iuf" or not all(_LEAST_INCHES <= x <= _MOST_INCHES for x in size):
        raise InputError(f"size_inches = {given!r} must be a width and a height from {_LEAST_INCHES} to {_MOST_INCHES}")
    return float(size[0]), float(size[1])
