import json
from concurrent.futures import Executor, Future, ThreadPoolExecutor

import numpy as np
import pytest

import rydlab
from rydlab.simulation.trust import model_gap
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import REFERENCE, small


@pytest.mark.parametrize("case", ["dimer", "trimer_waiting", "detuned_overlapping", "dimer_full_environment"])
@pytest.mark.filterwarnings("ignore::rydlab.inputs.errors.RydlabWarning")
def test_the_reference_cases(case):
    exact, expected = rydlab.simulate(REFERENCE / f"{case}.toml"), json.loads((REFERENCE / f"{case}.json").read_text())
    assert exact.mean_p.dims == ("waiting_us", "phase_set", "tau_us", "t_prime_us")
    np.testing.assert_allclose(exact.mean_p, expected["mean_p"], rtol=0, atol=1e-6)
    for name in ("rephasing", "nonrephasing", "double_quantum"):
        signal = np.array(expected[name]["re"]) + 1j * np.array(expected[name]["im"])
        np.testing.assert_allclose(exact.signal(name), signal, rtol=0, atol=1e-6)


def test_18_steps_give_the_27_step_signals_at_zero_waiting_time():
    full, short = rydlab.simulate(small()), rydlab.simulate(small(scan__phase_cycle="18"))
    assert short.mean_p.sizes["phase_set"] == 18
    for name in ("rephasing", "nonrephasing", "double_quantum"):
        np.testing.assert_allclose(short.signal(name), full.signal(name), atol=1e-12)


def test_the_longer_cogwheel_leaves_out_the_sixth_order():
    def error(cycle, rabi_mhz):
        keys = {"pulses__rabi_mhz": rabi_mhz, "scan__waiting_us": 0.1}
        clean = rydlab.simulate(small(scan__phase_cycle={"steps": 343, "windings": [49, 7, 1, 0]}, **keys))
        return float(abs(rydlab.simulate(small(scan__phase_cycle=cycle, **keys)).signal() - clean.signal()).max())

    assert error("cogwheel-20", 8) / error("cogwheel-20", 4) == pytest.approx(2**6, rel=0.15)
    assert error("cogwheel-45", 8) / error("cogwheel-45", 4) == pytest.approx(2**8, rel=0.15)


def test_the_users_own_phases_are_degrees():
    phases = np.degrees(small().scan.cycle().phases_rad)[::-1]
    own = rydlab.simulate(small(scan__phase_cycle={"phases_deg": phases}))
    np.testing.assert_allclose(own.signal(), rydlab.simulate(small()).signal(), atol=1e-12)


def disordered(realisations):
    return small(3, disorder={"realisations": realisations, "sigma_um": 0.3, "directions": [[1, 0], [0, 2]]})


def test_disorder_is_the_mean_over_traps_moved_along_their_directions():
    experiment = disordered(12)
    placings = [experiment.arrangement(k).environment_um for k in range(12)]
    each = [rydlab.simulate(small(3, environment__positions_um=placing)).mean_p for placing in placings]
    np.testing.assert_allclose(rydlab.simulate(experiment).mean_p, np.mean(each, axis=0), atol=1e-12)
    shifts = np.array([experiment.arrangement(k).environment_um for k in range(2000)])
    np.testing.assert_allclose(shifts.std(axis=0), [[0.3, 0, 0], [0, 0.3, 0]], rtol=0.06, atol=1e-12)


def test_any_workers_give_the_same_digits():
    experiment = disordered(35)
    alone = rydlab.simulate(experiment, workers=1).mean_p
    with ThreadPoolExecutor(3) as threads:
        np.testing.assert_array_equal(rydlab.simulate(experiment, executor=threads).mean_p, alone)
    np.testing.assert_array_equal(rydlab.simulate(experiment, workers=2).mean_p, alone)


def test_few_results_wait_at_a_time(monkeypatch):
    class Counting(Executor):
        waiting = most = 0

        def submit(self, work, *arguments):
            self.waiting += 1
            self.most = max(self.most, self.waiting)
            task = Future()
            task.result = lambda: setattr(self, "waiting", self.waiting - 1) or work(*arguments)
            return task

    monkeypatch.setattr("rydlab.simulation.workers._MOST_IN_FLIGHT", 4)
    rydlab.simulate(disordered(70), executor=(executor := Counting()))
    assert (executor.most, executor.waiting) == (4, 0)


def test_a_dask_cluster_gives_the_same_result(capsys, tmp_path):
    from distributed import Client, LocalCluster

    experiment = disordered(25)
    (path := tmp_path / "disorder.toml").write_text(experiment.to_toml())
    alone = rydlab.simulate(experiment, workers=1)
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        np.testing.assert_array_equal(rydlab.simulate(experiment, executor=client.get_executor()).mean_p, alone.mean_p)
        before = cluster.scheduler.n_tasks
        outcome = rydlab_command(capsys, "simulate", path, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks > before
    assert (outcome.status, outcome.out) == (0, f"{alone}\n{model_gap(alone.experiment)}\n")


def test_a_sequence_that_outlasts_the_atoms_warns():
    with pytest.warns(rydlab.RydlabWarning, match="lifetime"):
        rydlab.simulate(small(2, aggregate__lifetime_us=1, scan__waiting_us=2))


def test_the_effective_model_warns_outside_its_range():
    with pytest.warns(rydlab.RydlabWarning, match="effective"):
        rydlab.simulate(small(2, aggregate__c3_mhz_um3=3500))


@pytest.mark.parametrize("command", ["simulate", "run"])
def test_too_many_atoms_are_refused_with_the_memory_they_need(capsys, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    chain = f"aggregate.positions_um={[[10 * n, 0, 0] for n in range(16)]}"
    assert_refused(rydlab_command(capsys, command, "dimer", "--set", chain), "B")
    assert not list(tmp_path.iterdir())
