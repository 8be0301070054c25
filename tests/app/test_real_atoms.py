"""Real atoms from the experiment file to the counts: Pulser, the lab's frame, dry runs, the emulators and fits."""

import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rydlab
from rydlab import InputError
from rydlab.fitting import fit
from rydlab.simulation.concerns import concerns
from tests.app.wire.labs import over_the_wire
from tests.experiments import reduced_chi_squared, small, station_file

RAMSEY = [{"pulse_ns": 20}, {"wait_us": "t"}, {"pulse_ns": 20, "phase_deg": 70}]
REAL = {
    "aggregate.c6_ss_mhz_um6": 2e5,
    "aggregate.lifetime_s_us": 8,
    "aggregate.lifetime_p_us": 12,
    "loading": {"aggregate": 0.9, "environment": 0.8, "rydberg": 0.9},
    "noise": {"detuning_mhz": 0.1},
}


def pair(changes=None, steps=RAMSEY):
    tables = {
        "aggregate": {"positions_um": [[0, 0, 0], [10, 0, 0]], "c3_mhz_um3": 1619},
        "pulses": {"carrier_ghz": 49, "rabi_mhz": 12.5, "detuning_mhz": 0.9},
        "sequence": {"steps": steps},
        "sweep": {"t": [0.1, 0.25, 0.4, 0.6, 0.9, 1.2]},
        "scan": {"repetitions": 20_000, "passes": 1},
    }
    return rydlab.load_experiment(tables, changes)


def assert_follows(run, experiment, unlike):
    """The counts are those of `experiment`, and clearly not those of `unlike`."""
    (near, spread), (far, _) = (reduced_chi_squared(run, rydlab.simulate(each)) for each in (experiment, unlike))
    assert near < 1 + 4 * spread < far / 3


def test_the_s_s_shift_is_pulsers():
    simulation = pytest.importorskip("pulser_simulation", reason="needs Pulser's solver")
    import pulser

    sites_um = [[0, 0], [13, 0], [5, 12]]
    sequence = pulser.Sequence(pulser.Register.from_coordinates(sites_um, prefix="q"), device := pulser.MockDevice)
    sequence.declare_channel("mw", "mw_global")
    for length_ns, rabi_mhz in ((20, 0), (40, 5), (500, 0), (40, 5), (20, 0)):
        sequence.add(pulser.Pulse.ConstantPulse(length_ns, 2 * np.pi * rabi_mhz, 2 * np.pi * 0.9, 0), "mw")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solved = simulation.QutipEmulator.from_sequence(sequence).run(max_step=5e-4, atol=1e-9, rtol=1e-8)
        expected = np.abs(solved.get_final_state().full().ravel()) ** 2
    steps = [{"pulse_ns": 40}, {"wait_us": 0.5}, {"pulse_ns": 40}, {"wait_us": 0.02}]
    atoms = {"positions_um": sites_um, "c3_mhz_um3": device.interaction_coeff_xy / (2 * np.pi)}
    plain = pair({"aggregate": atoms, "sweep": None, "pulses.rabi_mhz": 5}, steps)
    shifted = plain.with_changes({"aggregate.c6_ss_mhz_um6": device.interaction_coeff / (2 * np.pi)})
    assert rydlab.simulate(shifted).pattern_p.values == pytest.approx(expected, abs=1e-3)
    assert np.abs(rydlab.simulate(plain).pattern_p.values - expected).max() > 0.02


def test_p_below_s_against_the_lab_frame(tmp_path):
    """A transition of 1 GHz, without the rotating-wave approximation, driven by what the instruments are told."""
    steps = [{"pulse_ns": 30, "offset_mhz": 6}, {"wait_us": "t"}, {"pulse_ns": 30, "phase_deg": 70, "chirp_mhz": 20}]
    changes = {"pulses.carrier_ghz": 1, "pulses.p_below_s": True, "pulses.detuning_mhz": 4, "pulses.rabi_mhz": 6}
    experiment = pair(changes | {"aggregate.c3_mhz_um3": 4000, "sweep.t": [0.02]}, steps)
    with rydlab.embed(experiment, tmp_path / "told.h5", progress=False) as run:
        block = run.next_block()
        source_mhz, told = 1000 * block.frequency_ghz, block.pulses
    energies_mhz = np.array([0, -1000 + 4, -2000])
    dipole = np.sqrt(2) * (np.eye(3, k=1) + np.eye(3, k=-1))

    def slope(time_us, state):
        field_mhz = (told.field_mhz(0, 0, [time_us])[0] * np.exp(-2j * np.pi * source_mhz * time_us)).real
        turned = np.exp(2j * np.pi * energies_mhz * time_us)
        return -2j * np.pi * field_mhz * turned * (dipole @ (state / turned))

    state = solve_ivp(slope, (0, 0.08), [1 + 0j, 0, 0], max_step=2e-4, rtol=1e-5).y[:, -1]
    assert source_mhz == pytest.approx(996)
    assert rydlab.simulate(experiment).number_p.values[0] == pytest.approx(np.abs(state) ** 2, abs=5e-3)


