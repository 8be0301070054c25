"""Each point's error against the exact result, and the tally that it rests on."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rydlab
from rydlab.analysis import tally
from rydlab.analysis.correction import Correction
from rydlab.analysis.layout import Layout
from rydlab.store import BlockRecord
from rydlab_sequences import Axis
from tests.experiments import station_file

HALF = {"angle_deg": 90}


def fringes(atoms, count=1500, **scan):
    """The couplings entangle the atoms, so their p count is far from binomial."""
    return rydlab.load_experiment(
        {
            "aggregate": {"positions_um": [[10 * atom, 0, 0] for atom in range(atoms)], "c3_mhz_um3": 1619},
            "pulses": {"carrier_ghz": 49, "rabi_mhz": 50, "shape": "square", "detuning_mhz": 0.7},
            "sequence": {"steps": [HALF, {"wait_us": "t"}, HALF]},
            "sweep": {"t": {"start": 0, "step": 0.004, "count": count}},
            "scan": {"repetitions": 1000} | scan,
        }
    )


@pytest.mark.parametrize(
    ("atoms", "scan"), [(1, {}), (1, {"passes": 1}), (3, {}), (3, {"passes": 1}), (2, {"replicas": 20})]
)
def test_two_thirds_of_the_error_bars_cover_the_truth(tmp_path, atoms, scan):
    run = rydlab.acquire(experiment := fringes(atoms, **scan), tmp_path / "run.h5", 1, progress=False)
    exact = rydlab.simulate(experiment)
    pulls = abs(run.mean_p - exact.mean_p) / run.mean_p_error
    assert float((pulls < 1).mean()) == pytest.approx(0.683, abs=0.045)
    assert float((pulls > 4).mean()) < 0.003
    if atoms > 1:
        binomial = exact.mean_p * (1 - exact.mean_p / atoms)
        assert float((exact.variance_p / binomial).mean()) > 1.3


def test_a_point_without_scatter_still_has_an_error(tmp_path):
    changes = {"sweep.t": [0, 100], "scan.curve": None}
    run = rydlab.acquire(rydlab.load_experiment("rabi", changes), tmp_path / "run.h5", 1, progress=False)
    assert run.mean_p.values.tolist() == [0, 1]
    np.testing.assert_allclose(run.mean_p_error, 1 / 200, rtol=0.02)


def test_any_pathway_and_its_spectrum_have_the_right_noise(tmp_path):
    experiment = fringes(2, 400, phase_cycle={"counts": [4, 1]})
    run, exact = rydlab.acquire(experiment, tmp_path / "run.h5", 1, progress=False), rydlab.simulate(experiment)
    scatter = (abs(run.signal((-1, 1)) - exact.signal((-1, 1))) ** 2).mean()
    assert float((run.signal_error((-1, 1)) ** 2).mean() / scatter) == pytest.approx(1, abs=0.15)
    scatter = (abs(run.spectrum(window="none") - exact.spectrum(window="none")) ** 2).mean()
    assert float(run.spectrum_error(window="none") ** 2 / scatter) == pytest.approx(1, abs=0.15)


def test_stretches_change_no_digit(tmp_path, monkeypatch):
    station = station_file(tmp_path, counter={"efficiency": 0.7})
    experiment = fringes(2, 50, phase_cycle={"counts": [3, 1]})
    whole = rydlab.acquire(experiment, tmp_path / "run.h5", 1, station, progress=False)
    expected = whole.mean_p, whole.mean_p_error, whole.signal_error()
    monkeypatch.setattr("rydlab.analysis.measurement._POINTS_AT_ONCE", 20)
    parted = rydlab.open_run(whole.path)
    for array, wanted in zip((parted.mean_p, parted.mean_p_error, parted.signal_error()), expected, strict=True):
        np.testing.assert_allclose(array, wanted, rtol=1e-12)


def test_the_correction_follows_each_points_length_and_lifetime():
    sweep = {"aggregate.lifetime_us": [2, 50], "t": [0.5, 3]}
    experiment = rydlab.load_experiment(fringes(2).to_dict() | {"sweep": sweep})
    detector = {"p_efficiency": 0.7, "s_efficiency": 0.6, "p_to_s": 0.05, "s_to_p": 0.2}
    alive = np.exp(-(np.array([0.5, 3]) + 0.01) / np.array([[2], [50]])).reshape(4, 1)
    p_atoms, s_atoms = 2 * 0.3 * alive, 2 * 0.7 * alive
    p_gate, s_gate = 0.7 * 0.95 * p_atoms + 0.6 * 0.2 * s_atoms, 0.7 * 0.05 * p_atoms + 0.6 * 0.8 * s_atoms
    correction = Correction(experiment, detector)
    np.testing.assert_allclose(correction.mean_p(p_gate, s_gate), p_atoms, atol=1e-9)
    np.testing.assert_allclose(correction.part(slice(2, 4)).mean_p(p_gate[2:], s_gate[2:]), p_atoms[2:], atol=1e-9)


def block(row, count):
    return BlockRecord(0, np.array([row]), 10, np.array([[count]]), np.array([[10 - count]]), 0.0, 0)


def line(rows):
    return Layout("line", (Axis("x", np.arange(float(rows))),), ("x",))


@given(st.lists(st.sampled_from(["add", "add", "add", "snapshot", "read first", "read last"]), max_size=60))
def test_a_snapshot_holds_the_blocks_before_it_whenever_it_is_read(actions):
    running, counts, taken = tally.Tally(line(12)), np.zeros(12, dtype=int), []
    for number, action in enumerate(actions):
        if action == "add":
            running.add(block(number % 12, number % 11))
            counts[number % 12] += number % 11
        elif action == "snapshot":
            taken.append((running.snapshot(), counts.copy()))
        elif taken:
            snapshot, expected = taken[0 if action == "read first" else -1]
            assert snapshot.sums.counts[:, 0, 0].tolist() == expected.tolist()
    for snapshot, expected in [*taken, (running.snapshot(), counts)]:
        assert snapshot.sums.counts[:, 0, 0].tolist() == expected.tolist()
        assert snapshot.total_p_counts == expected.sum()


def test_updates_that_nobody_reads_copy_the_sums_a_few_times_a_pass(monkeypatch):
    copies, deepcopy = [], tally.copy.deepcopy
    monkeypatch.setattr(
        tally, "copy", type("Counting", (), {"deepcopy": lambda sums: copies.append(1) or deepcopy(sums)})
    )
    running = tally.Tally(line(1000))
    for row in range(1000):
        running.add(block(row, 3))
        assert running.snapshot().total_shots == 10 * (row + 1)
    assert len(copies) <= 4
