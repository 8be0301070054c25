"""The manual's examples run. Those that need a server or emulators are tested beside these."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
import typer

import rydlab
from rydlab.cli import build_app
from rydlab.exchange import export
from tests.command_line import rydlab_command
from tests.experiments import small
from tests.manual import PAGES, blocks

NUMBER = r"-?\d+(?:\.\d+)?"
SHELL = ("sh", "console")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_printed(promised, printed):
    """Each promised line begins some printed one, whose numbers round to the promised ones."""
    for line in promised.splitlines():
        pattern = f"({NUMBER})".join(re.escape(words) for words in re.split(NUMBER, line))
        numbers = re.findall(NUMBER, line)
        assert any(
            all(round(float(match[k + 1]), len(n.partition(".")[2])) == float(n) for k, n in enumerate(numbers))
            for match in re.finditer(rf"^ *{pattern}", printed, re.MULTILINE)
        ), f"{line!r} is not in:\n{printed}"


def follow(page, capsys, languages=("sh", "console", "python", "text"), leaving_out="$^"):
    """Do what the page says, and hold what it promises against what is printed. Returns its Python's names."""
    printed, names = "", {}
    for language, code in blocks(page, *languages):
        if language == "text":
            assert_printed(code, printed)
        elif language == "python":
            exec(code, names)
            printed = capsys.readouterr().out
        else:
            printed = ""
            for line in code.splitlines():
                if code.startswith("$ ") and not line.startswith("$ "):
                    assert_printed(line.strip(), printed)
                elif not re.search(leaving_out, line):
                    printed += run_line(line, capsys)
    return names


def words_of(line):
    return shlex.split(line.removeprefix("$ "), comments=True)


def run_line(line, capsys):
    line, _, into = line.partition(" > ")
    program, *arguments = words_of(line)
    if program == "cd":
        os.chdir(*arguments)
        return ""
    assert program == "rydlab"
    if arguments[0] == "watch":  # It makes a Qt application, of which a process has only one.
        return subprocess.run(
            [sys.executable, "-m", program, *arguments], check=True, capture_output=True, text=True
        ).stdout
    outcome = rydlab_command(capsys, *arguments)
    assert outcome.status == 0, outcome
    if into:
        Path(*words_of(into)).write_text(outcome.out, encoding="utf-8")
    return outcome.out


def test_the_tutorial(capsys):
    follow("docs/tutorial.md", capsys)
    assert all(Path(name).exists() for name in ("resonance.png", "flawed.calibration.png", "spectrum.png"))
    peaks = [peak.frequencies.values() for peak in rydlab.open_run("spectrum.h5").peaks()]
    assert [list(peak) for peak in peaks] == [pytest.approx(at, abs=0.07) for at in ([1.5, 1.5], [1.5, -1.7])]


def test_the_recipes(capsys):
    follow("docs/recipes.md", capsys)
    assert all(Path(name).exists() for name in ("echo-pulses.png", "window.png", "absorptive.pdf", "rabi.csv"))
    run = rydlab.open_run("rabi.h5")
    assert (int(run.shots.min()), run.notes[0].text) == (500, "Horn realigned")


def test_a_wrong_promise_is_noticed():
    assert_printed("centre_mhz = -0.35", "width = 1\ncentre_mhz = -0.348 +/- 0.02")
    with pytest.raises(AssertionError):
        assert_printed("centre_mhz = -0.35", "centre_mhz = -0.36 +/- 0.02")


@pytest.mark.parametrize("page", ["README.md", "docs/running.md", "docs/sequences.md"])
def test_a_pages_python_takes_a_whole_run(page):
    ((_, code),) = blocks(page, "python")
    exec(code, names := {})
    assert names["run"].status == "finished"


@pytest.mark.parametrize(
    ("page", "result"),
    [("analysis", "sixth_order"), ("observables", "both_in_p"), ("phase-modulation", "spectrum"), ("planner", "whole")],
)
def test_a_page_gives_numbers(page, result, capsys):
    names = follow(f"docs/{page}.md", capsys, (*SHELL, "python"))
    assert 0 < abs(names[result]).max() < float("inf")


def test_the_calibration_page(capsys):
    names = follow("docs/calibration.md", capsys)
    assert names["run"].is_corrected and not rydlab.open_run("before.h5").is_corrected
    assert list(names["run"].peaks()[0].frequencies.values()) == pytest.approx([1.5, 1.5], abs=0.02)


