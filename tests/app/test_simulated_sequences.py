"""`simulate`, `predict` and theory on experiments other than one 2D spectrum."""

import itertools
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.linalg import expm

import rydlab
from rydlab.planner import optimise, predict
from rydlab.simulation import exact as simulation
from rydlab.theory import levels, perturbative
from tests.experiments import REFERENCE, small
from tests.sim.core.plain_model import PlainModel

QUARTER = {"angle_deg": 90}
WAHUHA = [
    {"wait_us": 0.04},
    *itertools.chain.from_iterable(
        (QUARTER | {"phase_deg": phase}, {"wait_us": wait})
        for phase, wait in ((0, 0.03), (270, 0.08), (90, 0.03), (180, 0.04))
    ),
]
RAMSEY = [QUARTER, {"wait_us": "x - 0.02"}, QUARTER | {"phase_deg": 60}]
HALF_WAIT = {"wait_us": "x / 2 - 0.03"}
STEPS = {
    "rabi-dimer": [{"pulse_ns": "1000 * x", "rabi_mhz": 4}],
    "ramsey-dimer": RAMSEY,
    "ramsey-chain4": RAMSEY,
    "echo-dimer": [QUARTER, HALF_WAIT, {"angle_deg": 180, "phase_deg": 90}, HALF_WAIT, QUARTER | {"phase_deg": 30}],
    "wahuha-dimer": [QUARTER | {"phase_deg": 90}, {"repeat": "x", "steps": WAHUHA}, QUARTER | {"phase_deg": 240}],
}


@pytest.mark.parametrize("name", STEPS)
def test_the_reference_sequences(name):
    case = json.loads((REFERENCE / "sequences" / f"{name}.json").read_text(encoding="utf-8"))
    points = case["points"]
    tables = {
        "aggregate": {key: case[key] for key in ("positions_um", "axis", "c3_mhz_um3")},
        "pulses": {"carrier_ghz": 49, "rabi_mhz": 12.5, "detuning_mhz": points[0]["pulses"][0]["detuning_mhz"]},
        "sequence": {"steps": STEPS[name]},
        "sweep": {"x": [point[case["scanned"]] for point in points]},
        "scan": {"repetitions": 1},
    }
    exact = rydlab.simulate(rydlab.load_experiment(tables))
    site_p = np.array([point["site_p"] for point in points])
    patterns = list(exact.pattern_p["pattern"].values)
    pattern_p = np.array([[point["bitstring_p"][pattern] for pattern in patterns] for point in points])
    has_number = np.equal.outer([pattern.count("1") for pattern in patterns], range(site_p.shape[1] + 1))
    for found, expected in (
        (exact.mean_p, site_p.sum(axis=1)),
        (exact.site_p, site_p),
        (exact.pattern_p, pattern_p),
        (exact.number_p, pattern_p @ has_number),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-9, rtol=0)


def test_the_sixth_order_pathway_matches_its_own_fourier_components():
    """No phase cycle: each pulse's propagator is split by how it changes the coherence order, and one part is kept."""
    experiment = rydlab.load_experiment("six-pulse", {"sweep.t1": [0, 0.1, 0.7], "sweep.t2": [0, 0.1, 1.3]})
    model, pathway = PlainModel(experiment.scene()), (-1, -1, 1, 1, 1, -1)
    p_atoms = model.model.p_count.diag().real
    orders = np.subtract.outer(p_atoms, p_atoms).ravel(order="F")
    pulse, changes = expm(0.012 * model.liouvillian(12.5)), np.subtract.outer(orders, orders)

    def signal(t1, t2, kept):
        rho = model.start
        for number, (quanta, wait_us) in enumerate(zip(pathway, (0, t1, 0, 0, t2, 0), strict=True)):
            rho = expm(wait_us * model.free) @ (pulse * kept(changes - quanta, number)) @ rho
        return np.diag(p_atoms).ravel() @ rho

    found = rydlab.simulate(experiment).signal(pathway)
    grid = list(itertools.product(found["t1"].values, found["t2"].values))
    # With n phases for a pulse, the cycle cannot tell changes apart that differ by n.
    counts = experiment.scan.phase_cycle.counts
    cycled = [signal(*times, lambda excess, number: excess % counts[number] == 0) for times in grid]
    np.testing.assert_allclose(found.values.ravel(), cycled, atol=1e-10)

    # What leaks through is of eighth order, so a weak drive leaves the pathway alone.
    pulse = expm(0.012 * model.liouvillian(1.25))
    alone = [signal(*times, lambda excess, _: excess == 0) for times in grid]
    weak = rydlab.simulate(experiment.with_changes({"pulses.rabi_mhz": 1.25})).signal(pathway)
    np.testing.assert_allclose(weak.values.ravel(), alone, atol=0.02 * np.abs(alone).max())


