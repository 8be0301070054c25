"""`rydlab init` writes files that work, and replaces none."""

from pathlib import Path

import rydlab
from rydlab.experiment import preset_names
from tests.command_line import assert_refused, rydlab_command


def test_it_writes_stations_experiments_and_the_manuals_driver(tmp_path, capsys):
    folder = tmp_path / "my lab" / "µ"
    outcome = rydlab_command(capsys, "init", folder)
    assert outcome.status == 0
    assert all(path.name in outcome.out for path in folder.iterdir())
    assert {path.stem for path in (folder / "experiments").iterdir()} == set(preset_names())
    assert rydlab.load_experiment(folder / "experiments" / "dimer.toml") == rydlab.load_experiment("dimer")
    # The page's examples are the ones that are run against an emulated source.
    page = (Path(__file__).parents[2] / "docs" / "own-instruments.md").read_text(encoding="utf-8")
    for name in ("my_source.py", "test_my_source.py"):
        _, code = (folder / name).read_text(encoding="utf-8").split('"""\n\n')
        assert f"```python\n{code}```" in page


def test_it_replaces_nothing_and_fills_in_what_is_missing(tmp_path, capsys):
    (tmp_path / "lab.yaml").write_text("mine")
    outcome = rydlab_command(capsys, "init", tmp_path)
    assert (outcome.status, (tmp_path / "lab.yaml").read_text()) == (0, "mine")
    assert "left as they are: lab.yaml\n" in outcome.out
    assert (tmp_path / "flawed.yaml").exists()


def test_a_file_is_no_folder(tmp_path, capsys):
    (tmp_path / "taken").write_text("mine")
    assert_refused(rydlab_command(capsys, "init", tmp_path / "taken"), "taken")
    assert (tmp_path / "taken").read_text() == "mine"
