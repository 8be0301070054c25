"""`plan`, `run` and `simulate` share one list of concerns."""

import warnings

import pytest

import rydlab
from rydlab.experiment.loading import preset_names
from rydlab.planner import predict
from rydlab.simulation.concerns import ScanWarning, check_run, concerns
from tests.experiments import small

QUIET = {"scan__repetitions": 10**7, "scan__passes": 1}


def warned(work, *arguments, **keys):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        work(*arguments, **keys)
    return [str(warning.message) for warning in caught if issubclass(warning.category, rydlab.RydlabWarning)]


@pytest.mark.parametrize("name", preset_names())
def test_only_the_preset_that_is_meant_to_be_planned_warns(name):
    found = warned(check_run, rydlab.load_experiment(name), simulated=True)
    assert [str(warning).partition(":")[0] for warning in found] == ["Noise"] * (name == "dimer-array")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"scan__tau_us__step": 0.4}, "Aliasing"),
        ({"scan__tau_us__count": 5, "scan__t_prime_us__count": 5}, "Resolution"),
        ({"pulses__shape": "square", "pulses__duration_ns": 300, "pulses__rabi_mhz": 0.1}, "Pulse bandwidth"),
        ({"scan__waiting_us": [30]}, "Lifetime"),
        ({"pulses__rabi_mhz": 60}, "Distortion"),
        ({"pulses__rabi_mhz": 2}, "Noise"),
        ({"pulses__carrier_ghz": 9000}, "Units"),
    ],
)
def test_run_and_simulate_warn_in_the_plans_words(tmp_path, changes, words):
    experiment = small(24, **QUIET | changes)
    (planned,) = [warning for warning in predict(experiment).warnings if warning.startswith(words)]
    assert planned in warned(rydlab.acquire, experiment, tmp_path / "run.h5", progress=False)
    assert (planned in warned(rydlab.simulate, experiment)) == (words != "Noise")


def test_a_warning_comes_before_the_run_file_and_points_at_the_caller(tmp_path):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(ScanWarning, match="Resolution"):
            rydlab.acquire(small(5), tmp_path / "run.h5")
    assert not (tmp_path / "run.h5").exists()
    with pytest.warns(ScanWarning) as caught:
        rydlab.simulate(small(5))
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("dimer", {"aggregate.positions_um": [[0, 0], [10_000, 0]]}, "meant in nm"),
        ("dimer", {"aggregate.positions_um": [[0, 0], [0.01, 0]]}, "meant in mm"),
        ("echo", {"environment.positions_um": [[0, 1500]]}, "meant in nm"),
        ("dimer", {"pulses.carrier_ghz": 9500}, "meant in MHz"),
        ("dimer", {"pulses.rabi_mhz": 8000}, "meant in kHz"),
        ("dimer", {"pulses.rabi_mhz": 0.016}, "Is rabi_mhz in MHz"),
        ("dimer", {"pulses.duration_ns": 0.05, "pulses.rise_ns": 0.01}, "meant in µs"),
        ("dimer", {"pulses.detuning_mhz": 1500}, "meant in kHz"),
        ("dimer", {"scan.tau_us.step": 80}, "meant in ns"),
        ("dimer", {"scan.tau_us": [0, 8e-8, 16e-8]}, "meant in ms or s"),
        ("dimer", {"aggregate.c3_mhz_um3": 1.619}, "meant in GHz"),
        ("dimer", {"aggregate.lifetime_us": 44_000}, "meant in ns"),
        ("dimer", {"lasers.probe_rabi_mhz": 1800}, "meant in kHz"),
        ("dimer-jitter", {"jitter.sigma_um": 100}, "meant in nm"),
        ("ramsey", {"sweep.t.step": 20}, "meant in ns"),
        ("ramsey", {"sweep.t.step": 2e-8}, "meant in ms or s"),
        ("ramsey", {"sequence.steps.2.phase_deg": 1.5708}, "meant in radians"),
        ("rabi", {"sweep.t.step": 0.01}, "meant in µs"),
        ("ramsey", {"sweep.t.step": 0.4}, "Aliasing: t covers ±1.25 MHz, so the line at -2 MHz"),
        ("rabi", {"sweep.t.step": 150}, "Aliasing: t covers ±3.33 MHz, so the line at 5 MHz"),
        ("six-pulse", {"sweep.t2.step": 0.4}, "Aliasing: t2"),
        ("ramsey", {"sweep.x": [1, 2]}, "no step uses x"),
        ("ramsey", {"sweep": {"t": [0, 0.1], "pulses.carrier_ghz": [49, 49.001]}}, "sweep pulses.detuning_mhz"),
        ("dimer", {"sweep": {"pulses.detuning_mhz": [0, -7, 1]}}, "(At pulses.detuning_mhz = -7.)"),
    ],
)
def test_slips_and_doubts_are_named(name, changes, words):
    assert any(words in concern for concern in concerns(rydlab.load_experiment(name, changes), simulated=False))


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("echo", {"pulses.detuning_mhz": 8}),
        ("resonance", {"sweep": {"pulses.detuning_mhz": [-2000, 0, 2000]}}),
        ("ramsey", {"pulses.detuning_mhz": 40, "sequence.steps.0.offset_mhz": -39, "sequence.steps.2.offset_mhz": -39}),
    ],
)
def test_sound_sequences_raise_no_concern(name, changes):
    assert concerns(rydlab.load_experiment(name, changes), simulated=True) == []


def test_a_refusal_names_the_slip_behind_it():
    with pytest.raises(rydlab.InputError, match=r"time steps.*meant in mm"):
        rydlab.simulate(small(aggregate__positions_um=[[0, 0], [0.01, 0]]))


def test_long_work_is_announced_and_endless_work_refused():
    chain = [[10 * n, 0] for n in range(6)]
    slow = small(4, aggregate__positions_um=chain, scan__waiting_us=10_000)
    assert any(warning.startswith("Time:") for warning in warned(check_run, slow, simulated=True))
    assert not any(warning.startswith("Time:") for warning in warned(check_run, slow, simulated=False))
    with pytest.raises(rydlab.InputError, match="time steps"):
        rydlab.simulate(slow.with_changes({"pulses.detuning_mhz": 500}))
