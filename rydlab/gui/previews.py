"""What an experiment will look like: its atoms, its pulses and its spectrum."""

import numpy as np
from PySide6.QtWidgets import QWidget

from rydlab.analysis.views import View, default_pathway
from rydlab.experiment import Experiment
from rydlab.simulation.exact import simulate

from .pictures import Picture, picture_of
from .plots import F_T_PRIME, F_TAU, MapPlot, new_plot, peak_marks, pg
from .widgets import BLUE, GREY, RED, column, label, row
from .workers import Worker

_MOST_REALISATIONS = 10
_SAMPLES_PER_PULSE = 101


def expected_picture(experiment: Experiment) -> Picture:
    """At the first waiting time, and of the first few disorder realisations."""
    changes: dict[str, object] = {"scan.waiting_us": experiment.scan.grid().axes_us[1][:1]}
    if experiment.realisations > _MOST_REALISATIONS:
        changes["disorder.realisations"] = _MOST_REALISATIONS
    exact = simulate(experiment.with_changes(changes), workers=1)
    return picture_of(exact, View(default_pathway(exact)))


class Previews(QWidget):
    def __init__(self) -> None:
        super().__init__()
        sketches, spectrum = pg.GraphicsLayoutWidget(), pg.GraphicsLayoutWidget()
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
        self.expected, self._marks = MapPlot(F_TAU, F_T_PRIME, "Expected spectrum"), peak_marks()
        self.expected.plot.addItem(self._marks, ignoreBounds=True)
        spectrum.addItem(self.expected.plot, 0, 0)
        spectrum.addItem(self.expected.bar, 0, 1)
        self.note = label(wrap=True)
        self.note.setStyleSheet(f"color: {GREY}")
        plots = row(sketches, spectrum)
        plots.setStretch(0, 1)
        plots.setStretch(1, 1)
        self.setLayout(layout := column(plots, self.note, grow=plots))
        layout.setContentsMargins(0, 0, 0, 0)
        self._worker, self._done_note = Worker(self), ""
        self._worker.done.connect(self._show_expected)
        self._worker.failed.connect(self._show_failure)

    def preview(self, experiment: Experiment | None) -> None:
        self._worker.cancel()
        self.expected.image.setOpacity(0.25)
        if experiment is None:
            self.note.setText("The previews follow once the mistake in the form is mended.")
            return
        self._draw_atoms(experiment)
        self._draw_pulses(experiment)
        self.note.setText("Computing the expected spectrum…")
        few = experiment.realisations > _MOST_REALISATIONS
        self._done_note = f", from the first {_MOST_REALISATIONS} realisations" if few else ""
        self._worker.submit(lambda: expected_picture(experiment))

    def _show_expected(self, picture: Picture) -> None:
        self.expected.draw(picture.spectrum)
        self.expected.image.setOpacity(1)
        self._marks.setData(pos=picture.predicted_mhz)
        pathway = picture.view.pathway.replace("_", "-")
        self.note.setText(f"The {pathway} spectrum without shot noise{self._done_note}. Circles: peaks at weak drive.")

    def _show_failure(self, problem: str) -> None:
        self.expected.clear()
        self._marks.clear()
        self.note.setText(f"No expected spectrum: {problem}")

    def _draw_atoms(self, experiment: Experiment) -> None:
        arrangement = experiment.arrangement()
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
        """One train with short delays, in which the pulses' shape can be seen."""
        grid, pulse_us = experiment.scan.grid(), experiment.pulses.duration_ns / 1000
        nearest = [int(np.abs(axis - 3 * pulse_us).argmin()) for axis in grid.axes_us]
        trains = experiment.trains([int(np.ravel_multi_index(nearest, grid.shape))])
        centres = trains.centres_us[0]
        times = np.sort((centres[:, None] + pulse_us * np.linspace(-0.51, 0.51, _SAMPLES_PER_PULSE)).ravel())
        self.envelope.setData(times, np.abs(trains.shape.envelope(times[:, None] - centres) @ trains.fields_mhz[0]))
        tau, waiting, t_prime = trains.delays_us[0]
        self._pulses.setTitle(f"Pulses at τ = {tau:g}, T = {waiting:g}, t′ = {t_prime:g} µs", size="10pt")
