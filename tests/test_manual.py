"""The manual's examples run, and its links and names exist."""

import importlib
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import rydlab
from docs.public_names import listed_names
from tests.command_line import rydlab_command
from tests.experiments import small

NUMBER = r"-?\d+(?:\.\d+)?"
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, *languages):
    return re.findall(rf"^```({'|'.join(languages)})\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)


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


def follow(page, capsys):
    """Do what the page says, and hold each `text` block against what the block before it printed."""
    printed = ""
    for language, code in blocks(page, "sh", "python", "text"):
        if language == "text":
            assert_printed(code, printed)
        elif language == "python":
            exec(code, {})
            printed = capsys.readouterr().out
        else:
            printed = "".join(run_line(line, capsys) for line in code.splitlines())


def run_line(line, capsys):
    program, *arguments = shlex.split(line)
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
def test_a_pages_python_gives_numbers(page, result):
    names = {}
    for _, code in blocks(f"docs/{page}.md", "python"):
        exec(code, names)
    assert 0 < abs(names[result]).max() < float("inf")


def test_the_example_station_file_takes_a_run(tmp_path):
    ((_, code),) = blocks("docs/station-file.md", "yaml")
    (tmp_path / "station.yaml").write_text(code, encoding="utf-8")
    run = rydlab.acquire(small(), "run.h5", 1, "station.yaml")
    assert float((run.p_counts + run.s_counts).sum() / run.total_shots) == pytest.approx(2 * (0.8 + 0.002), abs=0.003)


def test_the_example_sequence_is_an_experiment(tmp_path):
    ((_, code),) = blocks("docs/sequences.md", "toml")
    (tmp_path / "echo.toml").write_text(code, encoding="utf-8")
    assert rydlab.simulate("echo.toml").mean_p.sizes == {"n": 3, "t": 16}


def test_the_public_names_exist_and_are_all_listed():
    listed = {module: set(names) for module, names in listed_names().items()}
    for module, names in listed.items():
        assert all(hasattr(importlib.import_module(module), name) for name in names), module

    submodules = {module.rpartition(".")[2] for module in listed}
    del listed["rydlab_sequences"], listed["rydlab_drivers.detection"]  # They export more, for the packages above.
    for module, names in listed.items():
        assert set(getattr(importlib.import_module(module), "__all__", ())) <= names | submodules, module


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], anchor


@pytest.mark.parametrize("contents", ["README.md", "docs/index.md", "mkdocs.yml"])
def test_the_contents_reach_every_page(contents):
    named = {*re.findall(r"[\w-]+\.md", text(contents)), "README.md", Path(contents).name}
    assert {page.name for page in PAGES} <= named
