"""The manual's examples run, and its links and names exist."""

import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, *languages):
    return re.findall(rf"^```({'|'.join(languages)})\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))


def test_the_tutorial(tmp_path, capsys):
    printed = ""
    for language, code in blocks("docs/tutorial.md", "sh", "python"):
        if language == "python":
            exec(code, {})
            continue
        for command in code.splitlines():
            done = subprocess.run(command, shell=True, capture_output=True, text=True)
            assert (done.returncode, "Traceback" in done.stderr) == (0, False), done
            printed += done.stdout
    printed += capsys.readouterr().out
    for promised in ("61 h", "9 um: 2.1 MHz", "11 um: 1.1 MHz", "finished 100%"):
        assert promised in printed
    assert float(re.search(r"c3_mhz_um3 = ([\d.]+)", printed)[1]) == pytest.approx(1619, abs=5)
    assert {"fast.png", "fast.nc", "window.png", "absorptive.png"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize("page", ["README.md", "docs/running.md", "docs/sequences.md"])
def test_a_pages_python_takes_a_whole_run(page):
    ((_, code),) = blocks(page, "python")
    exec(code, names := {})
    assert names["run"].status == "finished"


def test_the_example_station_file_takes_a_run(tmp_path):
    import rydlab
    from tests.experiments import small

    ((_, code),) = blocks("docs/station-file.md", "yaml")
    (tmp_path / "station.yaml").write_text(code, encoding="utf-8")
    run = rydlab.acquire(small(), "run.h5", 1, "station.yaml")
    assert float((run.p_counts + run.s_counts).sum() / run.total_shots) == pytest.approx(2 * (0.8 + 0.002), abs=0.003)


def test_the_example_sequence_is_an_experiment(tmp_path):
    import rydlab

    ((_, code),) = blocks("docs/sequences.md", "toml")
    (tmp_path / "echo.toml").write_text(code, encoding="utf-8")
    assert rydlab.simulate("echo.toml").mean_p.sizes == {"n": 3, "t": 16}


def test_the_public_names_exist_and_are_all_listed():
    listed = {"rydlab": set(re.findall(r"`(\w+)", text("docs/python.md").partition("| Of a `Run`")[0]))}
    for module, names in re.findall(r"^\| `(rydlab[\w.]+)` \| (.*?) \|", text("docs/python.md"), re.MULTILINE):
        listed.setdefault(module, set()).update(re.findall(r"(?:^|[:,] )`(\w+)`", names))
        assert all(hasattr(importlib.import_module(module), name) for name in listed[module]), module
    submodules = {module.rpartition(".")[2] for module in listed}
    del listed["rydlab_sequences"]  # It exports more, for the packages above it.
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
