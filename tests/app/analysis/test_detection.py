"""Reading a run's kept shots again, with other gates, thresholds and selections; and their pictures."""

import pickle

import numpy as np
import pytest

import rydlab
from rydlab.analysis.run import RunFollower
from rydlab.analysis.views import View, kinds_of
from rydlab.cli.detection import read_detection
from rydlab_drivers.detection import Frames, Readout, Tags, Traces
from tests.app.analysis.kept import GATES, camera, frames, in_p, tagger, tags, written
from tests.experiments import small, station_file

ARRIVALS = [[110, 250, 450], [150], [], [290, 410], [130, 135], [500]]


def sites(*shots):
    return np.array([[[int(digit) for digit in shot] for shot in shots]])


@pytest.fixture
def two_replicas(tmp_path):
    shots = Frames(sites("1111", "1101", "1000"), sites("0011", "0100", "0000"))
    return written(tmp_path / "camera.h5", camera(2, 2), [shots])


@pytest.mark.parametrize("keep", ["shots", "histograms"])
def test_other_gates_leave_the_file_alone(tmp_path, keep):
    run = written(tmp_path / "run.h5", tagger(2, 1, efficiency=0.5), [Tags.of(ARRIVALS, 2)], keep)
    before = run.path.read_bytes()
    np.testing.assert_allclose(run.mean_p, [2, 2])
    narrow = run.with_detection(p_gate_ns=(120, 260))
    np.testing.assert_allclose(narrow.mean_p, [2 / 3, 2 / 3])
    assert narrow.p_counts.values.tolist() == [2, 2]
    assert not narrow.is_corrected
    assert "Not corrected" in repr(narrow)
    assert "overlap" not in repr(narrow)
    assert "gates overlap by 20 ns" in repr(run.with_detection(p_gate_ns=(120, 260), s_gate_ns=(240, 400)))
    np.testing.assert_allclose(narrow.with_detection(errors={"efficiency": 0.25}).mean_p, [8 / 3, 8 / 3])
    assert run.arrival_histogram.sum() == pytest.approx(9 / 6)
    assert run.arrivals.sel(arrival_ns=130).values.tolist() == [0, 2 / 3]
    if keep == "shots":
        np.testing.assert_allclose(narrow.observed("pairs"), [0, 1 / 3])
    else:
        with pytest.raises(rydlab.InputError, match="for the mean alone"):
            narrow.observed("pairs")
        with pytest.raises(rydlab.InputError, match="edges of the histogram"):
            run.with_detection(p_gate_ns=(125, 260))
        with pytest.raises(rydlab.InputError, match="no single shots"):
            run.single_shots()
    assert run.path.read_bytes() == before


def test_single_shots_come_in_order_with_their_times(tmp_path):
    run = written(tmp_path / "run.h5", tagger(2, 1), [Tags.of(ARRIVALS, 2), Tags.of(ARRIVALS[::-1], 2)])
    shots = run.single_shots()
    assert shots.p.values.tolist() == [2, 1, 0, 1, 2, 0, 0, 2, 1, 0, 1, 2]
    assert shots.x.values.tolist() == [0, 0, 0, 1, 1, 1] * 2
    assert (np.diff(shots.time.values) > np.timedelta64(0)).all()
    part = run.single_shots(4, 8)
    assert (part.arrival_ns.values.tolist(), part.ion_shot.values.tolist()) == (
        [130, 135, 500, 500, 130, 135],
        [4, 4, 5, 6, 7, 7],
    )
    early = run.with_detection(select=shots.time < shots.time[6])
    np.testing.assert_allclose(early.mean_p, [1, 1])
    assert early.trials.values.tolist() == [3, 3]


@pytest.mark.parametrize(
    ("choices", "mean", "share"),
    [
        ({}, 3 / 3, 3 / 6),
        ({"loaded": "any"}, 5 / 5, 5 / 6),
        ({"loaded": "1x"}, 4 / 4, 4 / 6),
        ({"loaded": "01"}, 1, 1 / 6),
        ({"select": [[True, False]] * 3}, 3 / 2, 2 / 6),
        ({"select": [False, True, True], "lost": "s"}, 1, 1 / 6),
    ],
)
def test_the_selection_can_be_changed(two_replicas, choices, mean, share):
    run = two_replicas.with_detection(**choices)
    assert (run.mean_p.item(), run.loaded_share) == pytest.approx((mean, share))
    assert run.single_shots().counted.mean() == pytest.approx(share)


@pytest.mark.parametrize(
    ("choices", "words"),
    [
        ({"loded": "any"}, "did you mean 'loaded'"),
        ({"loaded": "111"}, "each of the 2 atoms"),
        ({"loaded": 11}, "must be"),
        ({"select": [True] * 4}, "4 entries, but the run has 3 shots"),
        ({"select": [1, 0, 1]}, "True or False"),
        ({"p_gate_ns": (1, 2)}, "has no p_gate_ns"),
        ({"errors": {"efficiency": 0.5}}, "has no error 'efficiency'"),
        ({"errors": {"false_loss": 0.6, "false_survival": 0.5}}, "as readily"),
    ],
)
def test_a_choice_that_cannot_be_is_named(two_replicas, choices, words):
    with pytest.raises(rydlab.InputError, match=words):
        two_replicas.with_detection(**choices)


