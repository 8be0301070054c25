"""The labscript device under the real BLACS. docs/labscript.md says how to run it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

import rydlab

ROOT = Path(__file__).parents[3]
LABSCRIPT_PYTHON = os.environ.get("RYDLAB_LABSCRIPT_PYTHON")
NAMESPACES = ["unshare", "--user", "--map-root-user", "--net", "--pid", "--mount-proc", "--kill-child"]
WITH_LOOPBACK = [*NAMESPACES, "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
EXPERIMENT = """
[aggregate]
positions_um = [[0, 0, 0], [10, 0, 0]]
c3_mhz_um3 = 1619

[pulses]
carrier_ghz = 49
rabi_mhz = 5
shape = "square"
duration_ns = 20

[scan]
tau_us = { start = 0.04, step = 0.2, count = 12 }
t_prime_us = { start = 0.04, step = 0.2, count = 12 }
repetitions = 2
passes = 1
replicas = 400
"""


@pytest.fixture
def lab(tmp_path):
    """A home folder that holds the lab's scripts and the device, but nothing else of rydlab."""
    if not LABSCRIPT_PYTHON:
        pytest.skip("RYDLAB_LABSCRIPT_PYTHON does not name the Python of an environment with labscript")
    if not shutil.which("unshare") or subprocess.run([*WITH_LOOPBACK, "true"]).returncode:
        pytest.skip("labscript listens on all interfaces, and unshare and ip cannot make namespaces for it here")
    shutil.copytree(Path(__file__).with_name("labscript_lab"), tmp_path, dirs_exist_ok=True)
    shutil.copytree(ROOT / "rydlab_labscript", tmp_path / "rydlab_labscript")
    shutil.copy(ROOT / "examples" / "tweezer_machine.py", tmp_path)
    (tmp_path / "dimer.toml").write_text(EXPERIMENT)
    return tmp_path


@pytest.mark.timeout(900)
@pytest.mark.filterwarnings("ignore:Distortion")
def test_blacs_aborts_two_shot_files_and_then_finds_the_dimers_peaks(lab):
    server = ["env", f"PYTHONPATH={os.environ.get('PYTHONPATH', '')}", sys.executable, "-m", "rydlab", "serve"]
    server += ["dimer.toml", "--out=run.h5", "--seed=1", "--token-file=token", "--longest-block-s=15"]
    # labscript keeps its profile in ~LOGNAME, which only this name makes the folder HOME.
    environment = {"HOME": str(lab), "LOGNAME": "/", "TMPDIR": str(lab), "PYTHONPATH": str(lab)}
    environment |= {"PATH": os.environ["PATH"], "QT_QPA_PLATFORM": "offscreen", "OPENBLAS_NUM_THREADS": "1"}
    command = [*WITH_LOOPBACK, LABSCRIPT_PYTHON, "operate.py", json.dumps(server)]
    with (lab / "output").open("w") as output:
        done = subprocess.run(command, cwd=lab, env=environment, stdout=output, stderr=output, timeout=800)
    assert done.returncode == 0, (lab / "output").read_text()[-5000:]

    calls = (lab / "calls").read_text().splitlines()
    first = calls[0]
    assert first.endswith("-0 0 600")
    assert calls[:7] == [first, "disarm", first, "disarm", first, "read", "disarm"]
    with h5py.File(lab / "shot.h5") as shot:
        assert shot["data/microwaves"].attrs["block"] == first.split()[1]
        assert shot["data/microwaves/points"][:].tolist() == [trigger // 2 for trigger in range(600)]

    run = rydlab.open_run(lab / "run.h5")
    assert run.status == "finished"
    assert (run.shots == 2).all()
    diagonal, cross = (run.peaks("rephasing", observable=observable)[0] for observable in ("mean", "pairs"))
    assert (diagonal.f_tau_mhz, diagonal.f_t_prime_mhz) == pytest.approx((1.619, 1.619), abs=0.1)
    assert (cross.f_tau_mhz, cross.f_t_prime_mhz) == pytest.approx((1.619, -1.619), abs=0.1)
    exact = rydlab.simulate(run.experiment)
    squared_pulls = ((run.mean_p - exact.mean_p) ** 2 * run.trials / exact.variance_p).values
    assert squared_pulls[(exact.variance_p > 0.02).values].mean() == pytest.approx(1, abs=0.1)
