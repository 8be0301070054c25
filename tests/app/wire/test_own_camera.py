"""A lab's own camera in a whole run, and the examples of docs/detectors.md."""

import numpy as np
from ruamel.yaml import YAML

import rydlab
from tests.app.wire.labs import acquire
from tests.app.wire.test_manual import examples

CAMERA = """
import numpy as np

rng, blocks = np.random.default_rng(1), []


def arm(request):
    blocks.append(request)


def fetch(request):
    before = rng.random((request.points * request.shots, 1)) < 0.6
    after = before & (rng.random(before.shape) < 0.75)
    before, after = (list(rng.normal(100 + 60 * frames, 10)) for frames in (before, after))
    if len(blocks) == 1:
        after[3] = None
    return before, after
"""


def test_a_missing_frame_is_named_and_retaken_and_the_fidelity_is_logged(tmp_path):
    station, camera, _ = (YAML(typ="safe").load(text) for text in examples("detectors.md", "yaml"))
    (tmp_path / "my_camera.py").write_text(CAMERA, encoding="utf-8")
    camera["counter"]["init"]["sites"] = 1
    station["instruments"] |= camera
    run = acquire(rydlab.load_experiment("rabi"), tmp_path, station | {"readings": ["counter.fidelity"]})
    (fault,) = (event.message for event in run.events if event.kind == "fault")
    assert "the frame after shot 3 of the block is missing" in fault
    assert abs(float(run.mean_p.mean()) - 0.25) < 0.02
    np.testing.assert_allclose(run.readings["counter.fidelity"], 0.99865, atol=7e-4)


def test_the_example_on_arrays_holds():
    (example,) = examples("detectors.md", "python")
    exec(example, {})