def test_a_gated_counter_says_which_detector_could(tmp_path):
    run = rydlab.acquire(small(2), tmp_path / "run.h5", 1, progress=False)
    for ask in (lambda: run.number_p, lambda: run.spectrum(observable="pairs"), run.single_shots):
        with pytest.raises(rydlab.InputError, match=r"SimulatedTagger.*SimulatedCamera"):
            ask()
    with pytest.raises(rydlab.InputError, match="cannot be changed afterwards"):
        run.with_detection(**GATES)


def test_thresholds_are_found_and_can_be_changed(tmp_path):
    rng = np.random.default_rng(1)
    true = frames(in_p(np.tile([0.7, 0.3], (4, 1)), 200, 2, rng), rng, filling=0.6)
    bright = Frames(
        *(np.array([10, 50]) + 30 * frame + rng.normal(0, 2, frame.shape) for frame in (true.before, true.after))
    )
    run = written(tmp_path / "bright.h5", Readout("brightnesses", 1, 2), [bright])
    np.testing.assert_array_equal(run.mean_p, written(tmp_path / "true.h5", camera(1, 2), [true]).mean_p)
    np.testing.assert_allclose(run.thresholds.levels, [25, 65], atol=3)
    assert "fidelity" in repr(run)
    assert run.with_detection(thresholds=0).total_p_counts == 0


@pytest.mark.parametrize("keep", ["shots", "histograms"])
def test_traces_give_volts_or_ions(tmp_path, keep):
    rng, heights = np.random.default_rng(2), np.linspace(0, -1, 200)
    volts = 0.3 + rng.normal(0, 0.02, (200, 1, 40))
    volts[..., 20:30] += heights[:, None, None]
    readout = Readout("traces", p_gate_ns=(20, 30), record_ns=(0, 40), bin_ns=5, baseline_ns=(0, 10))
    run = written(tmp_path / "run.h5", readout, [Traces(volts)], keep)
    assert run.mean_p.units == "V"
    assert ((run.mean_p - heights) / run.mean_p_error).std() == pytest.approx(1, abs=0.2)
    np.testing.assert_allclose(run.with_detection(p_gate_ns=(20, 40)).mean_p, heights / 2, atol=0.04)
    with pytest.raises(rydlab.InputError, match="ion_threshold_v"):
        run.observed("pairs")
    if keep == "shots":
        assert run.with_detection(ion_threshold_v=-0.5).mean_p.values[[0, -1]].tolist() == [0, 1]


def test_a_followed_run_is_the_run_so_far(tmp_path):
    rng = np.random.default_rng(3)
    visits = [tags(in_p(np.full((3, 4), 0.25), 5, 2, rng), rng) for _ in range(4)]
    whole, half = (written(tmp_path / f"{count}.h5", tagger(2, 2), visits[:count]) for count in (4, 2))
    follower = RunFollower(whole.path)
    first, second = follower.update(1), follower.update(1)
    early = first.observed("pairs")
    np.testing.assert_array_equal(follower.update().observed("pairs"), whole.observed("pairs"))
    np.testing.assert_array_equal(second.observed("pairs"), half.observed("pairs"))
    np.testing.assert_array_equal(first.observed("pairs"), early)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(whole)).number_p, whole.number_p)


def test_every_view_is_drawn(tmp_path):
    rng = np.random.default_rng(4)
    is_p = in_p(rng.dirichlet([1] * 16, 5), 20, 2, rng)
    seen = written(tmp_path / "camera.h5", camera(4, 2), [frames(is_p, rng, 0.9)])
    timed = written(tmp_path / "tagger.h5", tagger(4, 2), [tags(is_p, rng)])
    assert kinds_of(seen) == ["curve", "number", "site", "pattern", "correlation", "loading"]
    assert kinds_of(timed) == ["curve", "number", "arrivals"]
    lines = View(observable="site_p").of(seen).lines
    np.testing.assert_array_equal([line.errors for line in lines], seen.site_p_error.T)
    np.testing.assert_array_equal(View(kind="correlation", at={"x": 2}).of(seen).image.values, seen.correlation[2])
    assert View(kind="pattern").of(seen).y.names[6] == "0110"
    assert [span.label for span in View(kind="arrivals").of(timed).spans] == ["p gate", "s gate"]
    for run, kind in ((seen, "pattern"), (seen, "loading"), (timed, "arrivals")):
        assert run.plot(tmp_path / "figure.png", kind=kind).axes[0].has_data()


def test_the_command_lines_choices():
    entries = ["p_gate_ns=120,280", "loaded=01", "thresholds=40", "errors.efficiency=0.5", "baseline_ns=none"]
    expected = {"p_gate_ns": (120, 280), "loaded": "01", "thresholds": 40, "errors": {"efficiency": 0.5}}
    assert read_detection(entries) == expected | {"baseline_ns": None}


def test_swept_gates_count_as_they_were_set(tmp_path):
    station = station_file(tmp_path, types={"counter": "rydlab_sim.SimulatedTagger"})
    tables = rydlab.load_experiment("rabi", {"scan.repetitions": 20}).to_dict()
    sweep = {"station.counter.p_gate_delay_ns": [100, 600], "t": [100]}
    run = rydlab.acquire(tables | {"sweep": sweep}, tmp_path / "run.h5", 1, station, progress=False)
    assert run.mean_p.values.ravel().tolist() == [1, 0]
    assert not run.has("number")
    assert run.with_detection(p_gate_ns=(100, 300)).mean_p.values.ravel().tolist() == [1, 1]
