"""The two rows of choices above the picture. They hold what the operator has chosen, and show what follows from it."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import QLocale, QSignalBlocker, Signal
from PySide6.QtWidgets import QComboBox, QDoubleSpinBox, QWidget

from rydlab.analysis.observables import MEAN, OUTCOMES, PAIRS
from rydlab.analysis.pictures import quantity
from rydlab.analysis.run import Run
from rydlab.analysis.spectroscopy.pathways import ABSORPTIVE
from rydlab.analysis.spectroscopy.transform import DEFAULT_WIDTH, WINDOWS
from rydlab.analysis.view_defaults import WHOLE_RUN_KINDS
from rydlab.analysis.views import PARTS, SCALES, View, kinds_of

from .pictures import is_plane, pathways_of
from .widgets import STRETCH, column, panel, row

_MOST_OFFERED_VALUES = 1000
_WIDEST = 300


class Choice(QComboBox):
    """Each entry has a text and a value. `chosen` hears only of the operator's changes."""

    def __init__(self, chosen: Callable[[Any], None], tip: str) -> None:
        super().__init__(sizeAdjustPolicy=QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.setToolTip(tip)
        self.setMaximumWidth(_WIDEST)
        self.setMinimumWidth(60)
        self._entries: list[tuple[str, Any]] = []
        self.currentIndexChanged.connect(lambda index: chosen(self._entries[index][1]))

    def offer(self, entries: Iterable[tuple[str, Any]], current: Any, *, visible: bool = True) -> None:
        with QSignalBlocker(self):
            if (latest := list(entries)) != self._entries:
                self._entries = latest
                self.clear()
                self.addItems([text for text, _ in latest])
            self.setCurrentIndex(next((at for at, (_, value) in enumerate(latest) if value == current), -1))
        self.setVisible(visible and bool(latest))


class ViewChoices(QWidget):
    changed = Signal()

    def __init__(self, first_row_end: QWidget, second_row_end: QWidget) -> None:
        super().__init__()
        self._wanted = self._shown = View()
        self._offered: object = None
        self._default_observable = MEAN
        self.subject = Choice(self._choose_subject, "What is drawn")
        self.over = [Choice(partial(self._choose_axis, place), "An axis that is drawn") for place in (0, 1)]
        self.held: dict[str, Choice] = {}
        """A value for each axis that is not drawn."""
        self.pathway, self.part, self.scale, self.taper = (
            Choice(partial(self._choose, key), key.capitalize()) for key in ("pathway", "part", "scale", "window")
        )
        self.observable = Choice(partial(self._choose, "observable"), "The observable")
        self.taper_width = QDoubleSpinBox(minimum=0.05, maximum=5, singleStep=0.05, value=DEFAULT_WIDTH)
        self.taper_width.setLocale(QLocale.c())
        self.taper_width.setToolTip("The Gaussian's σ over the longest delay")
        self.taper_width.valueChanged.connect(partial(self._choose, "window_width"))
        self._held_row = row()
        self._pathway_panel = panel(row("Pathway", self.pathway))
        self._window_panel = panel(row(" Window", self.taper, self.taper_width))
        first = row("Show", self.subject, self.observable, *self.over, self._held_row, STRETCH, first_row_end)
        second = row(self._pathway_panel, self.part, self.scale, self._window_panel, second_row_end, STRETCH)
        self.setLayout(layout := column(first, second))
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        self.forget()

    def view(self) -> View:
        """What is not chosen is left to the run's defaults."""
        return self._wanted

    def forget(self) -> None:
        """Choices made for one run would make another look wrong."""
        self._wanted, self._offered = View(), None
        for part in (self.subject, self.observable, *self.over, *self.held.values(), self.part, self.scale):
            part.hide()
        self._pathway_panel.hide()
        self._window_panel.hide()

    def offer(self, run: Run, shown: View) -> None:
        """Only what this run has, with the choices of the resolved view `shown`."""
        if self._offered == (offered := (run.created, run.reading_names, shown)):
            return
        self._offered, self._shown = offered, shown
        layout, is_spectrum = run.layout, shown.kind == "spectrum"
        slow = [name for name in layout.scanned if layout.axis(name).slow]
        self.subject.offer(_subjects(run, len(slow)), (shown.kind, shown.reading))
        is_outcome = shown.kind in (*OUTCOMES, *WHOLE_RUN_KINDS)
        observables = [MEAN, *[PAIRS] * (run.has("number") and layout.atoms > 1)]
        observables += [layout.observable(site) for site in range(layout.atoms) if run.has("site") and layout.atoms > 1]
        has_choice = len(observables) > 1 and not (is_outcome or shown.reading)
        entries = [(each.name.replace("_", " "), each) for each in observables]
        self.observable.offer(entries, layout.observable(shown.observable), visible=has_choice)
        self._default_observable = layout.observable()
        times = [name for name in layout.scanned if name not in slow and layout.axis(name).values_us is not None]
        drawable = dict.fromkeys([*(times if is_spectrum else slow if shown.reading else layout.scanned), *shown.over])
        first, second = (*shown.over, None, None)[:2]
        self.over[0].offer([(f"over {name}", name) for name in drawable], first, visible=bool(first))
        alone = [] if shown.kind == "map" else [("alone", None)]
        others = [(f"and {name}", name) for name in drawable]
        self.over[1].offer(alone + others, second, visible=bool(first) and len(drawable) > 1 and not is_outcome)
        self._offer_held(run, dict(shown.at))

        pathways = [name for name in pathways_of(run) if is_spectrum or name != ABSORPTIVE]
        self.pathway.offer([(name.replace("_", " "), name) for name in pathways], shown.pathway)
        self._pathway_panel.setVisible(layout.cycle is not None and not (shown.reading or is_outcome))
        self.part.offer(zip(PARTS, PARTS, strict=True), shown.part, visible=is_spectrum or shown.is_cycled)
        self.scale.offer(zip(SCALES, SCALES, strict=True), shown.scale, visible=is_plane(shown))
        self.scale.setEnabled(shown.part != "phase")
        self.taper.offer(zip(WINDOWS, WINDOWS, strict=True), shown.window)
        self.taper_width.setEnabled(shown.window == "gaussian")
        if shown.window_width not in (None, self.taper_width.value()):
            with QSignalBlocker(self.taper_width):
                self.taper_width.setValue(shown.window_width or DEFAULT_WIDTH)
        self._window_panel.setVisible(is_spectrum)

    def _offer_held(self, run: Run, held: dict[str, float]) -> None:
        for name in self.held.keys() - held.keys():
            self.held.pop(name).deleteLater()
        for name, current in held.items():
            if name not in self.held:
                self.held[name] = Choice(partial(self._hold, name), "The value at which this axis is held")
                self._held_row.addWidget(self.held[name])
            axis = run.layout.axis(name)
            values = axis.values[np.unique(np.linspace(0, len(axis) - 1, _MOST_OFFERED_VALUES).round().astype(int))]
            entries = [(quantity(name, value, axis.unit), value) for value in values.tolist()]
            self.held[name].offer(entries, current, visible=len(axis) > 1)
            self.held[name].setMaximumWidth(2 * _WIDEST)

    def _choose_subject(self, subject: tuple[str, str | None]) -> None:
        kind, reading = subject
        is_plain = reading or kind in (*OUTCOMES, *WHOLE_RUN_KINDS)
        pathway = None if is_plain or self._wanted.pathway == ABSORPTIVE else self._wanted.pathway
        # Naming the observable keeps an experiment's own reading from taking its place.
        observable = None if is_plain else self._wanted.observable or self._default_observable
        self._change(kind=kind, reading=reading, pathway=pathway, observable=observable, over=(), at=())

    def _choose_axis(self, place: int, name: str | None) -> None:
        over = [*(self._wanted.over or self._shown.over), None][:2]
        if name in over:
            over.reverse()
        over[place] = name
        drawn = tuple(dict.fromkeys(filter(None, over)))
        at = {axis: value for axis, value in self._wanted.at if axis not in drawn}
        self._change(kind=self._shown.kind, over=drawn, at=at)

    def _hold(self, name: str, value: float) -> None:
        self._change(at=dict(self._wanted.at) | {name: value})

    def _choose(self, key: str, value: Any) -> None:
        # Otherwise a new pathway could bring another kind of view with it.
        self._change(**{"kind": self._shown.kind, key: value})

    def _change(self, **changes: Any) -> None:
        self._wanted, self._offered = replace(self._wanted, **changes), None
        self.changed.emit()


def _subjects(run: Run, slow_axes: int) -> list[tuple[str, tuple[str, str | None]]]:
    """Each is a text, with a kind of view and a reading."""
    subjects: list[tuple[str, tuple[str, str | None]]] = [
        (kind, (kind, None)) for kind in kinds_of(run) if kind != "readings"
    ]
    kinds = [("readings", "against time"), ("curve", "as a curve"), ("map", "as a map")][: 1 + slow_axes]
    return subjects + [(f"{name} {words}", (kind, name)) for name in run.reading_names for kind, words in kinds]
