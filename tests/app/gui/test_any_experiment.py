"""The console on sequences and sweeps: each view is the one that a figure would draw."""

import numpy as np
import pytest
from PySide6.QtGui import QTextDocument

import rydlab
from rydlab.analysis.views import View
from rydlab.gui.setup_page import SetupPage
from rydlab.gui.watch import WatchWindow
from tests.app.gui.operating import choosing, click, edit, type_in
from tests.app.service.serving import small_dimer

pytestmark = pytest.mark.filterwarnings("ignore::rydlab.RydlabWarning")
DETUNING = "pulses.detuning_mhz"


def with_sweep(preset, sweep, **scan):
    tables = rydlab.load_experiment(preset).to_dict()
    return rydlab.load_experiment(tables | {"sweep": sweep, "scan": tables["scan"] | {"passes": 2} | scan})


@pytest.fixture
def watching(shown, wait, tmp_path):
    def watching(experiment, station=None):
        run = rydlab.acquire(experiment, tmp_path / "run.h5", 1, station, progress=False)
        monitor = shown(WatchWindow(run.path)).monitor
        monitor.watch(run.path)
        wait(monitor.save_data.isEnabled)
        return run, monitor

    return watching


@pytest.fixture
def choose(wait):
    def choose(monitor, box, text):
        before = monitor.frame.picture
        assert box.isVisible() and box.findText(text) >= 0
        box.setCurrentText(text)
        wait(lambda: monitor.frame.picture is not before or monitor.problem)
        assert not monitor.problem

    return choose


def drawn(monitor, line=0):
    curve, bars = monitor.curve.curves.lines[line]
    assert monitor.curve.isVisible()
    return curve.xData, curve.yData, bars.opts["height"] / 2


def test_a_curve_has_its_error_bars_and_its_spectrum(watching, choose):
    run, monitor = watching("ramsey")
    x, y, errors = drawn(monitor)
    np.testing.assert_allclose([x, y, errors], [run.mean_p["t"], run.mean_p, run.mean_p_error])
    assert not (monitor.choices.pathway.isVisible() or monitor.follow.isVisible())
    choose(monitor, monitor.choices.subject, "spectrum")
    assert drawn(monitor)[1] == pytest.approx(View(kind="spectrum").of(run).lines[0].values)


def test_a_camera_run_offers_its_observables_and_outcomes(watching, choose):
    run, monitor = watching(small_dimer().with_changes({"scan.observable": "pairs", "scan.repetitions": 20}))
    choices, image = monitor.choices, monitor.spectrum.map.image
    assert choices.observable.currentText() == "pairs"
    choose(monitor, choices.observable, "site 1")
    assert image.image == pytest.approx(View(observable=1).of(run).image.values)
    choose(monitor, choices.subject, "pattern")
    assert drawn(monitor, 3)[1] == pytest.approx(View(kind="pattern").of(run).lines[3].values)
    choose(monitor, choices.subject, "loading")
    assert drawn(monitor)[1] == pytest.approx([1, 1])


def test_a_map_is_turned_cut_and_saved_as_chosen(watching, choose, wait, tmp_path):
    sweep = {DETUNING: [-3, -2, -1, 0, 1, 2, 3], "t": {"start": 0, "step": 0.05, "count": 9}}
    run, monitor = watching(with_sweep("ramsey", sweep))
    choices, image = monitor.choices, monitor.spectrum.map.image
    assert image.image == pytest.approx(run.mean_p.values.T)
    choose(monitor, choices.over[0], f"over {DETUNING}")
    assert image.image == pytest.approx(run.mean_p.values)
    choose(monitor, choices.subject, "curve")
    choose(monitor, choices.held[DETUNING], "detuning = 2 MHz")
    assert drawn(monitor)[1] == pytest.approx(run.mean_p.sel({DETUNING: 2}).values)
    with choosing(tmp_path / "cut.svg"):
        click(monitor.save_figure)
    wait(monitor.save_figure.isEnabled)
    assert "detuning = 2 MHz" in (tmp_path / "cut.svg").read_text(encoding="utf-8")
    choose(monitor, choices.over[1], f"and {DETUNING}")
    assert drawn(monitor, 6)[1] == pytest.approx(run.mean_p.sel({DETUNING: 3}).values)


