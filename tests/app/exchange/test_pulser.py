import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

import rydlab
from rydlab.exchange import from_pulser, to_pulser
from tests.command_line import assert_refused, rydlab_command

pulser = pytest.importorskip("pulser", reason="needs the extra [pulser]")

SEQUENCES = {
    "echo": [{"angle_deg": 90}, {"wait_us": 0.1}, {"angle_deg": 180, "phase_deg": 70}, {"wait_us": 0.05}],
    "offsets": [{"pulse_ns": 30, "offset_mhz": 4}, {"wait_us": 0.07}, {"pulse_ns": 20, "offset_mhz": -3}] * 2,
    "chirp": [{"wait_us": 0.01}, {"pulse_ns": 150, "shape": "gaussian", "chirp_mhz": 30}, {"pulse_ns": 15}],
    "overlap": [{"pulse_ns": 60}, {"pulse_ns": 60, "at_us": 0.03, "phase_deg": 100}, {"pulse_ns": 10}],
    "signed table": [{"pulse_ns": 100, "samples": [0, 1, -0.5, 0], "phase_deg": 20}, {"pulse_ns": 20}],
}


def dimer(steps):
    return rydlab.load_experiment(
        {
            "aggregate": {"positions_um": [[0, 0, 0], [12, 0, 2]], "c3_mhz_um3": 1619},
            "pulses": {"carrier_ghz": 49, "rabi_mhz": 12.5, "detuning_mhz": 0.9},
            "sequence": {"steps": steps},
            "scan": {"repetitions": 100},
        }
    )


def exact_p(experiment, row=0):
    """The dimer's mean p count by a plain product of exponentials, in steps of a quarter ns."""
    program = experiment.program
    table, here = program.pulses([row]), program.experiment_at(int(program.setting_of(row)))
    apart = np.subtract(*here.aggregate.positions_um)
    distance = np.linalg.norm(apart)
    coupling = here.aggregate.c3_mhz_um3 * (1 - 3 * (apart @ here.aggregate.axis / distance) ** 2) / distance**3
    still, up = np.diag([0, coupling, 0] - here.pulses.detuning_mhz * np.arange(3)), np.diag([2**0.5] * 2, -1)
    state = np.array([1, 0, 0])
    for field in table.field_mhz(0, 0, np.arange(0.125e-3, table.read_us[0], 0.25e-3)):
        state = expm(-2j * np.pi * 0.25e-3 * (still + (field * up + np.conj(field) * up.T) / 2)) @ state
    return np.abs(state) ** 2 @ np.arange(3)


def pulsers_p(text):
    simulation = pytest.importorskip("pulser_simulation", reason="needs Pulser's solver")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        emulator = simulation.QutipEmulator.from_sequence(pulser.Sequence.from_abstract_repr(text))
        state = emulator.run(max_step=5e-4, atol=1e-9, rtol=1e-8).get_final_state().full().ravel()
    return np.abs(state) ** 2 @ [0, 1, 1, 2]


@pytest.mark.parametrize("name", SEQUENCES)
def test_pulsers_solver_and_the_round_trip_agree_with_the_experiment(name):
    # Pulser's solver rounds the first and the last edge unless there is silence beyond them.
    steps = [{**step, "at_us": 0.04} if "at_us" in step else step for step in SEQUENCES[name]]
    experiment = dimer([{"wait_us": 0.01}, *steps, {"wait_us": 0.01}])
    text, expected = to_pulser(experiment), exact_p(experiment)
    assert pulsers_p(text) == pytest.approx(expected, abs=3e-3)
    assert exact_p(from_pulser(text)) == pytest.approx(expected, abs=1e-3)


def test_square_pulses_come_back_as_they_were():
    steps = [{"pulse_ns": 20, "rabi_mhz": 12.5}, {"wait_us": 0.2}, {"pulse_ns": 40, "rabi_mhz": 8, "phase_deg": 30}]
    back = from_pulser(to_pulser(experiment := dimer(steps)))
    assert (back.sequence, back.pulses.detuning_mhz) == (experiment.sequence, 0.9)
    assert back.aggregate.positions_um == experiment.aggregate.positions_um
    assert back.aggregate.c3_mhz_um3 == pytest.approx(1619)