def test_the_fitting_page(capsys):
    names = follow("docs/fitting.md", capsys, (*SHELL, "python"))
    assert names["frequencies"]["value"].values == pytest.approx([2, 4, 8], rel=1e-3)
    assert names["value"] == pytest.approx(1619, abs=4 * names["stderr"])


def test_the_figures_page(capsys):
    rydlab.acquire(small(16), "run.h5", 1)
    rydlab.acquire("rabi", "rabi.h5", 1)
    follow("docs/figures.md", capsys)
    drawn = {path.name for path in Path().iterdir() if path.suffix != ".h5"}
    assert drawn >= {"absorptive.pdf", "rabi.png", "wahuha.pulses.png", "peaks.pdf", "levels.pdf"}


def test_the_notebook_page(capsys):
    follow("docs/notebook.md", capsys)
    both = rydlab.open_run("both.h5")
    assert (both.total_shots, both.sample) == (2 * rydlab.open_run("monday.h5").total_shots, "cell 2")


def test_the_experiment_files_page(capsys):
    follow("docs/experiment-file.md", capsys, SHELL)
    (path,) = Path().glob("*.h5")
    assert rydlab.open_run(path).mean_p.sizes["tau_us"] == 32


def test_the_exchange_page(capsys):
    """Pulser's lines are left to its own tests."""
    run = rydlab.acquire(small(), "run.h5", 1)
    export(run, "counts.csv")
    Path("my-dimer.toml").write_text(run.experiment.to_toml(), encoding="utf-8")
    on_a_camera = {"scan.observable": 0, "scan.repetitions": 50}
    export(rydlab.acquire(rydlab.load_experiment("ramsey", on_a_camera), "camera.h5", 1), "shots.csv", table="shots")
    frequencies_ghz = np.linspace(32.05, 32.13, 41)
    volts = np.random.default_rng(0).normal(0, 0.01, (41, 600))
    volts[:, 480:500] += 1 / (1 + ((frequencies_ghz[:, None] - 32.09) / 0.004) ** 2)
    with h5py.File("scan.h5", "w") as file:
        file["scope"], file["table"] = volts, np.rec.fromarrays([frequencies_ghz], names="frequency")

    follow("docs/exchange.md", capsys, SHELL, leaving_out=r"\.json")
    np.testing.assert_array_equal(rydlab.open_run("imported.h5").p_counts, run.p_counts)
    np.testing.assert_array_equal(rydlab.open_run("shots.h5").mean_p, rydlab.open_run("camera.h5").mean_p)
    assert int(rydlab.open_run("traces.h5").mean_p.values.argmax()) == 20


def test_the_papers_page(capsys):
    names = follow("docs/paper.md", capsys, ["python"])
    assert names["statistics"].sizes["realisation"] == 1000 and Path("perturbative.png").exists()


@pytest.mark.parametrize("page", ["atoms", "phase-modulation", "planner", "running"])
def test_a_pages_tables_fit_into_an_experiment(page):
    dimer = rydlab.load_experiment("dimer")
    for _, code in blocks(f"docs/{page}.md", "toml"):
        tables = tomllib.loads(code)
        tables.pop("states", None)  # They need ARC, and have tests of their own.
        changes = {f"{table}.{key}": value for table, keys in tables.items() for key, value in keys.items()}
        assert (dimer.with_changes(changes) != dimer) == bool(changes)


def test_every_command_has_the_options_that_a_page_gives_it():
    commands = typer.main.get_command(build_app()).commands
    lines = [line for page in PAGES for _, code in blocks(page, *SHELL) for line in code.splitlines()]
    calls = [words_of(line.partition(" > ")[0])[1:] for line in lines if re.match(r"(\$ )?rydlab ", line)]
    for name, *arguments in calls:
        commands[name].make_context(name, arguments)
    assert {"gui", "web", "serve", "emulate", "resume"} <= {name for name, *_ in calls}


def test_the_example_station_file_takes_a_run(tmp_path):
    ((_, code),) = blocks("docs/station-file.md", "yaml")
    (tmp_path / "station.yaml").write_text(code, encoding="utf-8")
    run = rydlab.acquire(small(), "run.h5", 1, "station.yaml")
    assert float((run.p_counts + run.s_counts).sum() / run.total_shots) == pytest.approx(2 * (0.8 + 0.002), abs=0.003)


def test_the_example_sequence_is_an_experiment(tmp_path):
    ((_, code),) = blocks("docs/sequences.md", "toml")
    (tmp_path / "echo.toml").write_text(code, encoding="utf-8")
    assert rydlab.simulate("echo.toml").mean_p.sizes == {"n": 3, "t": 16}
