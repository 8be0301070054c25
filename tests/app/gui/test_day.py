"""The work around a spectrum: fits, calibration, instruments, the history, and what is remembered."""

import json
from unittest import mock

import numpy as np
import pytest

import rydlab
from rydlab.analysis.views import View
from rydlab.gui import comparison
from rydlab.gui.console import Console
from rydlab.gui.findings import offers
from rydlab.gui.pictures import picture_of
from rydlab.inputs.errors import InputError
from rydlab.service.instruments import visit
from rydlab.station.config import load_station
from tests.app.gui.operating import choosing, click, edit, type_in
from tests.app.service.serving import small_dimer, station_file

pytestmark = pytest.mark.filterwarnings("ignore::rydlab.RydlabWarning")


@pytest.fixture(autouse=True)
def no_previews(monkeypatch):
    """They have tests of their own, and would take most of the time here."""
    monkeypatch.setattr("rydlab.gui.setup_page._TYPING_PAUSE_MS", 10**6)


def taken(experiment, path, station=None):
    return rydlab.acquire(rydlab.load_experiment(experiment, {"scan.passes": 2}), path, 1, station, progress=False)


def show(console, wait, run):
    console.open_run(run.path)
    wait(console.monitor.save_data.isEnabled)
    return console.monitor


def test_fits_go_into_the_form_and_nothing_sticks_to_the_next_run(open_console, wait, tmp_path, finished):
    console, asked = open_console(), 5
    monitor = show(console, wait, run := taken("rabi", tmp_path / "rabi.h5"))
    found = rydlab.fitting.fit_curve(run).parameters["frequency_mhz"].value
    x, y = monitor.curve.fits[0].getData()
    assert y == pytest.approx(np.sin(np.pi * asked * x / 1000) ** 2, abs=0.05)
    for _ in range(2):
        click(monitor.fit.buttons[1])
        assert console.setup.form.experiment.pulses.rabi_mhz == pytest.approx(16 * asked / found, rel=1e-4)
    click(monitor.fit.buttons[0])
    assert console.setup.form.experiment.pulses.rabi_mhz == pytest.approx(found, rel=1e-4)

    plot = show(console, wait, finished).spectrum.map.plot
    whole = plot.viewRange()
    plot.setRange(xRange=(1, 2), yRange=(-2, 0), padding=0)
    with choosing(tmp_path / "zoom.png"), mock.patch("rydlab.figures.results.save_figure") as save:
        click(monitor.save_figure)
        wait(monitor.save_figure.isEnabled)
    axes = save.call_args.args[0].axes[0]
    assert [*axes.get_xlim(), *axes.get_ylim()] == pytest.approx([1, 2, -2, 0])
    assert show(console, wait, finished).spectrum.map.plot.viewRange() == whole

    page = console.pages.analysis
    console.pages.setCurrentWidget(page)
    type_in(page.keys, "aggregate.c3_mhz_um3=x")
    click(page.fit)
    wait(lambda: "no number" in page.text.toPlainText())
    click(page.peaks)
    wait(lambda: page.outcome)
    assert str(rydlab.fitting.peak_table(finished)) in page.text.toPlainText() and not page.figure.pixmap.isNull()


def test_a_resonance_is_offered_as_a_detuning_or_for_real_atoms_as_the_carrier(tmp_path):
    run = taken("resonance", tmp_path / "line.h5")
    fit = rydlab.fitting.fit_curve(run)
    fit.parameters["centre_mhz"] = rydlab.fitting.Estimate(1.5, 0.01)
    assert offers(run, fit)[0][1:3] == ("pulses.detuning_mhz", 1.5)
    run.station["roles"]["counter"] = "real"
    assert offers(run, fit)[0][1:3] == ("pulses.carrier_ghz", 49.0015)


def test_a_dragged_gate_recounts_the_run(open_console, wait, tmp_path):
    station = station_file(tmp_path, counter={"type": "rydlab_sim.SimulatedTagger"})
    monitor = show(open_console(), wait, run := taken("rabi", tmp_path / "tags.h5", station))
    monitor.choices.subject.setCurrentText("arrivals")
    wait(lambda: monitor.curve.gates)
    start, end = run.readout.p_gate_ns
    monitor.curve.gates["p gate"].setRegion((start, (start + end) / 2))
    wait(lambda: monitor.own_gates.isVisible() and not monitor.frame.behind)
    assert monitor.frame.run.total_p_counts == pytest.approx(run.total_p_counts / 2, rel=0.3)
    click(monitor.own_gates)
    wait(lambda: monitor.frame.run.total_p_counts == run.total_p_counts)


