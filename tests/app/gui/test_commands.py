import os
import runpy
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from matplotlib import image, pyplot

import rydlab
from rydlab.cli import main

NEEDS_X = pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")


def without_display(*arguments, **variables):
    kept = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")}
    command = [sys.executable, "-m", "rydlab", *map(str, arguments)]
    return subprocess.run(command, env=kept | variables, capture_output=True, text=True)


def refusal(capsys, *arguments):
    with pytest.raises(SystemExit) as ending:
        main(list(map(str, arguments)))
    assert ending.value.code == 2
    return capsys.readouterr().err


def test_a_screenshot_needs_no_display_and_leaves_the_run_alone(finished, tmp_path):
    before = finished.path.read_bytes()
    done = without_display("watch", finished.path, "--screenshot", tmp_path / "window.png")
    assert (done.returncode, done.stderr) == (0, "")
    colours = image.imread(tmp_path / "window.png")[..., :3]
    for place in (0.1, 0.9):
        assert (np.abs(colours - pyplot.get_cmap("viridis")(place)[:3]).max(axis=-1) < 0.03).sum() > 100
    assert finished.path.read_bytes() == before and list(finished.path.parent.iterdir()) == [finished.path]


def test_a_foreign_or_damaged_file_is_refused(finished, tmp_path, capsys, qapp):
    whole, path, out = finished.path.read_bytes(), tmp_path / "run.h5", tmp_path / "window.png"
    for content, complaint in ((b"notes", "not a rydlab run file"), (whole[: len(whole) // 2], "damaged")):
        path.write_bytes(content)
        assert complaint in refusal(capsys, "watch", path, "--screenshot", out)
        assert complaint in refusal(capsys, "watch", path)
    assert ".png" in refusal(capsys, "watch", finished.path, "--screenshot", finished.path)
    assert not out.exists()


@NEEDS_X
def test_a_missing_display_or_library_is_named(monkeypatch, capsys):
    with monkeypatch.context() as patch:
        for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
            patch.delenv(name, raising=False)
        assert "DISPLAY" in refusal(capsys, "gui")
    monkeypatch.setitem(sys.modules, "PySide6", None)
    assert "libegl1" in refusal(capsys, "gui")


def test_a_platform_that_qt_cannot_start_ends_without_a_crash(tmp_path):
    done = without_display("watch", tmp_path / "run.h5", QT_QPA_PLATFORM="absent")
    assert done.returncode == 2 and done.stderr.startswith("rydlab: no window can be opened")


def test_the_live_example_stops_once_its_spectrum_is_good(tmp_path, monkeypatch):
    acquire = partial(rydlab.acquire, seed=1, progress=False)
    monkeypatch.setattr(rydlab, "acquire", lambda *given, pace_s, **options: acquire(*given, **options))
    monkeypatch.chdir(tmp_path)
    with pyplot.ioff():
        names = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "live_plot.py"))
    pyplot.close(names["figure"])
    run = names["run"]
    assert run.status == "stopped" and run.peaks()[0].snr == pytest.approx(names["WANTED_SNR"], rel=0.15)
    assert np.array_equal(names["image"].get_array(), np.abs(run.spectrum()[0].values).T)
