import numpy as np

import rydlab
from tests.app.gui.operating import answering, choosing, click, edit, type_in
from tests.app.service.serving import small_dimer, station_file


def state(console):
    frame = console.monitor.frame
    return frame.run.status if frame and not frame.behind else None


def start_lasting(console, wait):
    edit(console, "scan.passes", "100")
    click(console.start)
    wait(lambda: state(console) == "running" and console.monitor.frame.run.blocks)


def test_edit_start_pause_resume_stop_reopen_and_finish(open_console, wait, tmp_path):
    console = open_console()
    edit(console, "pulses.rabi_mhz", "20")
    type_in(console.setup.destination.seed, "7")
    start_lasting(console, wait)
    assert console.badge.text() == "SIMULATED" and not console.start.isEnabled()
    assert console.monitor.spectrum.map.image.image.max() > 0 and "left" in console.progress.text()

    for halt in (console.pause, console.outputs_off):
        click(halt)
        wait(lambda: console.progress.text().startswith("Paused, outputs off"))
        assert console.monitor.facts.values["Outputs"].text() == "switched off"
        click(console.resume)
        wait(lambda: state(console) == "running" and console.pause.isEnabled())
    click(console.stop)
    wait(lambda: state(console) == "stopped" and console.start.isEnabled())
    assert console.monitor.log.toPlainText().count("paused: on request") == 2
    path = console.monitor.path
    assert console.close()

    console = open_console()
    console.setup.destination.pace.setValue(0)
    with choosing(path):
        click(console.open)
    wait(console.resume.isEnabled)
    click(console.resume)
    wait(lambda: state(console) == "finished" and console.start.isEnabled())
    direct = rydlab.acquire(small_dimer(passes=100, **{"pulses.rabi_mhz": 20}), tmp_path / "d.h5", 7, progress=False)
    assert np.array_equal(console.monitor.frame.run.p_counts, direct.p_counts)
    assert not console.resume.isEnabled()


def test_closing_asks_and_a_new_console_takes_the_run_and_the_queue(open_console, wait, tmp_path):
    console = open_console()
    start_lasting(console, wait)
    console.setup.destination.pace.setValue(0)
    edit(console, "scan.passes", "1")
    for name in ("a", "b", "c"):
        edit(console, "name", name)
        click(console.enqueue)
    with answering(agree=False):
        assert not console.close()
    with answering(agree=True) as asked:
        assert console.close()
    assert "goes on" in asked[0]

    console = open_console()
    queue = console.queue
    wait(lambda: state(console) == "running" and queue.list.count() == 3)
    queue.list.setCurrentRow(2)
    click(queue.up)
    wait(lambda: queue.list.item(1).text() == "2. c (simulated)")
    queue.list.setCurrentRow(0)
    click(queue.remove)
    click(console.stop)
    wait(lambda: queue.title() == "Queue: held")
    click(queue.go)
    wait(lambda: state(console) == "finished" and console.monitor.frame.run.experiment.name == "b")
    runs = sorted(map(rydlab.open_run, tmp_path.glob("*.h5")), key=lambda run: run.created)
    assert [(run.experiment.name, run.status) for run in runs] == [
        ("dimer", "stopped"),
        ("c", "finished"),
        ("b", "finished"),
    ]


def test_real_hardware_is_marked_confirmed_and_asks_its_question(open_console, wait, tmp_path):
    console = open_console()
    console.setup.destination.choose(station_file(tmp_path, traps={"type": "rydlab_drivers.ManualTraps"}))
    wait(console.start.isEnabled)
    assert "REAL HARDWARE" in console.badge.text() and not console.setup.destination.pace.isEnabled()
    assert console.start.text() == "Start (REAL)"
    with answering(agree=False):
        click(console.start)
    assert console.start.isEnabled()
    with answering(agree=True):
        click(console.start)
    wait(console.question.isVisible)
    assert "Place the traps" in console.question.text.toPlainText()
    click(console.question.done)
    wait(lambda: state(console) == "finished")
    assert "REAL HARDWARE" in console.badge.text() and len(list(tmp_path.glob("*.h5"))) == 1


def test_a_tripped_interlock_is_shown(open_console, wait, tmp_path):
    console = open_console()
    lasers = {"type": "rydlab_sim.SimulatedLasers", "init": {"start_unlocked": True, "relock_s": 1e6}}
    console.setup.destination.choose(station_file(tmp_path, lasers=lasers))
    wait(console.start.isEnabled)
    click(console.start)
    wait(lambda: console.monitor.facts.values["Interlocks"].text() == "TRIPPED: a laser is out of lock")
    console.pages.setCurrentWidget(console.setup)
    assert console.alarm.isVisible() and console.alarm.text() == "SUSPENDED: dimer: a laser is out of lock"
    assert console.windowTitle().startswith("SUSPENDED")


def test_mistakes_are_said_and_nothing_is_taken(open_console, wait, tmp_path):
    console, foreign = open_console(), tmp_path / "notes.txt"
    said, where = console.messages.text, console.setup.destination
    foreign.write_text("notes", encoding="utf-8")
    with choosing(foreign):
        click(console.open)
    assert "not a rydlab run file" in said.text()

    where.folder.setText(str(tmp_path / "nowhere"))
    click(console.start)
    assert "nowhere" in said.text()
    where.folder.setText(str(tmp_path))

    where.choose(foreign)
    wait(lambda: "no station file" in where.problem.text())
    assert not console.start.isEnabled()
    click(console.outputs_off)
    wait(lambda: "MAY STILL BE ON" in said.text())

    where.choose(station_file(tmp_path, counter={"type": "rydlab_sim.SimulatedCounter", "init": {"eficiency": 1}}))
    wait(console.start.isEnabled)
    click(console.start)
    wait(lambda: "eficiency" in said.text() and console.start.isEnabled())
    assert console.pages.currentWidget() is console.setup and not list(tmp_path.glob("*.h5"))


def test_it_fits_a_small_screen_with_outputs_off_on_every_page(open_console, wait):
    console = open_console(small_dimer("<b>" + "long" * 45))
    for page in map(console.pages.widget, range(console.pages.count())):
        console.pages.setCurrentWidget(page)
        click(console.outputs_off)
        wait(lambda: "confirmed off" in console.messages.text.text())
        least = console.minimumSizeHint()
        assert least.width() <= 1366 and least.height() <= 700
