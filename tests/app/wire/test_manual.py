"""The examples in the manual and the station template work."""

import re
import subprocess
import sys

import pytest
from ruamel.yaml import YAML

import rydlab
from rydlab.cli import main
from tests.app.wire.labs import ROOT, acquire, emulated, small_dimer, station_file


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


def test_the_template_can_play_the_dimer(tmp_path, capsys):
    template = YAML(typ="safe").load(ROOT / "rydlab" / "starter" / "stations" / "lab.yaml")
    with emulated(small_dimer()) as lab:
        served = lab.station()["instruments"]
        for name, entry in template["instruments"].items():
            if "address" in entry:
                entry["address"] = served[name]["address"]
                entry["init"] = entry.get("init", {}) | (
                    {"port": lab.ports["dlc"].number} if name == "dlc" else {"visalib": "@py"}
                )
        with pytest.raises(SystemExit) as ended:
            main(["check", "--station", str(station_file(tmp_path, template)), "dimer"])
    report = capsys.readouterr().out
    assert ended.value.code == 0 and "within every limit" in report


def test_a_labs_own_source_passes_its_conformance_tests_and_takes_a_run(tmp_path, monkeypatch):
    driver, tests = examples("own-instruments.md", "python")
    (entry,) = examples("own-instruments.md", "yaml")
    experiment = small_dimer(passes=1)
    monkeypatch.setattr(sys, "path", list(sys.path))
    with emulated(experiment) as lab:
        here = f"::{lab.ports['microwave'].number}::"
        assert all("::5025::" in text for text in (tests, entry))
        (tmp_path / "my_source.py").write_text(driver, encoding="utf-8")
        (tmp_path / "test_my_source.py").write_text(tests.replace("::5025::", here), encoding="utf-8")
        tested = subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, capture_output=True, text=True)
        assert tested.returncode == 0 and "6 passed" in tested.stdout, tested.stdout
        station = lab.station()
        station["instruments"] |= YAML(typ="safe").load(entry.replace("::5025::", here))
        run = acquire(experiment, tmp_path, station)
    assert run.mean_p.values == pytest.approx(rydlab.simulate(experiment).mean_p.values, abs=0.015)


def test_the_emulator_example_conjugates_the_cycle(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(examples("emulators.md", "python")[0], names)
    run, conjugates = (
        names["run"],
        [9 * (-a % 3) + 3 * (-b % 3) + -c % 3 for a in range(3) for b in range(3) for c in range(3)],
    )
    assert "fault" in [event.kind for event in run.events]
    assert run.mean_p.values[:, conjugates] == pytest.approx(rydlab.simulate(run.experiment).mean_p.values, abs=0.015)
