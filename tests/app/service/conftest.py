import pytest

from tests.app.service.serving import served


@pytest.fixture
def client(tmp_path, monkeypatch):
    with served(tmp_path / "private") as (service, client):
        monkeypatch.setattr("builtins.input", service.ask_operator)
        yield client