def test_a_series_holds_each_of_its_spectra():
    values = [9.0, 12.0]
    series = rydlab.simulate(small(3, sweep={"aggregate.positions_um.1.0": values, "pulses.rabi_mhz": [8, 16]}))
    for x_um, rabi_mhz in itertools.product(values, [8, 16]):
        alone = rydlab.simulate(small(3, aggregate__positions_um=[[0, 0], [x_um, 0]], pulses__rabi_mhz=rabi_mhz))
        at = {"aggregate.positions_um.1.0": x_um, "pulses.rabi_mhz": rabi_mhz}
        np.testing.assert_allclose(series.mean_p.sel(at), alone.mean_p, atol=1e-12)


def test_sweeps_with_disorder_give_the_same_digits_however_they_are_shared(monkeypatch):
    disorder = {"realisations": 13, "sigma_um": 0.2, "directions": [[0, 1]]}
    sweep = {"t": [0.2, 1, 3], "lasers.probe_rabi_mhz": [1, 1.8]}
    experiment = rydlab.load_experiment("echo", {"disorder": disorder, "sweep": sweep})
    alone = rydlab.simulate(experiment, workers=1)
    with ThreadPoolExecutor(2) as threads:
        shared = rydlab.simulate(experiment, executor=threads)
    np.testing.assert_array_equal(shared.mean_p, alone.mean_p)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(shared)).site_p[..., 0], alone.mean_p, atol=1e-12)
    each = [
        rydlab.simulate(experiment.with_changes({"disorder": None, "environment.positions_um": placing})).mean_p
        for placing in (experiment.arrangement(k).environment_um for k in range(13))
    ]
    np.testing.assert_allclose(alone.mean_p, np.mean(each, axis=0), atol=1e-12)
    monkeypatch.setattr(simulation, "_NUMBERS_PER_PIECE", 1)
    np.testing.assert_allclose(rydlab.simulate(experiment, workers=1).mean_p, alone.mean_p, atol=1e-12)


def test_an_atom_that_has_decayed_is_not_p():
    changes = {"sequence.steps": [{"angle_deg": 180}, {"wait_us": "t"}], "sweep.t": [0, 2], "aggregate.lifetime_us": 5}
    pair = {"aggregate.positions_um": [[0, 0], [10, 0]], "aggregate.c3_mhz_um3": 0, "pulses.detuning_mhz": 0}
    exact = rydlab.simulate(rydlab.load_experiment("ramsey", changes | pair))
    alive = np.exp(-np.array([0.04, 2.04]) / 5)
    each = np.stack([1 - alive, alive], axis=1)
    np.testing.assert_allclose(exact.pattern_p, (each[:, :, None] * each[:, None]).reshape(2, 4), atol=1e-10)
    np.testing.assert_allclose(exact.variance_p, 2 * alive * (1 - alive), atol=1e-10)


def test_the_eit_line_is_transparent_at_its_centre_and_dark_at_the_dressed_states():
    line = rydlab.simulate("eit").reading("lasers.probe_transmission")
    assert line.sel({"lasers.probe_detuning_mhz": 0}) == 1
    assert abs(line.idxmin().item()) == 6


def test_a_sweep_of_the_station_is_refused():
    with pytest.raises(rydlab.InputError, match=r"station\.coils\.current_a"):
        rydlab.simulate(rydlab.load_experiment("ramsey", {"sweep": {"t": [0.1], "station.coils.current_a": [0, 1]}}))


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("ramsey", {"sweep.t.step": 0.2}),
        ("wahuha", {}),
        ("resonance", {"scan.passes": 2}),
        ("dimer-series", {"scan.tau_us.count": 4, "scan.t_prime_us.count": 4}),
    ],
)
def test_the_plan_of_any_experiment_gives_its_runs_costs(tmp_path, name, changes):
    experiment = rydlab.load_experiment(name, changes)
    plan, run = predict(experiment), rydlab.acquire(experiment, tmp_path / "run.h5", progress=False)
    assert (plan.shots, plan.blocks, plan.snr) == (run.total_shots, run.blocks, None)
    assert plan.lab_time_s == pytest.approx(run.lab_time_s)
    assert "Lab time" in str(plan)


def test_a_reference_adds_its_time(tmp_path):
    experiment = rydlab.load_experiment("ramsey", {"reference": {"every_s": 0.1, "repetitions": 500}})
    run = rydlab.acquire(experiment, tmp_path / "run.h5", progress=False)
    assert predict(experiment).lab_time_s == pytest.approx(run.lab_time_s, rel=0.1)
    assert predict(experiment).lab_time_s > 1.2 * predict("ramsey").lab_time_s


@pytest.mark.parametrize("name", ["ramsey", "dimer-series"])
@pytest.mark.parametrize("work", [perturbative, lambda name: optimise(name, 10)])
def test_tools_for_one_spectrum_say_so(name, work):
    with pytest.raises(rydlab.InputError, match="plain four-pulse"):
        work(name)


def test_levels_work_for_a_sequence_and_name_a_sweep_that_they_leave_out():
    (line,) = levels("ramsey").transitions
    assert (line.frequency_mhz, line.dipole_mhz) == (-2, 6.25)
    with pytest.warns(rydlab.RydlabWarning, match="leaves out the sweep of lasers.probe_detuning_mhz"):
        assert levels("eit").rabi_mhz == 1
