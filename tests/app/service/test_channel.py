import json
import socket
import sys
from contextlib import suppress

import psutil
import pytest

from rydlab import InputError
from rydlab.service.channel import ADDRESS_FILE, HOST, NobodyListens, ask, listening
from rydlab.service.folder import private_folder


def address(folder):
    return json.loads((folder / ADDRESS_FILE).read_text(encoding="utf-8"))


def send_raw(folder, data):
    with socket.create_connection((HOST, address(folder)["port"])) as link, suppress(ConnectionError):
        link.sendall(data)
        link.shutdown(socket.SHUT_WR)
        return link.recv(1000)
    return b""


def test_only_a_request_with_the_key_is_heard(tmp_path):
    heard = []
    with listening(tmp_path, lambda request: heard.append(request) or {"fine": True}):
        key = address(tmp_path)["key"]
        for wrong in ("", key[:-1], "0" * len(key)):
            assert send_raw(tmp_path, wrong.encode() + b'{"command": "stop"}\n') == b""
        assert not heard
        assert b"refused" in send_raw(tmp_path, key.encode() + b"no JSON\n")
        assert ask(tmp_path, {"command": "status"}) == {"fine": True}
    assert heard == [{"command": "status"}]


def test_it_listens_on_loopback_with_a_new_key_each_time(tmp_path):
    keys = set()
    for _ in range(2):
        with listening(tmp_path, dict):
            keys.add(address(tmp_path)["key"])
            port = address(tmp_path)["port"]
            assert {c.laddr.ip for c in psutil.Process().net_connections() if c.laddr.port == port} == {"127.0.0.1"}
    assert len(keys) == 2 and all(len(key) == 64 for key in keys)
    with pytest.raises(NobodyListens):
        ask(tmp_path, {})


def test_the_port_of_a_dead_process_is_not_trusted(tmp_path):
    with listening(tmp_path, dict):
        (tmp_path / ADDRESS_FILE).write_text(json.dumps(address(tmp_path) | {"pid": 2**30}), encoding="utf-8")
        with pytest.raises(NobodyListens):
            ask(tmp_path, {})


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has access lists instead")
def test_the_key_is_private_even_if_its_folder_was_not(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    private_folder().chmod(0o777)
    folder = private_folder()
    with listening(folder, dict):
        assert [path.stat().st_mode & 0o077 for path in (folder, folder / ADDRESS_FILE)] == [0, 0]
    assert folder.is_relative_to(tmp_path)


def test_a_folder_that_cannot_be_made_is_named(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    for variable in ("XDG_STATE_HOME", "LOCALAPPDATA"):
        monkeypatch.setenv(variable, str(tmp_path / "file"))
    with pytest.raises(InputError, match="cannot hold the console's key"):
        private_folder()