def test_one_spectrum_of_a_series_is_shown_with_its_own_predictions(watching, choose):
    distance = "aggregate.positions_um.1.0"
    run, monitor = watching(rydlab.load_experiment(small_dimer().to_dict() | {"sweep": {distance: [10, 13]}}))
    near = np.abs(monitor.frame.picture.predicted_mhz).max()
    choose(monitor, monitor.choices.held[distance], "x of site 1 = 13 µm")
    spectrum = run.spectrum(at={distance: 13, "waiting_us": 0})
    assert monitor.spectrum.map.image.image == pytest.approx(np.arcsinh(5e3 * np.abs(spectrum.values)))
    assert np.abs(monitor.frame.picture.predicted_mhz).max() < 0.7 * near


def test_a_six_pulse_spectrum_is_drawn_over_its_own_axes(watching):
    delays = {"start": 0, "step": 0.1, "count": 4}
    run, monitor = watching(with_sweep("six-pulse", {"t1": delays, "t2": delays}))
    assert monitor.spectrum.map.image.image == pytest.approx(View().of(run).image.values)
    assert monitor.choices.pathway.currentText() == "(-1, -1, 1, 1, 1, -1)"


def test_a_reading_is_drawn_against_the_sweep_and_against_time(watching, choose):
    name = "lasers.probe_transmission"
    run, monitor = watching(with_sweep("eit", {"lasers.probe_detuning_mhz": [-6, -3, 0, 3, 6]}))
    assert drawn(monitor)[1] == pytest.approx(run.reading(name).values)
    choose(monitor, monitor.choices.subject, f"{name} against time")
    assert drawn(monitor)[1] == pytest.approx(run.readings[name].values)
    choose(monitor, monitor.choices.subject, "curve")
    assert drawn(monitor)[1] == pytest.approx(run.mean_p.values)


def test_choices_do_not_pass_from_one_run_to_the_next(watching, choose, finished, wait):
    _, monitor = watching(small_dimer())
    choose(monitor, monitor.choices.pathway, "double quantum")
    monitor.watch(finished.path)
    wait(monitor.save_data.isEnabled)
    assert monitor.frame.picture.view.pathway == monitor.choices.pathway.currentText() == "rephasing"


def test_a_unit_stays_text(watching):
    sweep = {"t": [0, 0.1], "n": {"values": [1, 2], "unit": "<b>x&y", "zip": "t"}}
    _, monitor = watching(with_sweep("ramsey", sweep))
    monitor.curve.curves.draw(View(over="n").of(monitor.frame.run))
    (label := QTextDocument()).setHtml(monitor.curve.curves.plot.getAxis("bottom").labelText)
    assert label.toPlainText() == "n (<b>x&y)"


def test_a_sequence_is_previewed_edited_and_saved_whole(shown, wait, tmp_path):
    sweep = {"t": {"start": 0, "step": 0.1, "count": 5}, DETUNING: [0, 0.5], "a": {"values": [1, 2], "zip": DETUNING}}
    echo = with_sweep("echo", sweep)
    page = shown(SetupPage(echo))
    wait(lambda: "without shot noise" in page.previews.note.text())
    times_us, rabi_mhz = page.previews.envelope.getData()
    assert np.trapezoid(rabi_mhz, times_us) == pytest.approx((90 + 180 + 90) / 360, rel=1e-3)
    assert page.previews.expected_curves.lines[1][0].yData == pytest.approx(rydlab.simulate(echo).mean_p.values[:, 1])
    assert not page.form.fields["scan.tau_us"].editor.isVisible()
    page.form.steps.table.item(2, 1).setText("170")
    with choosing(tmp_path / "mine.toml"):
        click(page.save)
    saved = rydlab.load_experiment(tmp_path / "mine.toml")
    assert saved.to_toml() == echo.to_toml().replace("180", "170")
    type_in(page.form.sweep.axes[0].name, "u")
    assert page.form.fields["sequence.steps"].problem.isVisible() and not page.ready
    page.rest()


def test_the_console_takes_a_sequence_until_it_is_stopped(open_console, wait):
    experiment = with_sweep("ramsey", {"t": [0, 0.1, 0.2], DETUNING: [0, 1]})
    console = open_console(experiment)
    console.setup.destination.pace.setValue(0)
    edit(console, "scan.until_stopped", "true")
    click(console.start)
    monitor, a_round = console.monitor, 6 * experiment.scan.repetitions
    wait(lambda: monitor.frame and monitor.frame.run.total_shots > 2 * a_round)
    assert "until stopped" in console.progress.text()
    click(console.stop)
    wait(lambda: monitor.frame.run.status == "stopped" and not monitor.frame.behind)
    run = monitor.frame.run
    assert run.experiment.to_toml() == experiment.with_changes({"scan.until_stopped": True}).to_toml()
    assert drawn(monitor, 1)[1] == pytest.approx(run.mean_p.values[:, 1])
