"""What a viewer has chosen to see of a run: as a `View` for the figure, and as the page's menus."""

from dataclasses import dataclass, replace
from typing import Any

from rydlab.analysis.pictures import in_words, with_unit
from rydlab.analysis.run import Run
from rydlab.analysis.spectroscopy.pathways import ABSORPTIVE
from rydlab.analysis.views import PARTS, UNCYCLED, View, kinds_of
from rydlab.inputs.errors import InputError

_HELD = "at:"
_KEYS = ("kind", "reading", "pathway", "observable", "part")
_KINDS_WITH_A_SIGNAL = ("curve", "map", "spectrum")
_MOST_OPTIONS = 200
_NARROW_INCHES, _WIDE_INCHES = (4.2, 4.0), (6.6, 5.4)


@dataclass(frozen=True)
class Choices:
    pairs: tuple[tuple[str, str], ...]

    @classmethod
    def of(cls, query: dict[str, str]) -> "Choices":
        """Only what a menu offers. A viewer cannot ask for a transform that would fill the memory."""
        return cls(tuple(sorted(pair for pair in query.items() if pair[0] in _KEYS or pair[0].startswith(_HELD))))

    def view(self, run: Run) -> View:
        """Resolved. Raises InputError if the run has no such view."""
        chosen: dict[str, Any] = {key: value for key, value in self.pairs if key in _KEYS}
        try:
            at = {key.removeprefix(_HELD): float(value) for key, value in self.pairs if key not in _KEYS}
        except ValueError:
            raise InputError("an axis can be held only at a number") from None
        view = View(at=at, **chosen).resolved(run)
        is_signed = view.kind != "spectrum" or view.pathway == ABSORPTIVE
        return replace(view, part="real") if is_signed and "part" not in chosen else view

    def of_figure(self, run: Run, *, is_narrow: bool) -> dict[str, Any]:
        """One panel, in type that can be read on the screen."""
        return vars(self.view(run)) | {"size_inches": _NARROW_INCHES if is_narrow else _WIDE_INCHES}

    def menus(self, run: Run) -> list[dict[str, Any]]:
        """Those that offer more than one thing. Each has a `key` of the query, a `label`, `options` and a `value`."""
        view, layout = self.view(run), run.layout
        offered: list[tuple[str, str, list[Any], Any]] = [("kind", "Show", kinds_of(run), view.kind)]
        if view.reading:
            offered.append(("reading", "Reading", list(run.reading_names), view.reading))
        elif view.kind in _KINDS_WITH_A_SIGNAL:
            has_sum = view.kind == "spectrum" and {"rephasing", "nonrephasing"} <= set(run.pathways)
            offered.append(("pathway", "Pathway", [*run.pathways, *[ABSORPTIVE] * has_sum, UNCYCLED], view.pathway))
            shown = view.observable or layout.default_observable or "mean"
            offered.append(("observable", "Observable", _observables(run), shown))
            if view.is_cycled or view.kind == "spectrum":
                offered.append(("part", "Part", list(PARTS), view.part))
        for name, value in view.at:
            axis = layout.axis(name)
            values = axis.values[:: -(-len(axis) // _MOST_OPTIONS)].astype(float).tolist()
            offered.append((_HELD + name, with_unit(in_words(name, axis.unit), axis.unit), values, float(value)))
        return [
            {"key": key, "label": label, "value": str(value), "options": [_option(key, each) for each in options]}
            for key, label, options, value in offered
            if len(options) > 1
        ]


def _observables(run: Run) -> list[str]:
    if run.layout.atoms == 1:
        return []
    sites = [str(site) for site in range(run.layout.atoms)] if run.has("site") else []
    return ["mean", *["pairs"] * run.has("number"), *sites]


def _option(key: str, value: str | float) -> tuple[str, str]:
    """For the query, and for the eye."""
    if not isinstance(value, str):
        return str(value), f"{value:.8g}"
    if key == "observable" and value.isdigit():
        return value, f"site {value}"
    return value, value.replace("_", "-") if key == "pathway" else value