def pulser_sequence(channel="mw_global"):
    device = replace(pulser.MockDevice, rydberg_level=50)
    sequence = pulser.Sequence(pulser.Register({"a": (0, 0), "b": (15, 0)}), device)
    sequence.declare_channel("drive", channel)
    sequence.delay(10, "drive")
    sequence.add(pulser.Pulse.ConstantPulse(20, 70, 9, 0.5, post_phase_shift=0.7), "drive")
    sequence.delay(sequence.declare_variable("t", dtype=int), "drive")
    bent = pulser.InterpolatedWaveform(120, [-40, 30, 0, 20])
    sequence.add(pulser.Pulse(pulser.BlackmanWaveform(120, 2), bent, 1), "drive")
    sequence.add(pulser.Pulse.ConstantAmplitude(30, pulser.RampWaveform(50, -60, 20), 2), "drive")
    sequence.delay(10, "drive")
    return sequence


def test_a_sequence_written_in_pulser_gives_pulsers_result():
    sequence = pulser_sequence()
    for delay_ns in (0, 130):
        experiment = from_pulser(sequence.to_abstract_repr(), variables={"t": delay_ns})
        assert exact_p(experiment) == pytest.approx(pulsers_p(sequence.build(t=delay_ns).to_abstract_repr()), abs=3e-3)


def test_a_variable_becomes_the_axis_and_the_command_line_goes_both_ways(tmp_path, capsys):
    sequence = pulser.Sequence(pulser.Register({"a": (0, 0), "b": (40, 0)}), pulser.MockDevice)
    sequence.declare_channel("drive", "mw_global")
    sequence.add(flip := pulser.Pulse.ConstantPulse(20, 25 * np.pi, 6, 0), "drive")
    sequence.delay(sequence.declare_variable("t", dtype=int), "drive")
    sequence.add(flip, "drive")
    (tmp_path / "a.json").write_text(sequence.to_abstract_repr())
    command = ["import", tmp_path / "a.json", "--out", tmp_path / "a.toml"]
    assert_refused(rydlab_command(capsys, *command), "--variable t=")
    assert rydlab_command(capsys, *command, "--variable", "t=[0,30,300]").status == 0
    experiment = rydlab.load_experiment(tmp_path / "a.toml")
    assert [(axis.name, axis.unit, len(axis)) for axis in experiment.program.axes] == [("t", "ns", 3)]
    command = ["export", tmp_path / "a.toml", "--out", tmp_path / "b.json"]
    assert_refused(rydlab_command(capsys, *command), "--at t=30")
    assert rydlab_command(capsys, *command, "--at", "t=300").status == 0
    assert_refused(rydlab_command(capsys, *command, "--at", "t=300"), "never overwritten")
    expected = exact_p(from_pulser(sequence.build(t=300).to_abstract_repr()))
    assert exact_p(experiment, 2) == pytest.approx(expected, abs=1e-7)
    assert exact_p(from_pulser(tmp_path / "b.json")) == pytest.approx(expected, abs=1e-7)


def test_what_does_not_carry_over_is_named():
    with pytest.raises(rydlab.InputError, match=r"edge at 20\.5 ns"):
        to_pulser(dimer([{"pulse_ns": 20.5}]))
    with pytest.raises(rydlab.InputError, match="no sequence that Pulser reads"):
        from_pulser(json.dumps({"steps": []}))
    optical = pulser_sequence("rydberg_global").to_abstract_repr(t=10)
    with pytest.raises(rydlab.InputError, match="not in XY mode"):
        from_pulser(optical)
    assert from_pulser(optical, "dimer").environment == rydlab.load_experiment("dimer").environment
    with pytest.warns(rydlab.RydlabWarning) as caught:
        to_pulser("dimer", {"tau_us": 0.8, "t_prime_us": 0.8, "phase_set": 5})
    assert [word in str(warning.message) for warning, word in zip(caught, ("environment", "C6"), strict=True)] == [1, 1]


@pytest.mark.filterwarnings("ignore:Pulser adds")
def test_van_der_waals_shifts_are_not_dropped_in_silence():
    with pytest.warns(rydlab.RydlabWarning, match=r"no place for aggregate\.c6_pp_mhz_um6"):
        to_pulser(dimer(SEQUENCES["echo"]).with_changes({"aggregate.c6_pp_mhz_um6": 100}))
