"""Which spectrum is wanted, checked once. `spectral` makes a request from a user's arguments and fulfils it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from rydlab.analysis.layout import PHASE_SET, Layout, Selection
from rydlab.analysis.observables import Observable
from rydlab.inputs.errors import InputError

from .pathways import ABSORPTIVE, ABSORPTIVE_PARTS, UNCYCLED, quanta
from .transform import DEFAULT_WIDTH, Transform, Window

Over = str | Sequence[str] | None


def default_width(layout: Layout, over: Sequence[str]) -> float:
    """The Gaussian window's σ over the longest of these delays: the experiment's own, if it names one."""
    times_us = [layout.axis(name).values_us for name in over]
    longest_us = max((float(abs(values).max()) for values in times_us if values is not None), default=0.0)
    return layout.window_us / longest_us if layout.window_us and longest_us else DEFAULT_WIDTH


@dataclass(frozen=True, eq=False)
class Request:
    layout: Layout
    pathway: str
    over: tuple[str, ...]
    at: dict[str, int]
    """The index on each dimension that is held at one value."""
    observable: Observable
    window: Window
    zero_fill: int

    @classmethod
    def of(
        cls,
        layout: Layout,
        pathway: str,
        over: Over,
        at: Selection | None,
        observable: Observable,
        window: str,
        window_width: float | None,
        zero_fill: int,
    ) -> "Request":
        names = layout.delays if over is None else (over,) if isinstance(over, str) else tuple(over)
        if not names:
            known = f"name one of {', '.join(layout.scanned)} with over" if layout.scanned else "nothing is swept"
            raise InputError(f"a spectrum needs a time or another axis to transform over; {known}")
        taper = Window(window, default_width(layout, names) if window_width is None else window_width)
        request = cls(layout, pathway, names, layout.indices(at), observable, taper, zero_fill)
        taken = [*request.dims, *request.at]
        if twice := next((dim for dim in taken if taken.count(dim) > 1), None):
            raise InputError(f"the axis {twice} is named twice: it is either transformed, once, or held at one value")
        if PHASE_SET in (request.dims if pathway == UNCYCLED else taken):
            raise InputError(
                "phase_set is summed over in a signal; only an uncycled spectrum is taken at one of its values"
            )
        return request

    @property
    def dims(self) -> list[str]:
        """Those that are transformed."""
        return [self.layout.dim(name) for name in self.over]

    @property
    def parts(self) -> tuple[str, ...]:
        """The pathways whose spectra are added."""
        return ABSORPTIVE_PARTS if self.pathway == ABSORPTIVE else (self.pathway,)

    @property
    def planes(self) -> int:
        """How many spectra it asks for: one for each value of the remaining axes."""
        return math.prod(len(self.layout.axis(dim)) for dim in self._remaining)

    def one_plane(self) -> "Request":
        """With each remaining axis at its first value."""
        return replace(self, at=self.at | dict.fromkeys(self._remaining, 0))

    def transform(self, pathway: str | None = None) -> Transform:
        """With the signs that put a transition at its own frequency; by default for the first of the `parts`."""
        pathway = pathway or self.parts[0]
        if pathway == UNCYCLED and self.layout.is_four_pulse:
            pathway = "rephasing"
        signs = [+1 if pathway == UNCYCLED else self._sign(name, pathway) for name in self.over]
        return Transform([self.layout.axis(name) for name in self.over], self.dims, signs, self.window, self.zero_fill)

    def _sign(self, name: str, pathway: str) -> int:
        layout = self.layout
        own, leading = (layout.axis(each).values for each in (name, layout.dim(name)))
        # A zipped quantity may fall while its axis rises.
        direction = -1 if (own[-1] - own[0]) * (leading[-1] - leading[0]) < 0 else 1
        return direction * (layout.sign(layout.dim(name), quanta(pathway)) if layout.sign else 1)

    @property
    def _remaining(self) -> list[str]:
        gone = {*self.dims, *self.at, *([] if self.pathway == UNCYCLED else [PHASE_SET])}
        return [dim for dim in self.layout.dims if dim not in gone]
