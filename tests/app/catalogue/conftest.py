import shutil

import pytest

import rydlab
from tests.experiments import small


@pytest.fixture(scope="session")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    rydlab.acquire(small(3), folder / "a.h5", seed=1)
    rydlab.acquire(small(3, name="second night", scan__repetitions=300), folder / "b.h5", seed=2)
    return folder


@pytest.fixture
def runs(originals, tmp_path, monkeypatch):
    """The current folder, with a.h5 and b.h5: two runs of one experiment."""
    monkeypatch.chdir(shutil.copytree(originals, tmp_path / "runs"))
    return tmp_path / "runs"
