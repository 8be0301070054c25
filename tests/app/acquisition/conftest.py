import pytest

import rydlab
from tests.app.acquisition.lab import Script, scripted_station
from tests.experiments import small


@pytest.fixture(autouse=True)
def script(monkeypatch):
    """Every block is committed, so that subscribers act at a known block."""
    monkeypatch.setattr("rydlab.acquisition.recording.COMMIT_EVERY_S", 0)
    Script.reset()
    return Script


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    Script.reset()
    folder = tmp_path_factory.mktemp("undisturbed")
    return rydlab.acquire(small(), folder / "run.h5", seed=1, station=scripted_station(folder))


@pytest.fixture
def take(tmp_path):
    """Acquires the undisturbed run's 30 blocks again, into `take.path`."""

    def take(station=None, **options):
        return rydlab.acquire(small(), take.path, 1, station or scripted_station(tmp_path), **options)

    take.path = tmp_path / "run.h5"
    return take