@pytest.mark.parametrize("lab", ["simulated", "emulated"])
def test_labs_show_real_atoms_whose_p_lies_below(tmp_path, lab):
    experiment = pair(REAL | {"pulses.p_below_s": True})
    if lab == "emulated":
        run = over_the_wire(experiment, tmp_path)
    else:
        run = rydlab.acquire(experiment, tmp_path / "run.h5", 1, progress=False)
    assert_follows(run, experiment, unlike=pair())


def test_tracking_follows_a_source_that_drifts_when_p_lies_below(tmp_path):
    reference = {"every_s": 1, "repetitions": 20_000, "track": True}
    experiment = pair({"pulses.p_below_s": True, "reference": reference, "scan.passes": 10, "scan.repetitions": 50_000})
    station = station_file(tmp_path, microwave={"frequency_drift_mhz_per_hour": 15})
    taken = rydlab.acquire(experiment, tmp_path / "run.h5", 1, station, progress=False).reference
    # The source rises, which lowers the detuning, so the offset must raise it as fast.
    assert np.polyfit(taken.lab_time_s[2:], taken.offset_mhz[2:], 1)[0] == pytest.approx(15 / 3600, rel=0.2)


def test_a_dry_run_has_flying_atoms(tmp_path):
    still = pair({"aggregate.positions_um.1.0": 5, "aggregate.c3_mhz_um3": 200})
    flying = still.with_changes({"motion": {"temperature_uk": 500, "trap_khz": 300}})
    assert_follows(rydlab.acquire(flying, tmp_path / "run.h5", 1, progress=False), flying, unlike=still)


def test_a_fit_finds_the_loading_and_the_noise(tmp_path):
    truth = {"loading.rydberg": 0.85, "noise.detuning_mhz": 0.12}
    run = rydlab.acquire(pair(truth), tmp_path / "run.h5", 1, progress=False)
    found = fit(run, {"loading.rydberg": 1.0, "noise.detuning_mhz": 0.05})
    for key, value in truth.items():
        assert abs(found.parameters[key].value - value) < 4 * found.parameters[key].stderr < 0.02


def test_the_new_keys_can_be_swept():
    swept = rydlab.simulate(pair({"loading": {}, "sweep": {"loading.aggregate": [0, 0.5, 1], "t": [0.3]}}))
    alone = rydlab.simulate(pair({"aggregate.positions_um": [[0, 0]], "sweep.t": [0.3]})).mean_p.item()
    none, half, full = swept.mean_p.values.ravel()
    assert (none, half) == pytest.approx((0, full / 4 + alone / 2))


def test_the_vibronic_preset_has_side_peaks_one_quantum_apart():
    # Steps this long fold the lines, but keep the diagonal peak and the cross peak apart.
    delays = {"start": 0, "step": 0.336, "count": 32}
    changes = {"scan.tau_us": delays, "scan.t_prime_us": delays}
    with pytest.warns(rydlab.RydlabWarning, match="Aliasing"):
        peaks = rydlab.simulate(rydlab.load_experiment("dimer-vibronic", changes)).peaks(above=0.3)
    places_mhz = np.array([(peak.f_tau_mhz, peak.f_t_prime_mhz) for peak in peaks])
    for side_mhz in ((0.21, 0), (0.42, 0), (0, 0.21), (0, -0.21)):
        assert np.linalg.norm(places_mhz - places_mhz[0] - side_mhz, axis=1).min() < 0.04


def test_near_sublevels_and_coarse_noise_are_concerns():
    resolved = {
        "nearest_sublevel": "43P3/2,3/2",
        "filled": {},
        "question": "Rb87 43S1/2,1/2 43P3/2,1/2 3 G 300 K 90 deg",
    }
    states = {"species": "Rb87", "s": "43S1/2,1/2", "p": "43P3/2,1/2", "field_gauss": 3}

    def doubts(gap_mhz, **changes):
        named = {"states": states | {"resolved": resolved | {"sublevel_gap_mhz": gap_mhz}}, "pulses.p_below_s": False}
        return " ".join(concerns(rydlab.load_experiment("dimer-rb87", named | changes), simulated=True))

    assert "43P3/2,3/2 lies 5.6 MHz" in doubts(5.6)
    assert "Averaging" in doubts(56, noise={"detuning_mhz": 2})
    assert doubts(56, noise={"detuning_mhz": 0.2}) == ""


def test_theory_says_what_it_leaves_out():
    with pytest.warns(rydlab.RydlabWarning, match=r"lifetime_s_us and aggregate.lifetime_p_us and \[loading\]"):
        rydlab.theory.perturbative(small().with_changes(REAL))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"loading.aggregate": 95}, "loading.aggregate"),
        ({"noise.detuning_mhz": -1}, "noise.detuning_mhz"),
        ({"motion.temperature_uk": 10}, "trap_khz"),
        ({"motion": {"temperature_uk": 1, "trap_khz": [100, 20]}}, "three for x, y and z"),
        ({"motion": {"temperature_uk": 1, "trap_khz": 9, "levels": 8}}, "needs quantum"),
        ({"motion": {"temperature_uk": 1, "trap_khz": 9, "quantum": True}, "aggregate.positions_um": [[0, 0]]}, "two"),
    ],
)
def test_impossible_shots_are_refused(changes, words):
    with pytest.raises(InputError, match=words):
        pair(changes)
