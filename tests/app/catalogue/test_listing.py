import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

import rydlab
from rydlab.catalogue import Catalogue, folder, reading
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import small


@pytest.fixture(autouse=True)
def every_file_is_indexed(monkeypatch):
    monkeypatch.setattr(folder, "_SETTLED_AFTER_S", 0.0)


def names(*search, **filters):
    return [entry.name for entry in rydlab.list_runs(".", *search, **filters)]


def test_notes_travel_with_the_file_and_stay_text(runs, capsys):
    text = 'τ <b>"drifts"</b>\n\x1b[2J'
    assert rydlab_command(capsys, "note", "a.h5", text, "--sample", "cell 1", "--tag", "good, night").status == 0
    rydlab.note("a.h5", sample="cell 2", tags="Redo")
    (runs / "day").mkdir()
    Path("a.h5").rename("day/moved.dat")
    newest, noted = json.loads(rydlab_command(capsys, "runs", runs, "--json").out)
    run = rydlab.open_run(noted["path"])
    assert (newest["name"], noted["name"], noted["shots"]) == ("b.h5", "day/moved.dat", run.total_shots)
    assert [note["text"] for note in noted["notes"]] == [note.text for note in run.notes] == [text, ""]
    assert (noted["sample"], tuple(noted["tags"])) == (run.sample, run.tags) == ("cell 2", ("good", "night", "Redo"))
    table = rydlab_command(capsys, "runs", runs, "drifts").out
    assert len(table.splitlines()) == 2
    assert "\x1b" not in table


def test_searches(runs):
    rydlab.note("a.h5", "The probe was realigned", sample="Cell 2", tags=["good"])
    assert names("PROBE realigned") == names('"probe was"') == names(sample="cell 2") == names(tags="GOOD") == ["a.h5"]
    assert names("second") == names("repetitions=3e2") == names('"second') == ["b.h5"]
    assert (
        names('"was probe"') == names("repetitions=30") == names(tags=["good", "bad"]) == names(status="killed") == []
    )
    assert names("tau_us simulated", status="finished") == ["b.h5", "a.h5"]


def test_the_files_stay_the_truth_and_only_changed_ones_are_read(runs, monkeypatch):
    read, read_fields = [], reading.read_fields
    monkeypatch.setattr(reading, "read_fields", lambda path, at: read.append(path.name) or read_fields(path, at))
    assert names() == names() == ["b.h5", "a.h5"]
    rydlab.note("a.h5", "later")
    assert names("later") == ["a.h5"]
    assert read[2:] == ["a.h5"]
    Path("a.h5").replace("b.h5")
    assert names("later") == names() == ["b.h5"]
    index = Catalogue(runs)._index
    index.write_bytes(index.read_bytes().replace(b"later", b"wrong"))
    assert names("later") == ["b.h5"]
    assert [path.name for path in runs.iterdir()] == ["b.h5"]


def test_an_indexed_folder_is_listed_without_the_heavy_libraries(runs):
    names()
    script = "import sys, rydlab; print(len(rydlab.list_runs('.')), {'numpy', 'h5py', 'pydantic'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "2 set()\n"


def test_damaged_and_foreign_files_and_a_cache_that_cannot_be_written(runs, originals, monkeypatch):
    monkeypatch.setenv(folder.CACHE_VARIABLE, str(runs / "a.h5" / "cache"))
    Path("cut.h5").write_bytes(Path("a.h5").read_bytes()[:3000])
    Path("README").write_text("words")
    h5py.File("foreign.h5", "w").close()
    if os.name == "posix":
        Path("outside.h5").symlink_to(originals / "a.h5")
        Path("circle").symlink_to(runs)
    states = {entry.name: entry.status for entry in rydlab.list_runs(runs)}
    assert states == {"a.h5": "finished", "b.h5": "finished", "cut.h5": "damaged"}


def test_a_running_run_is_noted_listed_and_stands_for_its_experiment(runs):
    with rydlab.embed(small(2), "live.h5", progress=False) as run:
        run.next_block()
        rydlab.note("live.h5", "meanwhile")
        assert names("meanwhile", status="running") == ["live.h5"]
        assert rydlab.load_experiment("live.h5") == small(2)
    assert names("meanwhile", status="stopped") == ["live.h5"]


def test_a_run_file_gives_its_experiment_with_any_extension(runs, capsys):
    extended = rydlab.resume("a.h5", add_repetitions=500)
    assert rydlab.load_experiment(shutil.copy("a.h5", "any name")) == extended.experiment
    assert rydlab.load_experiment("a.h5", {"scan.passes": 2}) == small(3, scan__repetitions=1500, scan__passes=2)
    assert rydlab_command(capsys, "levels", "a.h5").status == 0
    h5py.File("foreign.h5", "w").close()
    Path("cut.h5").write_bytes(Path("a.h5").read_bytes()[:3000])
    assert_refused(rydlab_command(capsys, "levels", "foreign.h5"), "neither a rydlab run file")
    assert_refused(rydlab_command(capsys, "levels", "cut.h5"), "damaged")


def test_mistakes(runs, capsys):
    assert_refused(rydlab_command(capsys, "runs", "nowhere"), "nowhere", "cannot be listed")
    assert_refused(rydlab_command(capsys, "runs", "a.h5"), "a.h5", "cannot be listed")
    assert_refused(rydlab_command(capsys, "note", "a.h5", " "), "empty")
    assert_refused(rydlab_command(capsys, "note", "a.h5", "x" * 100_001), "limit")
    assert_refused(rydlab_command(capsys, "note", "c.h5", "text"), "c.h5")
