"""Phase modulation: single shots whose phases advance at fixed rates, and the 1/f drift that it is meant to beat."""

import numpy as np
import pytest

import rydlab
from rydlab.station.config import SIMULATED_TYPES
from rydlab.store import RunReader
from rydlab_sequences import PhaseCycle
from rydlab_sim.flaws import Drift
from tests.app.wire.labs import over_the_wire

GRID = {"scan.tau_us.count": 6, "scan.t_prime_us.count": 6}
MODULATED = GRID | {"scan.phase_cycle": "modulated", "scan.repetitions": 8, "scan.replicas": 10**5}


def ramsey(rates, **scan):
    fringe = rydlab.Sequence().pulse(angle_deg=90).wait("t").pulse(angle_deg=90).sweep("t", step=0.2, count=3)
    return fringe.on("ramsey", phase_cycle={"deg_per_shot": rates}, **scan)


def test_it_gives_the_cycled_spectrum_within_noise(tmp_path):
    run = rydlab.acquire(rydlab.load_experiment("dimer", MODULATED), tmp_path / "run.h5", 1, progress=False)
    cycled = rydlab.simulate(rydlab.load_experiment("dimer", GRID | {"scan.phase_cycle": {"counts": [5, 5, 5, 1]}}))
    noise = run.spectrum_error().item()
    assert abs(cycled.spectrum()).max() > 30 * noise
    assert abs(run.spectrum() - cycled.spectrum()).max() < 3 * noise


def test_every_shot_advances_the_phases_and_a_lock_in_gives_the_signal(tmp_path):
    run = rydlab.acquire(ramsey([30, 100], repetitions=3), path := tmp_path / "run.h5", 1, progress=False)
    run = rydlab.resume(path, add_repetitions=20, progress=False)
    blocks = list(RunReader(path).new_blocks())
    assert len(blocks) == 23 and {block.shots for block in blocks} == {1}
    shots = np.concatenate([block.p_counts[block.rows == 1][0] for block in blocks])
    played = run.experiment.program.pulses([1]).phases_rad[0]
    assert np.allclose(np.exp(1j * (np.roll(played, -1, axis=0) - played)), np.exp(1j * np.radians([30, 100])))
    reference = np.exp(-1j * np.radians(30 - 100) * np.arange(len(shots)))
    assert run.signal((1, -1)).values[1] == pytest.approx(np.mean(shots * reference))


def test_it_runs_over_the_wire(tmp_path):
    experiment = ramsey([0, 120], repetitions=2, replicas=300)
    run = over_the_wire(experiment, tmp_path)
    exact = rydlab.simulate(experiment).signal()
    assert abs(exact).min() > 0.2 and abs(run.signal() - exact).max() < 0.05


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"scan.phase_cycle": {"deg_per_shot": [0, 1.2345, 7, 90]}}, "deg_per_shot.*back within 1,000 shots"),
        ({"scan.passes": 2}, "passes.*cannot stand beside phase modulation"),
        ({"scan.repetitions": 10**6}, "repetitions.*above the limit"),
    ],
)
def test_what_cannot_be_modulated_is_refused(changes, complaint):
    with pytest.raises(rydlab.InputError, match=complaint):
        rydlab.load_experiment("dimer", MODULATED | changes)


def test_a_rate_typed_to_three_decimals_finds_its_period():
    assert PhaseCycle.modulated([0, 51.429, -120], 1000).sets == 21


def test_flicker_has_the_same_power_in_every_octave():
    """So its Allan variance does not depend on the averaging time, and is 2 ln 2 times the power per unit of ln f."""
    expected = 2 * np.log(2) * 0.03**2 / np.log(3600 / 1e-5)
    for seconds in (1e-3, 0.1, 10):
        means = [Drift(0.18, 3600, seed).at(seconds * np.arange(200), seconds) for seed in range(8)]
        assert np.mean(np.diff(means) ** 2) / 2 == pytest.approx(expected, rel=0.15)


def test_modulation_rejects_flicker_that_cycling_lets_through(tmp_path):
    instruments = {role: {"type": kind} for role, kind in SIMULATED_TYPES.items()}
    instruments["traps"]["init"] = {"atom_number_drift": 0.18, "flicker_seed": 1}
    errors = {}
    for cycle in ("modulated", "cogwheel-45"):
        experiment = rydlab.load_experiment("dimer", MODULATED | {"scan.phase_cycle": cycle, "scan.repetitions": 40})
        experiment = experiment.with_changes({} if cycle == "modulated" else {"scan.passes": 2})
        run = rydlab.acquire(experiment, tmp_path / f"{cycle}.h5", 1, {"instruments": instruments}, progress=False)
        exact = rydlab.simulate(experiment)
        filling = run.mean_p.mean() / exact.mean_p.mean()
        errors[cycle] = float(np.sqrt((abs(run.signal() / filling - exact.signal()) ** 2).mean()))
    assert errors["modulated"] < errors["cogwheel-45"] / 2
