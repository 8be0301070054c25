import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

import rydlab
from rydlab.analysis.views import View
from rydlab.inputs.notes import Note
from rydlab.store.naming import Inbox
from rydlab.web import shelf
from rydlab.web.choices import Choices
from rydlab.web.rationing import Rationed
from tests.app.web.serving import MARKUP, TOKEN, filled, served
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import small, station_file


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return filled(tmp_path_factory.mktemp("lab") / "runs")


@pytest.fixture(scope="module")
def client(folder):
    with served(folder) as client:
        yield client


def test_history_state_and_log(client):
    history = client.get("/api/runs").json()
    assert [run["name"] for run in history["runs"]] == ["dimer.h5", "day 1/rabi #1.h5"]
    assert client.get("/api/runs", params={"search": "good"}).json()["found"] == 1
    run = client.get("/api/run", params={"name": "dimer.h5"}).json()
    assert (run["status"], run["progress"], run["notes"][0]["text"]) == ("finished", 1, MARKUP)
    assert "27 phase sets" in client.get("/api/run?name=dimer.h5&summary=true").json()["summary"]
    assert run["events"][-1]["kind"] == "finished" and ["Shots", f"{6 * 6 * 2 * 27 * 1000:,}"] in run["facts"]


def test_every_option_of_a_menu_is_a_view(folder):
    run, waiting, seen = rydlab.open_run(folder / "dimer.h5"), [{}], set()
    for query in waiting:
        Choices.of(query).view(run).of(run)
        for menu in Choices.of(query).menus(run):
            seen.add(menu["key"])
            assert menu["value"] in dict(menu["options"])
            waiting += [
                query | {menu["key"]: value}
                for value, _ in menu["options"][:5]
                if set(query) <= {"kind"} - {menu["key"]}
            ]
    assert {"kind", "pathway", "part", "at:waiting_us"} <= seen
    assert Choices.of({"zero_fill": "999"}).view(run) == View().resolved(run)


def test_ten_viewers_share_one_drawing(client, monkeypatch):
    drawings, composed = [], shelf.composed
    monkeypatch.setattr(shelf, "composed", lambda *given, **named: drawings.append(1) or composed(*given, **named))
    address = "/api/figure.png?name=dimer.h5&part=real"
    with ThreadPoolExecutor(10) as viewers:
        answers = list(viewers.map(client.get, [address] * 10))
    assert len(drawings) == 1 and all(answer.content.startswith(b"\x89PNG") for answer in answers)
    assert client.get(address, headers={"If-None-Match": answers[0].headers["ETag"]}).status_code == 304


def test_renewals_keep_to_their_share_and_reach_every_view():
    now, used, made = [0.0], [0.0], []
    cache = Rationed(0.05, 64, lambda: now[0], lambda: used[0])

    def make(view):
        used[0] += 0.2
        made.append(view)

    for now[0] in range(2000):
        for view in range(10):
            cache.get(view, now[0], lambda _, view=view: make(view))
    assert used[0] / 2000 == pytest.approx(0.05, rel=0.1)
    assert min(map(made.count, range(10))) >= 45


@pytest.mark.parametrize("query", ["part=rael", "kind=loading", "at:waiting_us=x", "at:waiting_us=nan", "at:no=1"])
def test_a_view_that_does_not_exist_is_explained(client, query):
    answer = client.get(f"/api/figure.png?name=dimer.h5&{query}")
    assert answer.status_code == 400 and answer.headers["content-type"].startswith("text/plain")
    assert client.get(f"/api/run?name=dimer.h5&{query}").json()["status"] == "finished"


def test_it_only_reads_and_only_for_this_computer(client):
    assert {client.request(method, "/api/runs").status_code for method in ("POST", "PUT", "DELETE")} == {405}
    assert client.get("/api/runs", headers={"Host": "elsewhere.example"}).status_code == 403
    assert client.get("/api/runs", headers={"Host": "localhost:9000"}).status_code == 200


def test_nothing_outside_the_folder_is_served(folder, tmp_path):
    inside, outside = tmp_path / "runs", folder / "dimer.h5"
    inside.mkdir()
    for name in ("swapped.h5", "noted.h5", "../beside.h5"):
        shutil.copy(outside, inside / name)
    Inbox(tmp_path / "beside.h5", rydlab.open_run(outside).created.isoformat()).leave(Note(0, "private"))
    try:
        (inside / "file.h5").symlink_to(outside)
    except OSError:
        pytest.skip("this account cannot make links")
    (inside / "folder").symlink_to(folder)
    (inside / "noted.h5.notes").symlink_to(tmp_path / "beside.h5.notes")
    with served(inside) as client:
        assert [run["name"] for run in client.get("/api/runs").json()["runs"]] == ["swapped.h5"]
        (inside / "swapped.h5").unlink()
        (inside / "swapped.h5").symlink_to(outside)
        for name in ("../beside.h5", str(outside), "file.h5", "folder/dimer.h5", "swapped.h5", "noted.h5", "a\0"):
            for address in ("/api/run", "/api/figure.png"):
                assert client.get(address, params={"name": name}).status_code == 404
        assert {client.get(path).status_code for path in ("/..%2Fapp.py", "/swapped.h5", "/docs")} == {404}


def test_neither_the_station_nor_the_folders_place_is_told(tmp_path):
    (folder := tmp_path / "private-place" / "runs").mkdir(parents=True)
    rydlab.acquire(small(), folder / "run.h5", seed=1, station=station_file(folder, "private-station.yaml"))
    (folder / "broken.h5").write_bytes((folder / "run.h5").read_bytes()[:3000])
    with served(folder) as client:
        addresses = ("runs", "run?name=run.h5", "run?name=broken.h5", "figure.png?name=broken.h5")
        told = "".join(client.get(f"/api/{address}").text for address in addresses)
        assert client.get("/private-station.yaml").status_code == 404
    assert "damaged" in told and "finished" in told
    assert not any(word in told for word in ("private-place", "private-station", "rydlab_sim", "settle_s"))


def test_a_token_guards_every_address(folder):
    with served(folder, TOKEN) as client:
        for address in ("/", "/page.js", "/api/runs", "/api/figure.png?name=dimer.h5", "/?token=wröng", "/?token="):
            assert client.get(address).status_code == 401
        assert client.get("/api/runs", headers={"Authorization": f"Bearer {TOKEN}"}).status_code == 200
        assert client.get("/", params={"token": TOKEN}, follow_redirects=True).url.query == b""
        assert client.get("/api/runs", headers={"Host": "lab.example"}).status_code == 200


def test_another_address_needs_a_token(folder, tmp_path, capsys, monkeypatch):
    def listen(host, port):
        raise rydlab.InputError(f"would listen on {host}")

    monkeypatch.setattr("rydlab.protocol.serving.listen", listen)
    for host in ("0.0.0.0", "::", "", "192.0.2.1", "lab.example"):
        assert_refused(rydlab_command(capsys, "web", folder, "--host", host), "--token-file")
    assert_refused(rydlab_command(capsys, "web", folder), "would listen on 127.0.0.1")
    assert_refused(rydlab_command(capsys, "web", folder / "dimer.h5"), "not a folder")
    flags = ["--host", "0.0.0.0", "--token-file", tmp_path / "token"]
    assert_refused(rydlab_command(capsys, "web", folder, *flags), "would listen on 0.0.0.0")
    (tmp_path / "token").write_text("")
    assert_refused(rydlab_command(capsys, "web", folder, *flags), "16 or more")
