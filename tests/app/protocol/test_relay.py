"""The labscript device's logic against a real server, without labscript."""

import subprocess
import sys

import numpy as np
import pytest

import rydlab
from rydlab_labscript.client import Client, Refused, Unreachable
from rydlab_labscript.relay import Relay, RunIsOver
from tests.app.protocol.served import TOKEN, served


class Player:
    """Its atom is in p after the two longer waits. It reads into the same array each time, as drivers do."""

    def __init__(self):
        self.points, self.flaw, self.buffer = None, {}, np.zeros((100, 1), int)

    def arm(self, block, points):
        self.block, self.points = block, points

    def read(self, shot_file):
        after = self.buffer[: len(self.points)]
        after[:, 0] = [point is None or self.block["points"][point]["values"]["t"] < 0.03 for point in self.points]
        return {"before": np.ones_like(after, bool), "after": after, "readings": {"field_g": np.float32(2)}} | self.flaw

    def disarm(self):
        self.points = None


@pytest.fixture
def path(tmp_path):
    (tmp_path / "token").write_text(TOKEN)
    return tmp_path / "run.h5"


def relay_for(lab, path, player):
    return Relay(Client(str(lab.base_url), path.with_name("token")), player, patience_s=0)


def play(relay, triggers):
    relay.arm([1e-3 * trigger for trigger in range(triggers)])
    return relay.finish("shot.h5")[1]


def assert_plays_to_the_end(relay, path, triggers):
    with pytest.raises(RunIsOver, match="finished"):
        for _ in range(30):
            play(relay, triggers)
    assert rydlab.open_run(path).p_counts.values.tolist() == [0, 0, 6, 6]


@pytest.mark.parametrize("triggers", [1, 3, 8, 11])
def test_blocks_are_spread_over_shot_files_of_any_size(path, triggers):
    player = Player()
    player.sampling = {"limits": {"sample_rate_gsps": 1}, "full_scale_rabi_mhz": 20}
    with served(path) as lab:
        assert_plays_to_the_end(relay_for(lab, path, player), path, triggers)
    assert len(player.block["waveforms"]["shots"]) == 4


def test_aborts_pauses_and_mistakes_cost_only_their_shots(path):
    with served(path) as lab:
        relay = relay_for(lab, path, player := Player())
        assert play(relay, 3) == [0, 0, 1]
        relay.arm([0, 1, 2])
        relay.abort()
        assert player.points is None
        with pytest.raises(ValueError, match=r"next trigger comes after 0\.01 us"):
            relay.arm([0, 1e-8])
        player.flaw = {"after": np.ones((2, 1))}
        with pytest.raises(ValueError, match="2 entries of after"):
            play(relay, 3)
        player.flaw = {"spoilt": [True] + [False] * 5}
        assert play(relay, 6) == [1, 2, 2, 3, 3]
        player.flaw = {"after": np.ones((6, 2))}
        with pytest.raises(Refused, match="after has 2 sites"):
            play(relay, 6)
        player.flaw = {}
        relay.arm([0])
        lab.post("/run/orders/pause-now")
        relay.finish("shot.h5")
        assert (play(relay, 6), rydlab.open_run(path).total_shots) == ([], 0)
        lab.post("/run/orders/resume")
        assert play(relay, 6) == [0]
        assert_plays_to_the_end(relay, path, 8)


def test_data_wait_for_a_server_that_is_away(path):
    with served(path) as lab:
        relay = relay_for(lab, path, Player())
        relay.arm(range(8))
    relay.finish("shot.h5")
    with pytest.raises(Unreachable, match="is it serving"):
        relay.arm(range(8))
    with served(path, port=lab.base_url.port):
        relay.arm(range(8))
        assert rydlab.open_run(path).total_shots == 8
        assert_plays_to_the_end(relay, path, 8)


def test_the_client_imports_nothing_that_labscript_minds():
    code = "import sys, rydlab_labscript.relay; sys.exit(bool({'h5py', 'rydlab', 'labscript'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