def test_a_calibration_obeys_the_buttons_and_its_result_is_shown(open_console, wait, tmp_path):
    console = open_console()
    page, instruments = console.pages.calibration, console.pages.instruments
    console.setup.destination.choose(station_file(tmp_path, traps={"type": "rydlab_sim.SimulatedTraps"}))
    for name, box in page.boxes.items():
        box.setChecked(name == "rabi")
    console.pages.setCurrentWidget(instruments)
    wait(instruments.read.isEnabled)
    click(instruments.read)
    wait(lambda: "awg.full_scale_rabi_mhz" in instruments.items)
    stated = float(instruments.items["awg.full_scale_rabi_mhz"].text(1))
    console.pages.setCurrentWidget(page)
    click(page.start)
    click(console.outputs_off)
    wait(lambda: console.progress.text().startswith("Paused"))
    assert not (instruments.read.isEnabled() or instruments.set.isEnabled())
    click(console.resume)
    wait(lambda: "full_scale_rabi_mhz" in page.results.toPlainText() and not page.figure.pixmap.isNull())
    stored = json.loads((tmp_path / "station.calibration.json").read_text(encoding="utf-8"))
    assert stored["current"]["rabi"]["full_scale_rabi_mhz"]["value"] == pytest.approx(stated, rel=0.01)


def test_a_parameter_is_set_only_to_what_it_allows(tmp_path):
    path = station_file(tmp_path, coils={"type": "qcodes.instrument_drivers.mock_instruments.DummyInstrument"})
    read = {each.name: each.value for each in visit(load_station(path), {"coils.dac1": 2.5})}
    assert read["coils.dac1"] == "2.5"
    for settings, complaint in (({"coils.dac1": 1e9}, "not set"), ({"awg.full_scale_rabi_mhz": 3}, "simulated")):
        with pytest.raises(InputError, match=complaint):
            visit(load_station(path), settings)


def test_queued_runs_differ_and_open_and_the_form_is_remembered(open_console, client, shown, wait, tmp_path):
    console = open_console()
    console.setup.destination.choose(station := station_file(tmp_path))
    wait(console.enqueue.isEnabled)
    for rabi_mhz in ("8", "12"):
        edit(console, "pulses.rabi_mhz", rabi_mhz)
        click(console.enqueue)
    queue = console.queue
    wait(lambda: queue.list.count() == 2)
    assert queue.list.item(0).text() == "1. dimer (simulated)\npulses.rabi_mhz = 8"
    console.pages.setCurrentWidget(console.monitor)
    queue.list.setCurrentRow(0)
    click(queue.open)
    wait(lambda: console.setup.form.experiment.pulses.rabi_mhz == 8)
    console.setup.setSizes([700, 600])
    sizes = console.setup.sizes()
    console.close()

    again = shown(Console(client))
    assert again.setup.form.experiment == small_dimer(**{"pulses.rabi_mhz": 8})
    assert again.setup.destination.path == str(station) and again.has_its_size
    wait(lambda: again.setup.sizes() == pytest.approx(sizes, abs=10))


def test_the_history_searches_notes_compares_and_loads(open_console, wait, tmp_path):
    old = taken("rabi", tmp_path / "old.h5")
    new = taken(rydlab.load_experiment("rabi", {"pulses.rabi_mhz": 4}), tmp_path / "new.h5")
    (tmp_path / "broken.h5").write_bytes(old.path.read_bytes()[:3000])
    console = open_console()
    console.pages.setCurrentWidget(page := console.pages.history)
    type_in(page.search, "rabi")
    wait(lambda: page.list.count() == 2)
    page.list.selectAll()
    wait(lambda: len(page.curves.lines) == 2)
    assert "pulses.rabi_mhz was" in page.settings.toPlainText()
    click(page.difference)
    wait(lambda: len(page.curves.lines) == 1)
    sign = 1 if page.caption.text() == "new − old" else -1
    assert page.curves.lines[0][0].yData == pytest.approx(sign * (new.mean_p - old.mean_p).values)

    type_in(page.search, "rabi_mhz=4")
    wait(lambda: page.list.count() == 1)
    type_in(page.note, "<b>realigned")
    click(page.add)
    wait(lambda: "<b>realigned" in page.notes.toPlainText())
    assert rydlab.open_run(new.path).notes[0].text == "<b>realigned"
    click(page.load)
    assert console.setup.form.experiment == new.experiment


def test_runs_of_different_kinds_are_not_compared(finished, tmp_path):
    coarse, curve = taken(small_dimer(), tmp_path / "coarse.h5"), taken("rabi", tmp_path / "curve.h5")
    assert len(comparison.overlay([finished.path, coarse.path]).contours) == 1
    with pytest.raises(InputError, match="different points"):
        comparison.difference([finished.path, coarse.path])
    with pytest.raises(InputError, match="shows"):
        comparison.overlay([finished.path, curve.path])


def test_the_predicted_peak_follows_the_disorder_and_a_sparse_scan_has_noise(tmp_path):
    delays = {"step": 0.16, "count": 12}
    changes = {"disorder.realisations": 30, "scan.tau_us": delays, "scan.t_prime_us": delays}
    exact = rydlab.simulate(rydlab.load_experiment("dimer-disorder", changes), workers=1)
    assert picture_of(exact, View()).predicted_mhz[0] == pytest.approx(
        list(exact.peaks()[0].frequencies.values()), abs=0.1
    )
    sparse = taken(small_dimer(**{"scan.sparse": {"share": 0.5}}), tmp_path / "sparse.h5")
    assert picture_of(sparse, View()).noise == pytest.approx(float(sparse.spectrum_error()[0]))
