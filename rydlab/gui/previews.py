"""What an experiment will look like: its atoms, its pulses, and the curve, map or spectrum that it will give."""

import html

import numpy as np
from PySide6.QtWidgets import QStackedWidget, QWidget

from rydlab.analysis.pictures import Curves, quantity
from rydlab.analysis.views import View
from rydlab.experiment import Experiment
from rydlab.simulation.exact import simulate

from .pictures import Picture, picture_of
from .plots import CurvePlot, MapPlot, new_plot, peak_marks, pg
from .widgets import BLUE, GREY, RED, column, label, row
from .workers import Worker

_MOST_REALISATIONS = 10
_SAMPLES_PER_PULSE, _MOST_SAMPLES = 101, 20_000
_LONGEST_TITLE = 48


def expected_picture(experiment: Experiment) -> Picture:
    """Of the first few disorder realisations. Of several four-pulse spectra, the first."""
    changes: dict[str, object] = {}
    if experiment.is_four_pulse:
        experiment = experiment.program.experiment_at(0)
        changes["scan.waiting_us"] = experiment.scan.grid().axes_us[1][:1]
    if experiment.realisations > _MOST_REALISATIONS:
        changes["disorder.realisations"] = _MOST_REALISATIONS
    return picture_of(simulate(experiment.with_changes(changes), workers=1), View())


def _telling_row(experiment: Experiment) -> int:
    """A point whose pulses can be seen: the first often has no length, and in the last they are mere lines."""
    program = experiment.program
    places = [(len(axis) + 2) // 4 for axis in program.axes]
    if experiment.is_four_pulse:
        short_us = 3 * (experiment.pulses.duration_ns or 0) / 1000
        places[-3:] = [int(np.abs(axis.values - short_us).argmin()) for axis in program.axes[-3:]]
    return int(np.ravel_multi_index(places, program.shape)) if places else 0


class Previews(QWidget):
    def __init__(self) -> None:
        super().__init__()
        sketches, spectrum, curves = (pg.GraphicsLayoutWidget() for _ in range(3))
        legend = f'<span style="color: {BLUE}">aggregate</span>, <span style="color: {RED}">environment</span>'
        self._atoms = new_plot("x (µm)", "y (µm)", f"Atoms: {legend}")
        self._atoms.setAspectLocked()
        self.aggregate = pg.ScatterPlotItem(size=14, brush=BLUE, pen=None)
        self.environment = pg.ScatterPlotItem(size=8, brush=RED, pen=None)
        self._atoms.addItem(self.aggregate)
        self._atoms.addItem(self.environment)
        self._pulses = new_plot("Time (µs)", "Rabi (MHz)", "Pulses")
        self.envelope = self._pulses.plot(pen=pg.mkPen(BLUE), fillLevel=0, brush=(26, 95, 180, 70))
        sketches.addItem(self._atoms, 0, 0)
        sketches.addItem(self._pulses, 1, 0)
        self.expected, self._marks = MapPlot("Expected"), peak_marks()
        self.expected.plot.addItem(self._marks, ignoreBounds=True)
        spectrum.addItem(self.expected.plot, 0, 0)
        spectrum.addItem(self.expected.bar, 0, 1)
        self.expected_curves = CurvePlot("Expected")
        curves.addItem(self.expected_curves.plot)
        self._pictures = QStackedWidget()
        for page in (spectrum, curves):
            self._pictures.addWidget(page)
        self.note = label(wrap=True)
        self.note.setStyleSheet(f"color: {GREY}")
        plots = row(sketches, self._pictures)
        plots.setStretch(0, 1)
        plots.setStretch(1, 1)
        self.setLayout(layout := column(plots, self.note, grow=plots))
        layout.setContentsMargins(0, 0, 0, 0)
        self._worker, self._done_note = Worker(self), ""
        self._worker.done.connect(self._show_expected)
        self._worker.failed.connect(self._show_failure)

    def preview(self, experiment: Experiment | None) -> None:
        self._worker.cancel()
        self._fade(0.25)
        if experiment is None:
            self.note.setText("The previews follow once the mistake in the form is mended.")
            return
        self._draw_atoms(experiment)
        self._draw_pulses(experiment)
        self.note.setText("Computing the expected result…")
        few = experiment.realisations > _MOST_REALISATIONS
        self._done_note = f", from the first {_MOST_REALISATIONS} realisations" if few else ""
        self._worker.submit(lambda: expected_picture(experiment))

    def _show_expected(self, picture: Picture) -> None:
        if isinstance(shown := picture.shown, Curves):
            self.expected_curves.draw(shown)
        else:
            self.expected.draw(shown)
        self._pictures.setCurrentIndex(int(isinstance(shown, Curves)))
        self._fade(1)
        self._marks.setData(pos=picture.predicted_mhz)
        view, circles = picture.view, " Circles: peaks at weak drive." * bool(len(picture.predicted_mhz))
        pathway = f"{view.pathway.replace('_', '-')} " if view.is_cycled else ""
        self.note.setText(f"The {pathway}{view.kind} without shot noise{self._done_note}.{circles}")

    def _show_failure(self, problem: str) -> None:
        self.expected.clear()
        self._marks.clear()
        self.expected_curves.clear()
        self.note.setText(f"No expected result: {problem}")

    def _fade(self, opacity: float) -> None:
        for item in (self.expected.image, self.expected_curves.plot.getViewBox()):
            item.setOpacity(opacity)

    def _draw_atoms(self, experiment: Experiment) -> None:
        arrangement = experiment.program.conditions().arrangement
        everything = np.vstack([arrangement.aggregate_um, arrangement.environment_um])
        # The two coordinates along which the atoms spread most.
        axes = np.sort(np.argsort(-np.ptp(everything, axis=0), kind="stable")[:2])
        self.aggregate.setData(pos=arrangement.aggregate_um[:, axes])
        self.environment.setData(pos=arrangement.environment_um[:, axes])
        for side, axis in zip(("bottom", "left"), axes, strict=True):
            self._atoms.setLabel(side, f"{'xyz'[axis]} (µm)")
        low, high = everything[:, axes].min(axis=0) - 1, everything[:, axes].max(axis=0) + 1
        self._atoms.setRange(xRange=(low[0], high[0]), yRange=(low[1], high[1]))

    def _draw_pulses(self, experiment: Experiment) -> None:
        program, point = experiment.program, _telling_row(experiment)
        table = program.pulses([point])
        pulses = table.pulses(0, 0)
        inside = np.linspace(1e-6, 1 - 1e-6, min(_SAMPLES_PER_PULSE, _MOST_SAMPLES // max(len(pulses), 1) + 2))
        shares = np.array([-1e-6, *inside, 1 + 1e-6])
        times = np.sort(np.concatenate([[0], table.read_us, *(p.start_us + p.duration_us * shares for p in pulses)]))
        self.envelope.setData(times, np.abs(table.field_mhz(0, 0, times)))
        places = zip(program.axes, program.grid.indices(point), strict=True)
        where = ", ".join(
            quantity(axis.name, float(axis.values[at]), axis.unit) for axis, at in places if not axis.slow
        )
        title = f"Pulses at {where}" if where and len(where) <= _LONGEST_TITLE else "Pulses"
        self._pulses.setTitle(html.escape(title) if pulses else "No pulses", size="10pt")
