"""Any sequence and any sweep, through the real drivers and the emulators."""

import json
from contextlib import closing

import numpy as np
import pytest
from qcodes.instrument import Instrument

import rydlab
from rydlab_drivers import Awg5208, AwgLimits, Playback, conformance
from rydlab_sim.emulators.fitting import fitting_sample_rate_gsps
from tests.app.wire.labs import ROOT, acquire, emulated, over_the_wire, small_dimer
from tests.drivers.bench import Bench

SHOTS = 10**6
DIMER = {"positions_um": [[0, 0, 0], [12, 0, 0]], "c3_mhz_um3": 1619}
REFERENCES = ["echo-dimer", "rabi-dimer", "ramsey-chain4", "ramsey-dimer", "wahuha-dimer"]


def experiment_of(steps, sweep, aggregate=DIMER, **pulses):
    return rydlab.load_experiment(
        {
            "aggregate": aggregate,
            "pulses": {"carrier_ghz": 49, "rabi_mhz": 12.5, "shape": "square", "detuning_mhz": 0.9} | pulses,
            "sequence": {"steps": steps},
            "sweep": sweep,
            "scan": {"repetitions": SHOTS, "passes": 1},
        }
    )


def assert_within_shot_noise(run, exact=None):
    exact = exact or rydlab.simulate(run.experiment)
    sigma = np.sqrt((exact.variance_p.values + 1 / SHOTS) / run.shots.values)
    assert (np.abs(run.mean_p.values - exact.mean_p.values) <= 5 * sigma).all()
    assert np.ptp(exact.mean_p.values) > 20 * sigma.max()


@pytest.mark.parametrize("name", REFERENCES)
def test_pulsers_reference_sequences_hold(name, tmp_path):
    """Each pulse's numbers are a zipped axis, so that the run plays exactly what the file lists."""
    case = json.loads((ROOT / "tests" / "reference" / "sequences" / f"{name}.json").read_text(encoding="utf-8"))
    points = case["points"]
    steps, sweep = [], {"point": list(range(len(points)))}
    for slot in range(max(len(point["pulses"]) for point in points)):
        pulses = [point["pulses"][min(slot, len(point["pulses"]) - 1)] for point in points]
        columns = {
            "at_us": [pulse["start_us"] for pulse in pulses],
            "pulse_ns": [round(1000 * pulse["duration_us"], 6) for pulse in pulses],
            "phase_deg": [np.degrees(pulse["phase_rad"]) for pulse in pulses],
            "rabi_mhz": [
                p["rabi_mhz"] * (slot < len(point["pulses"])) for p, point in zip(pulses, points, strict=True)
            ],
        }
        steps.append({key: f"{key}_{slot}" for key in columns})
        sweep |= {f"{key}_{slot}": {"values": values, "zip": "point"} for key, values in columns.items()}
    aggregate = {key: case[key] for key in ("positions_um", "axis", "c3_mhz_um3")}
    experiment = experiment_of(steps, sweep, aggregate, detuning_mhz=points[0]["pulses"][0]["detuning_mhz"])
    run = over_the_wire(experiment, tmp_path)
    for point, measured in zip(points, run.mean_p.values.ravel(), strict=True):
        numbers, chances = [pattern.count("1") for pattern in point["bitstring_p"]], list(point["bitstring_p"].values())
        mean = np.dot(numbers, chances)
        variance = np.dot((numbers - mean) ** 2, chances)
        assert measured == pytest.approx(mean, abs=5 * np.sqrt((variance + 1 / SHOTS) / SHOTS))


HALF = {"angle_deg": 90}
SEQUENCES = {
    "shapes": (
        [
            {"pulse_ns": "length", "shape": "gaussian"},
            {"pulse_ns": 50, "shape": "tanh", "rise_ns": 5, "phase_deg": 70},
            {"pulse_ns": 45, "shape": "table", "samples": [0, 1, -0.6, 0.3]},
        ],
        {"length": [30, 61, 150]},
    ),
    "chirps and offsets": (
        [{"wait_us": 0.013}, {"pulse_ns": 200, "rabi_mhz": 4, "chirp_mhz": 30, "offset_mhz": "f"}, HALF],
        {"f": [-12, 0, 7.3]},
    ),
    "overlaps": ([HALF, {"pulse_ns": 70, "at_us": "t", "offset_mhz": 5, "phase_deg": 40}], {"t": [0, 0.007, 0.3]}),
    "no pulse at first": ([{"repeat": "n", "steps": [{"angle_deg": 50}, {"wait_us": 0.1}]}], {"n": [0, 1, 3]}),
    "many pulses": (
        [HALF, {"repeat": "n", "steps": [{"wait_us": "t"}, {"angle_deg": 170, "phase_deg": 90}]}, HALF],
        {"n": [7, 60], "t": [0.03, 25]},
    ),
    "edges between samples": ([{"angle_deg": 93}, {"wait_us": "t"}, HALF], {"t": [0.0004, 0.3]}),
    "the source, with an offset that undoes it": (
        [{"pulse_ns": 100, "rabi_mhz": 3, "offset_mhz": 120}],
        {"pulses.detuning_mhz": [-124, -120, -118]},
    ),
}


@pytest.mark.filterwarnings("ignore:Lifetime")
@pytest.mark.parametrize("name", SEQUENCES)
def test_any_sequence_reaches_the_atoms(name, tmp_path):
    assert_within_shot_noise(over_the_wire(experiment_of(*SEQUENCES[name]), tmp_path))


