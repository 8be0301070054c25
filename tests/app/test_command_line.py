import subprocess
import sys
from pathlib import Path

import pytest

import rydlab
from rydlab.experiment import preset_names
from tests.command_line import assert_refused, rydlab_command

SMALL = ["--set", "scan.tau_us.count=24", "--set", "scan.t_prime_us={step=0.08, count=24}"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_help_imports_nothing_heavy():
    shown = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "rydlab", "--help"], capture_output=True, text=True
    )
    assert shown.returncode == 0
    assert "simulate" in shown.stdout
    assert "..." not in shown.stdout.partition("Commands")[2]
    imported = {line.rpartition("|")[2].strip() for line in shown.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"PySide6", "qcodes", "scipy", "numpy", "matplotlib", "h5py"}


def test_run_prints_its_peaks_and_files_and_resume_extends_it(capsys, tmp_path):
    outcome = rydlab_command(capsys, "run", "dimer", "--out", "my run.h5", "--seed", 1, *SMALL)
    assert (outcome.status, outcome.err) == (0, "")
    assert str(rydlab.open_run("my run.h5")) in outcome.out
    assert "my run.png" in outcome.out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["my run.h5", "my run.png"]
    assert rydlab_command(capsys, "resume", "my run.h5", "--add-repetitions", "1e5").status == 0
    assert (rydlab.open_run("my run.h5").shots == 200_000).all()


def test_runs_without_a_name_never_collide(tmp_path):
    experiment = rydlab.load_experiment("dimer", {"name": "../a:b", "scan.tau_us": 0, "scan.repetitions": 1})
    paths = {rydlab.acquire(experiment).path for _ in range(3)}
    assert len(paths) == 3
    assert paths == set(tmp_path.glob("a_b-*.h5"))


def test_a_printed_preset_is_a_file_to_start_from(capsys, tmp_path):
    assert [line.split()[0] for line in rydlab_command(capsys, "presets").out.splitlines()] == preset_names()
    (tmp_path / "mine.toml").write_text(rydlab_command(capsys, "presets", "trimer-l").out)
    assert rydlab.load_experiment("mine.toml") == rydlab.load_experiment("trimer-l")


def test_simulate_prints_peaks_and_saves_a_figure(capsys, tmp_path):
    outcome = rydlab_command(capsys, "simulate", "dimer", "--out", "exact.svg")
    assert "1.51        1.50    1.00" in outcome.out
    assert "<svg" in (tmp_path / "exact.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "dimmer"], "did you mean 'dimer'"),
        (["presets", "trimer"], "did you mean"),
        (["run", "dimer", "--set", "rabi"], "key=value"),
        (["run", "dimer", "--set", "pulses.rabi=3"], "did you mean 'rabi_mhz'"),
        (["run", "dimer", "--set", "scan.waiting_us.count=3"], "cannot be set"),
        (["run", "dimer", "--seed", "-1"], "seed"),
        (["run", "dimer", "--pace", "nan"], "pace"),
        (["run", "dimer", "--out", "nowhere/run.h5"], "does not exist"),
        (["run", "dimer", "--station", "absent.yaml"], "absent.yaml"),
        (["simulate", "dimer", "--out", "figure.jpg"], ".png"),
        (["simulate", "dimer", "--workers", "0"], "workers"),
    ],
)
def test_mistakes(capsys, tmp_path, arguments, words):
    assert_refused(rydlab_command(capsys, *arguments), words)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["flawed.yaml", "lab.yaml"])
def test_the_stations_that_scripts_find_in_a_checkout_are_those_of_init(capsys, tmp_path, name):
    assert rydlab_command(capsys, "init", tmp_path / "lab").status == 0
    (written,) = (tmp_path / "lab").rglob(name)
    assert written.read_bytes() == (Path(__file__).parents[2] / "examples" / "stations" / name).read_bytes()
