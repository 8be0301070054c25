"""Realisations give the same digits wherever they are solved."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import rydlab
from rydlab.fitting import fit
from rydlab_sim.core import Solver, cuts

FEW = {"disorder.realisations": 4, "scan.tau_us.count": 6, "scan.t_prime_us.count": 6}


class Counting(ThreadPoolExecutor):
    jobs = most_bytes = 0

    def submit(self, *arguments):
        self.jobs += 1
        self.most_bytes = max(self.most_bytes, len(pickle.dumps(arguments)))
        return super().submit(*arguments)


@pytest.fixture
def experiment():
    return rydlab.load_experiment("dimer-disorder", FEW)


def test_a_dry_run_counts_the_same_on_any_workers(experiment, tmp_path):
    def counts(name, **where):
        return rydlab.acquire(experiment, tmp_path / f"{name}.h5", seed=3, progress=False, **where).mean_p.values

    alone = counts("alone", workers=1)
    with Counting(2) as executor:
        np.testing.assert_array_equal(counts("executor", executor=executor), alone)
    assert executor.jobs == 3
    np.testing.assert_array_equal(counts("processes", workers=2), alone)


def test_a_fit_has_the_same_digits_on_an_executor(experiment, tmp_path):
    run = rydlab.acquire(experiment.with_changes({"disorder.realisations": 2}), tmp_path / "run.h5", 3, progress=False)
    alone = fit(run, ["aggregate.c3_mhz_um3"], workers=1)
    with Counting(2) as executor:
        assert fit(run, ["aggregate.c3_mhz_um3"], executor=executor).parameters == alone.parameters
    assert executor.jobs


def test_a_fit_sends_its_workers_less_than_they_send_back(experiment, tmp_path):
    grid = {"disorder.realisations": 2, "scan.tau_us.count": 16, "scan.t_prime_us.count": 16}
    run = rydlab.acquire(experiment.with_changes(grid), tmp_path / "run.h5", 3, progress=False)
    with Counting(2) as executor:
        fit(run, ["aggregate.c3_mhz_um3"], executor=executor)
    assert 0 < executor.most_bytes < run.mean_p.nbytes


@pytest.mark.parametrize("preset", ["dimer", "rabi", "wahuha"])
def test_any_table_of_pulses_reaches_a_worker_whole(preset):
    table = rydlab.load_experiment(preset).program.pulses([0, 1, 2])
    sent = pickle.loads(pickle.dumps(table))
    assert sent.shapes == table.shapes
    for name in ("shape_index", "start_us", "offset_mhz", "rabi_mhz", "phases_rad", "read_us"):
        np.testing.assert_array_equal(getattr(sent, name), getattr(table, name), strict=True)


def test_a_solver_that_has_learnt_a_grid_only_looks_it_up(experiment, monkeypatch):
    solver = Solver(experiment.scene(1))
    with solver.learning():
        whole = solver.distribution(experiment.trains()).probabilities
    monkeypatch.delattr(cuts.Cut, "products")
    rows = [30, 2, 17, 6]
    np.testing.assert_array_equal(solver.distribution(experiment.trains(rows)).probabilities, whole[rows])


def test_too_few_workers_are_refused_before_a_file_is_made(experiment, tmp_path):
    with pytest.raises(rydlab.InputError, match="workers = 0"):
        rydlab.acquire(experiment, tmp_path / "run.h5", workers=0)
    assert not list(tmp_path.iterdir())