def test_a_pulse_may_push_the_next_off_the_clock(tmp_path):
    experiment = experiment_of(*SEQUENCES["edges between samples"])
    assert fitting_sample_rate_gsps(experiment.program.pulses([0, 1])) == 5
    with emulated(experiment) as lab:
        assert_within_shot_noise(acquire(experiment, tmp_path, lab.station(sample_rate_gsps=2.5)))


@pytest.mark.filterwarnings("ignore:The longest pulse train")
def test_waits_at_both_ends_count_towards_one_atoms_decay(tmp_path):
    steps = [{"wait_us": "before"}, {"angle_deg": 180}, {"wait_us": "after"}]
    one_atom = {"positions_um": [[0, 0, 0]], "lifetime_us": 40}
    run = over_the_wire(
        experiment_of(steps, {"before": [0, 3, 30], "after": [0, 50]}, one_atom, detuning_mhz=0), tmp_path
    )
    np.testing.assert_allclose(run.mean_p, np.exp(-(np.add.outer([0, 3, 30], [0, 50]) + 0.04) / 40), atol=0.0025)


@pytest.mark.filterwarnings("ignore:The effective model")
def test_sweeps_of_the_light_and_the_traps_reach_the_atoms(tmp_path):
    sweep = {
        "lasers.probe_rabi_mhz": [0, 4],
        "lasers.probe_detuning_mhz": [-150, 0],
        "aggregate.positions_um.1.0": [9, 10],
    }
    experiment = small_dimer(tau_us=[0.8], t_prime_us=[1.6], repetitions=SHOTS, passes=1).with_changes({"sweep": sweep})
    assert_within_shot_noise(over_the_wire(experiment, tmp_path))


def test_an_eit_spectrum_is_read_from_the_photodiode(tmp_path):
    experiment = rydlab.load_experiment("eit", {"sweep": {"lasers.probe_detuning_mhz": [-90, -6, 0, 2.5]}})
    name = "lasers.probe_transmission"
    simulated = rydlab.acquire(experiment, tmp_path / "dry.h5", 1, progress=False).reading(name)
    np.testing.assert_allclose(over_the_wire(experiment, tmp_path).reading(name), simulated, atol=1e-6)
    assert np.ptp(simulated.values) > 0.5


def test_a_block_too_large_for_the_memory_is_refused_with_a_way_out(tmp_path):
    steps = [{"repeat": 400, "steps": [HALF, {"wait_us": "t"}]}]
    pulses = experiment_of(steps, {"t": {"start": 10, "step": 0.001, "count": 300}}).program.pulses(range(300))
    with Bench() as bench:
        with pytest.raises(rydlab.InputError, match="Set max_points") as refused:
            bench.awg.check(bench.playback(pulses))
        bench.awg.close()
        bench.connect("awg", max_points=refused.value.nearest).check(bench.playback(pulses))


class ReleasedAwg(Instrument):
    """Written against the first release's roles: it knows `playback.trains`, two limits, and no `read_back`."""

    limits = AwgLimits(1000, 2**20)
    emulated = True

    def __init__(self, name: str, address: str, *, full_scale_rabi_mhz: float) -> None:
        super().__init__(name)
        self._awg = Awg5208(f"{name}_inner", address, full_scale_rabi_mhz=full_scale_rabi_mhz, visalib="@py")
        for method in ("start", "is_done", "switch_off", "is_off", "get_idn"):
            setattr(self, method, getattr(self._awg, method))
        self.IDN.snapshot_exclude = True

    def check(self, playback):
        self._awg.check(self._rebuilt(playback))

    def load(self, playback):
        self._awg.load(self._rebuilt(playback))

    def close(self):
        if awg := getattr(self, "_awg", None):
            awg.close()
        super().close()

    def _rebuilt(self, old):
        return Playback(old.trains, old.shots, old.timing, old.extra_triggers, old.gap_us, old.multiplier)


def test_a_driver_for_the_released_roles_takes_four_pulses_and_names_what_it_cannot_play(tmp_path):
    experiment = small_dimer(repetitions=SHOTS, passes=1)
    with emulated(experiment) as lab:
        station = lab.station()
        awg = station["instruments"]["awg"]
        awg |= {"type": f"{__name__}.ReleasedAwg", "init": {"full_scale_rabi_mhz": awg["init"]["full_scale_rabi_mhz"]}}
        with pytest.raises(rydlab.InputError, match=r"cannot play this sequence.*Playback\.pulses"):
            acquire(unequal_pulses(experiment), tmp_path, station)
        assert not (tmp_path / "run.h5").exists() and not lab.microwave._values
        assert_within_shot_noise(acquire(experiment, tmp_path, station))


def unequal_pulses(experiment):
    steps = [{"pulse_ns": 20}, {"wait_us": "t"}, {"pulse_ns": 40}]
    return experiment.with_changes({"sequence": {"steps": steps}, "sweep": {"t": [0, 1]}, "scan": {"repetitions": 10}})


class TestReleasedAwg(conformance.AwgConformance):
    @pytest.fixture
    def awg(self):
        with (
            Bench() as bench,
            closing(ReleasedAwg("awg", bench.entries["awg"]["address"], full_scale_rabi_mhz=99)) as awg,
        ):
            awg.limits = awg._awg.limits
            yield awg
