"""The adapters for a lab's own tagger and camera, and the conformance of those and of the simulated twins."""

from contextlib import ExitStack, closing

import numpy as np
import pytest

from rydlab_drivers import (
    CallableCamera,
    CallableTagger,
    CountRequest,
    Frames,
    InstrumentFault,
    LimitError,
    conformance,
)
from rydlab_drivers.detection import readout_of, tally
from rydlab_drivers.sample import Sample
from rydlab_sim import SimulatedAwg, SimulatedCamera, SimulatedTagger
from rydlab_sim.world import World
from tests.drivers.bench import DIMER, MEDIUM

GATES = {"p_gate_delay_ns": 100, "s_gate_delay_ns": 400, "gate_width_ns": 200}
REQUEST = CountRequest(2, 2, keep="shots", atoms=2)
FULL = [[1, 1]] * 4


def as_stream(tags):
    trigger_ns = 20_000 * np.arange(tags.ions.size)
    return {"trigger_ns": trigger_ns, "ion_ns": np.repeat(trigger_ns, tags.ions.ravel()) + tags.arrival_ns}


def as_brightnesses(frames):
    return [np.random.default_rng(1).normal(100 + 80 * frame, 8) for frame in (frames.before, frames.after)]


class _OnSimulatedAtoms:
    @pytest.fixture
    def awg(self):
        world = World(Sample(MEDIUM, 49.0))
        world.arrangement = DIMER
        with closing(SimulatedAwg("awg", world)) as awg:
            yield awg

    @pytest.fixture(params=["twin", "adapter"])
    def counter(self, request, awg):
        """The adapter's functions are those of a lab whose hardware is the twin."""
        with ExitStack() as stack:
            twin = stack.enter_context(closing(self.twin(awg.world)))
            functions = {
                "arm": lambda block: twin.arm(CountRequest(block.points, block.shots, keep="shots")),
                "fetch": lambda block: self.labs_form(twin.read()) if twin.is_done() else None,
            }
            yield twin if request.param == "twin" else stack.enter_context(closing(self.adapter(**functions)))


class TestTaggers(_OnSimulatedAtoms, conformance.ArrivalConformance):
    twin = staticmethod(lambda world: SimulatedTagger("twin", world))
    adapter = staticmethod(lambda **functions: CallableTagger("counter", **GATES, **functions))
    labs_form = staticmethod(as_stream)


class TestCameras(_OnSimulatedAtoms, conformance.CameraConformance):
    twin = staticmethod(lambda world: SimulatedCamera("twin", world, filling=0.7))
    adapter = staticmethod(lambda **functions: CallableCamera("counter", reports="brightnesses", **functions))
    labs_form = staticmethod(as_brightnesses)


def read(kind, fetched, request=REQUEST, **keys):
    with closing(kind("counter", fetch=lambda request: fetched, **keys)) as detector:
        detector.arm(request)
        return tally(detector.read(), readout_of(detector, request.atoms, request.replicas))


def test_lists_of_tags_and_of_occupancies_go_to_their_points():
    assert read(CallableTagger, [[150, 160], [], [500], [200, 450]], **GATES).p.tolist() == [2, 1]
    assert read(CallableCamera, (FULL, [[0, 0], [0, 1], [1, 1], [1, 0]])).p.tolist() == [3, 1]


def test_brightnesses_give_the_occupancies_and_their_fidelity():
    rng = np.random.default_rng(3)
    before = rng.random((400, 2)) < 0.7
    after, request = before & (rng.random((400, 2)) < 0.5), CountRequest(2, 200, atoms=2)
    bright = [rng.normal([100, 400] + 100 * frame, 8) for frame in (before, after)]
    with closing(CallableCamera("camera", fetch=lambda request: bright, reports="brightnesses")) as camera:
        camera.arm(request)
        found = tally(camera.read(), readout_of(camera, 2, 1))
        assert camera.fidelity() > 0.9999
    np.testing.assert_array_equal(found.outcomes, read(CallableCamera, (before, after), request).outcomes)


@pytest.mark.parametrize(
    ("fetched", "error", "message"),
    [
        ((FULL, [[1, 1], None, [1, 1], [1, 1]]), InstrumentFault, "frame after shot 1 of the block is missing"),
        ((FULL, FULL[:3]), InstrumentFault, "frames after cover 3 shots of a block of 4: 1 missing"),
        ((FULL, np.full((4, 2), np.nan)), InstrumentFault, "after is missing in shot 0 of point 0"),
        ((FULL, [[1, 1], [1], [1, 1], [1, 1]]), LimitError, "shot 1 has 1 sites, but must have 2"),
        ((np.ones((4, 3)), np.ones((4, 3))), LimitError, "before has 3 sites, but must have 2"),
        ((FULL, ["01"] * 4), LimitError, "is the text '01'"),
        ((FULL, [[1, 212]] * 4), LimitError, "holds 212, but an occupancy is 0 or 1"),
        ({"before": FULL, "afterwards": FULL}, LimitError, "must give after and before"),
        ({"before": FULL, "after": FULL, "shot_numbers": [7, 9, 10, 10]}, InstrumentFault, "9 follows 7.*missed"),
    ],
)
def test_a_camera_s_bad_frames_are_named(fetched, error, message):
    with pytest.raises(error, match=message):
        read(CallableCamera, fetched)


@pytest.mark.parametrize(
    ("fetched", "message"),
    [
        ([[150]] * 5, "cover 5 shots of a block of 4: 1 too many"),
        ([[150, 160]] * 4, "overflowed at 8 tags"),
        ({"arrivals_ns": [[]] * 4, "overflow": True}, "overflowed"),
        ({"trigger_ns": [0, 2e4, 10, 2e4], "ion_ns": []}, "clock overflow"),
        ({"trigger_ns": [0, 4e4, 5e4, 6e4], "ion_ns": []}, "trigger was extra"),
    ],
)
def test_a_block_with_lost_tags_is_a_fault(fetched, message):
    with pytest.raises(InstrumentFault, match=message):
        read(CallableTagger, fetched, buffer_tags=8, **GATES)


def test_a_camera_s_sites_are_held_against_the_experiment_beforehand():
    with closing(CallableCamera("camera", fetch=repr, sites=100)) as camera, pytest.raises(LimitError, match="has 98"):
        readout_of(camera, 2, 49)


def test_a_camera_that_hands_out_its_own_buffer_fails_its_conformance_tests():
    buffer, rng = np.zeros((6, 100, 2), dtype=np.uint8), np.random.default_rng(1)

    def fetch(request):
        buffer[:] = rng.integers(2, size=buffer.shape)
        return Frames(buffer, buffer)

    with closing(SimulatedAwg("awg")) as awg, closing(CallableCamera("camera", fetch=fetch)) as camera:
        suite = conformance.CameraConformance()
        with pytest.raises(AssertionError, match="overwrote"):
            suite.test_gives_every_shot_in_a_form_that_the_run_file_keeps(camera, awg)
