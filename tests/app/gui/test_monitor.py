import shutil

import numpy as np
import pytest
import xarray as xr
from PySide6.QtCore import QPointF, Qt
from PySide6.QtTest import QTest

import rydlab
from rydlab.analysis.views import View
from rydlab.gui.feed import Feed
from rydlab.gui.pictures import picture_of
from rydlab.gui.watch import WatchWindow
from tests.app.gui.operating import choosing, click
from tests.app.service.serving import small_dimer


@pytest.fixture
def watch(shown):
    def watch(path):
        window = shown(WatchWindow(path))
        window.monitor.watch(path)
        return window

    return watch


@pytest.fixture
def monitor(watch, finished, wait):
    monitor = watch(finished.path).monitor
    wait(monitor.save_data.isEnabled)
    return monitor


def last_frame(feed):
    while (frame := feed.read(View())).behind:
        pass
    return frame


def test_each_choice_shows_that_spectrum(monitor, finished, wait):
    choices, image = monitor.choices, monitor.spectrum.map.image
    assert image.image == pytest.approx(np.arcsinh(5e3 * np.abs(finished.spectrum()[0].values)))
    for box, text in [
        (choices.pathway, "double quantum"),
        (choices.part, "imaginary"),
        (choices.scale, "linear"),
        (choices.taper, "hann"),
        (choices.held["waiting_us"], "T = 0.3 µs"),
    ]:
        box.setCurrentText(text)
    wait(lambda: monitor.frame.picture.view.at == (("waiting_us", 0.3),))
    assert image.image == pytest.approx(finished.spectrum("double_quantum", window="hann")[1].values.imag)
    assert image.levels[0] == -image.levels[1]
    hann = np.cos(np.linspace(0, np.pi / 2, 32)) ** 2
    signal = finished.signal("double_quantum")[1].values.imag
    assert monitor.trends.signal.image.image == pytest.approx(signal * np.outer(hann, hann))
    choices.part.setCurrentText("phase")
    for index in range(choices.pathway.count()):
        choices.pathway.setCurrentIndex(index)
        wait(lambda: monitor.frame.picture.view == choices.view().resolved(finished))
        assert list(image.levels) == pytest.approx([-np.pi, np.pi])


def test_the_cross_peak_is_drawn_and_marked_where_the_paper_has_it(monitor, finished):
    view, at = monitor.spectrum, QPointF(1.52, -1.67)
    assert [line.value() for line in view.lines] == pytest.approx([1.52, 1.50], abs=0.1)
    pixel = view.map.image.mapFromParent(at)
    drawn = np.sinh(view.map.image.image)
    assert drawn[int(pixel.x()), int(pixel.y())] / drawn.max() == pytest.approx(0.5, abs=0.08)
    assert np.hypot(*(np.array(view.marks.getData()).T - (at.x(), at.y())).T).min() < 0.08

    place = view.mapFromScene(view.map.plot.getViewBox().mapViewToScene(at))
    QTest.mouseClick(view.viewport(), Qt.MouseButton.LeftButton, pos=place)
    x, y = (line.value() for line in view.lines)
    assert (x, y) == pytest.approx((1.52, -1.67), abs=0.05) and not monitor.follow.isChecked()
    shown = np.arcsinh(5e3 * np.abs(finished.spectrum()[0]))
    assert view.cuts[0].getData()[1] == pytest.approx(shown.sel(f_t_prime_mhz=y, method="nearest").values)
    assert view.cuts[1].getData()[0] == pytest.approx(shown.sel(f_tau_mhz=x, method="nearest").values)


@pytest.mark.parametrize("view", [View(part="magnitude"), View(part="real"), View("absorptive", "real")])
def test_the_noise_line_is_the_scatter_about_the_exact_spectrum(finished, view):
    view = View(view.pathway, view.part, "linear", "none")
    noise = view.image((view.plane(finished) - view.plane(rydlab.simulate(finished.experiment))).values).values
    assert picture_of(finished, view).noise_levels[0] == pytest.approx(np.sqrt(np.mean(noise**2)), rel=0.08)


def test_the_trend_of_a_long_run_is_short_and_true(tmp_path, monkeypatch):
    monkeypatch.setattr("rydlab.gui.feed._MOST_POINTS", 12)
    run = rydlab.acquire(small_dimer(passes=30), tmp_path / "run.h5", seed=1, progress=False)
    feed = Feed(run.path)
    trend = [feed.read(View(), most_blocks=1) for _ in range(run.blocks)][-1].trend
    assert len(trend.snr) < run.blocks and trend.lab_time_s[-1] == run.lab_time_s
    assert trend.p_per_shot == pytest.approx(float(run.mean_p.mean()), rel=0.01)
    assert trend.p_per_shot + trend.s_per_shot == pytest.approx(2)
    assert trend.snr[-1] == pytest.approx(float(np.abs(run.spectrum()).max() / run.spectrum_error()[0]))
    assert trend.snr[-1] / np.interp(run.lab_time_s / 4, trend.lab_time_s, trend.snr) == pytest.approx(2, rel=0.2)


def test_the_figure_and_the_data_are_saved(monitor, finished, wait, tmp_path):
    for save, name in ((monitor.save_figure, "figure.svg"), (monitor.save_data, "data.nc")):
        with choosing(tmp_path / name):
            click(save)
        wait(save.isEnabled)
    assert "<svg" in (tmp_path / "figure.svg").read_text(encoding="utf-8")
    with xr.open_dataset(tmp_path / "data.nc", engine="h5netcdf") as data:
        assert int(data["p_counts"].sum()) == int(finished.p_counts.sum())


def test_watching_starts_before_the_file_and_outlasts_its_loss(watch, finished, wait, tmp_path):
    window = watch(path := tmp_path / "run.h5")
    assert "Waiting" in window.progress.text()
    rydlab.acquire(small_dimer("first"), path, progress=False)
    wait(lambda: window.progress.text().startswith("Finished"))
    wait(lambda: not window.monitor._reader.busy)  # Windows cannot remove a file that is open.
    path.unlink()
    wait(lambda: "cannot be read" in window.progress.text())
    assert window.monitor.frame.run.experiment.name == "first"
    shutil.copy(finished.path, tmp_path / "next")
    (tmp_path / "next").replace(path)
    wait(lambda: window.monitor.choices.held["waiting_us"].count() == 2)


@pytest.mark.parametrize(
    "changes",
    [
        {"scan.tau_us": [0.1]},
        {"scan.tau_us": [0.5, 0, 0.1], "scan.t_prime_us": [0.2, 0.1]},
        {"scan.phase_cycle": {"phases_deg": [[0, 0, 0, 0]]}},
        {"scan.sparse": {"share": 0.5}},
        {"pulses.rabi_mhz": 0},
    ],
)
@pytest.mark.filterwarnings("ignore:The phase cycle separates no pathway")
def test_unusual_scans_are_drawn(shown, tmp_path, changes):
    run = rydlab.acquire(small_dimer(**changes), tmp_path / "run.h5", seed=1, progress=False)
    window = shown(WatchWindow(run.path))
    window.monitor.show_frame(frame := last_frame(Feed(run.path)))
    window.grab()
    assert np.isfinite(frame.picture.signal.image.values).all() and "MHz" in window.monitor.read_out.text()
