import gc

import pytest
from PySide6.QtCore import QEvent
from PySide6.QtWidgets import QApplication

import rydlab
from rydlab.gui.console import Console
from rydlab.gui.workers import Worker
from tests.app.service.conftest import client as client
from tests.app.service.serving import TIMEOUT_S, small_dimer


@pytest.fixture
def wait(qtbot):
    return lambda condition: qtbot.waitUntil(lambda: bool(condition()), timeout=1000 * TIMEOUT_S)


@pytest.fixture(autouse=True)
def restless(monkeypatch):
    monkeypatch.setattr("rydlab.gui.monitor._LONGEST_REST_S", 0.2)


@pytest.fixture
def shown(wait):
    """Shows windows, and closes them. As in the application, only the main thread collects garbage."""
    windows = []

    def show(window):
        windows.append(window)
        window.resize(1366, 700)
        window.show()
        return window

    gc.disable()
    yield show
    for window in windows:
        window.status = None
        window.close()
        wait(lambda window=window: not any(worker.busy for worker in window.findChildren(Worker)))
        window.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    windows.clear()
    gc.collect()
    gc.enable()


@pytest.fixture
def open_console(client, shown, wait, tmp_path, monkeypatch):
    """`client` comes before `shown`, so that the windows close before their service."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *_, **__: tmp_path / "cache")

    def open_one(experiment=None):
        console = shown(Console(client, experiment or small_dimer()))
        wait(lambda: console.status)
        return console

    return open_one


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    delays = {"step": 0.08, "count": 32}
    experiment = small_dimer(
        passes=5, **{"scan.tau_us": delays, "scan.t_prime_us": delays, "scan.waiting_us": [0, 0.3]}
    )
    return rydlab.acquire(experiment, tmp_path_factory.mktemp("run") / "run.h5", seed=1, progress=False)
