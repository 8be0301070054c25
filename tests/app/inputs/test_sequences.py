"""Sequences and sweeps: what they compile to, and what is refused."""

import pickle
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rydlab
from rydlab import InputError, Sequence
from rydlab.experiment import preset_names
from rydlab_drivers import LimitError, Playback

BASE = {
    "aggregate": {"positions_um": [[0, 0, 0], [10, 0, 0]], "c3_mhz_um3": 1619},
    "pulses": {"carrier_ghz": 49, "rabi_mhz": 12.5},
    "scan": {"repetitions": 10},
}


def experiment(steps, sweep=None, **changes):
    return rydlab.load_experiment(BASE | {"sequence": {"steps": steps}, "sweep": sweep}, changes)


def played(loaded, row=0, phase_set=0):
    table = loaded.program.pulses([row])
    return table.pulses(0, phase_set), float(table.read_us[0])


def test_waits_run_from_edge_to_edge_and_repeats_unfold():
    body = [{"wait_us": "t / 2"}, {"pulse_ns": 40, "phase_deg": 90}, {"wait_us": "t / 2"}]
    steps = [{"angle_deg": 90}, {"repeat": "n", "steps": body}, {"angle_deg": 90, "phase_deg": 30}]
    loaded = experiment(steps, {"n": [0, 1, 2], "t": {"start": 0, "step": 0.1, "count": 16}})
    assert [(axis.name, axis.unit) for axis in loaded.program.axes] == [("n", "1"), ("t", "us")]
    pulses, read_us = played(loaded, 2 * 16 + 3)
    assert [pulse.start_us for pulse in pulses] == [0, 0.17, 0.51, 0.7]
    assert np.degrees([pulse.phase_rad for pulse in pulses]) == pytest.approx([0, 90, 90, 30])
    assert read_us == 0.72
    assert loaded.program.step_names(35)[2:] == ["sequence.steps[1].steps[1]", "sequence.steps[2]"]
    assert [pulse.start_us for pulse in played(loaded, 3)[0]] == [0, 0.02]


def unfolded(steps, values):
    for step in steps:
        if "repeat" in step:
            yield from list(unfolded(step["steps"], values)) * int(values.get(step["repeat"], step["repeat"]))
        else:
            yield {key: values.get(value, value) for key, value in step.items()}


PLAIN = st.one_of(
    st.fixed_dictionaries({"wait_us": st.sampled_from([0, 0.03, "t"])}),
    st.fixed_dictionaries({"pulse_ns": st.sampled_from([0, 15, "d"]), "phase_deg": st.sampled_from([0, 45, "d"])}),
)
STEPS = st.recursive(
    st.lists(PLAIN, max_size=3),
    lambda inner: st.lists(
        PLAIN | st.fixed_dictionaries({"repeat": st.sampled_from([0, 2, "n"]), "steps": inner}), max_size=3
    ),
    max_leaves=4,
)


@given(STEPS)
def test_every_point_is_its_steps_played_one_by_one(steps):
    program = experiment(steps, {"n": [0, 1, 3], "t": [0, 0.2], "d": [0, 7]}).program
    table = program.pulses(np.arange(program.rows))
    for row in range(program.rows):
        now_us, expected = 0.0, []
        for step in unfolded(steps, program.grid.values(row)):
            if step.get("pulse_ns"):
                expected += [now_us, step["pulse_ns"] / 1000, np.radians(step["phase_deg"])]
            now_us += step.get("wait_us", 0) + step.get("pulse_ns", 0) / 1000
        found = [value for pulse in table.pulses(row) for value in (pulse.start_us, pulse.duration_us, pulse.phase_rad)]
        assert found == pytest.approx(expected)
        assert table.read_us[row] == pytest.approx(now_us) == program.durations_us[row]


@pytest.mark.parametrize(
    "shape", [{}, {"shape": "tanh", "rise_ns": 4}, {"shape": "gaussian"}, {"samples": [0, 1, 0.3, -0.1]}]
)
@pytest.mark.parametrize("angle_deg", [1, 90, 137.5, -180])
def test_an_angle_lasts_the_next_whole_nanosecond_and_keeps_its_area(shape, angle_deg):
    table = experiment([{"angle_deg": angle_deg} | shape], **{"pulses.rabi_mhz": 7}).program.pulses([0])
    (pulse,) = table.pulses(0)
    times_us = (np.arange(100_000) + 0.5) / 100_000 * pulse.duration_us
    assert 360 * table.field_mhz(0, 0, times_us).mean() * pulse.duration_us == pytest.approx(angle_deg, rel=1e-6)
    assert pulse.shape.duration_ns.is_integer()
    assert pulse.rabi_mhz <= 7
    if pulse.shape.duration_ns > 1:
        shorter = experiment([{"angle_deg": angle_deg, "pulse_ns": pulse.shape.duration_ns - 1} | shape])
        assert played(shorter)[0][0].rabi_mhz > 7


def test_placed_pulses_overlap_and_are_all_played_to_their_ends():
    loaded = experiment([{"pulse_ns": 100}, {"pulse_ns": 20, "at_us": 0.03, "offset_mhz": 5}])
    table = loaded.program.pulses([0])
    assert table.read_us[0] == 0.1
    assert table.peak_mhz == 25
    assert table.field_mhz(0, 0, [0.04]) == pytest.approx(12.5 * (1 + np.exp(-2j * np.pi * 5 * 0.04)))


def test_pulses_that_abut_do_not_add():
    for second_ns in (20, 30):
        assert experiment([{"pulse_ns": 20}, {"pulse_ns": second_ns}]).program.pulses([0]).peak_mhz == 12.5


@pytest.mark.parametrize("name", ["N", "E", "lambda", "pi", "sin", "τ", "e3", "__import__", "count"])
def test_any_identifier_is_a_fair_name(name):
    assert played(experiment([{"wait_us": f"2 * {name} + 1e-1"}], {name: [1, 2]}), 1)[1] == 4.1


def test_n_and_capital_n_are_two_variables():
    loaded = experiment([{"wait_us": "N - n"}], {"n": [1], "N": [5]}).with_changes({"sweep.N": [7]})
    assert played(loaded)[1] == 6


@pytest.mark.parametrize(
    ("written", "values"),
    [
        ({"start": 0, "step": 0.1, "count": 4}, [0, 0.1, 0.2, 0.3]),
        ({"start": 3, "stop": 1, "count": 3}, [3, 2, 1]),
        ({"centre": 0.5, "span": 0.2, "count": 3}, [0.4, 0.5, 0.6]),
        ({"centre": 2, "span": 1, "count": 1}, [2]),
        (4, [4]),
    ],
)
def test_ways_to_write_an_axis(written, values):
    assert experiment([{"wait_us": "t"}], {"t": written}).program.axes[0].values.tolist() == values


def test_units_of_variables():
    steps = [{"pulse_ns": "2 * a", "phase_deg": "360 * f * b"}, {"wait_us": "b / n + c / 1000 + d_ms"}]
    sweep = {"a": [1], "b": [1], "c": {"values": [1], "unit": "ns"}, "d_ms": [1], "f": [1], "n": [1]}
    axes = experiment([*steps, {"repeat": "n", "steps": []}], sweep).program.axes
    assert [axis.unit for axis in axes] == ["ns", "us", "ns", "ms", "1", "1"]


def test_slow_axes_give_each_row_its_conditions():
    sweep = {
        "aggregate.positions_um.1.0": [8, 12],
        "t": [0.1, 0.2, 0.3],
        "station.coils.current_a": [0, 0.5],
        "pulses.detuning_mhz": {"values": [1, 2], "zip": "station.coils.current_a"},
        "pulses.rabi_mhz": [4, 5],
    }
    program = experiment([{"pulse_ns": 10}, {"wait_us": "t"}], sweep).program
    assert (program.shape, program.settings) == ((2, 3, 2, 2), 4)
    seen = []
    for setting, rows in program.parts():
        conditions, table = program.conditions(setting), program.pulses(rows)
        assert (program.setting_of(rows) == setting).all()
        for at, row in enumerate(rows):
            values = program.grid.values(row)
            assert conditions.arrangement.aggregate_um[1, 0] == values["aggregate.positions_um.1.0"]
            assert conditions.station == {"coils.current_a": values["station.coils.current_a"]}
            assert conditions.frequency_ghz == 49 + values["pulses.detuning_mhz"] / 1000
            assert table.pulses(at)[0].rabi_mhz == values["pulses.rabi_mhz"]
        seen += rows.tolist()
    assert sorted(seen) == list(range(24))


def test_a_series_of_spectra_plays_what_each_alone_would():
    grid = {"scan.tau_us.count": 3, "scan.t_prime_us.count": 2}
    series = rydlab.load_experiment("dimer", grid | {"sweep.pulses.duration_ns": [40, 60]}).program
    assert series.dims == ("pulses.duration_ns", "waiting_us", "phase_set", "tau_us", "t_prime_us")
    alone = rydlab.load_experiment("dimer", grid | {"pulses.duration_ns": 60}).trains()
    trains = series.pulses(series.rows_of(1)).as_trains()
    assert trains.shape == alone.shape
    assert np.array_equal(trains.delays_us, alone.delays_us)
    assert series.durations_us[6:] == pytest.approx(alone.durations_us)


def test_a_swept_coupling_stays_symmetric():
    changes = {"aggregate.couplings_mhz": [[0, 1], [1, 0]]}
    program = experiment([], {"aggregate.couplings_mhz.0.1": [2, 3]}, **changes).program
    assert program.conditions(1).sample.medium.couplings_mhz == ((0, 3), (3, 0))


def test_a_dotted_axis_can_be_changed_by_its_key():
    for key in ("sweep.pulses.detuning_mhz.count", 'sweep."pulses.detuning_mhz".count'):
        assert rydlab.load_experiment("resonance", {key: 5}).program.shape == (5,)


def test_a_cycle_adds_to_the_written_pulses_or_to_the_played_ones():
    steps = [{"angle_deg": 90, "phase_deg": 10}, {"repeat": 2, "steps": [{"angle_deg": 180}]}]
    for phases, expected in (([20, 90], [30, 90, 90]), ([20, 90, 180], [30, 90, 180])):
        loaded = experiment(steps, **{"scan.phase_cycle": {"phases_deg": [[0] * len(phases), phases]}})
        assert np.degrees([pulse.phase_rad for pulse in played(loaded, 0, 1)[0]]) == pytest.approx(expected)


def test_signs_of_the_axes_follow_the_coherence():
    four, six = (rydlab.load_experiment(name).program for name in ("dimer", "six-pulse"))
    assert [four.sign(name, (-1, 1, 1, -1)) for name in ("tau_us", "t_prime_us")] == [-1, 1]
    assert [four.sign(name, (1, -1, 1, -1)) for name in ("tau_us", "t_prime_us")] == [1, 1]
    assert [six.winding(name, six.pathway) for name in ("t1", "t2")] == [-6.2, 3.1]


@pytest.mark.parametrize(
    ("steps", "sweep", "words"),
    [
        ([{"wait_us": "tt"}], {"t": [1]}, ["steps[0].wait_us", "'tt'", "did you mean 't'"]),
        ([{"angle_deg": 90}, {"wait_us": "1 - t"}], {"t": [0, 1, 2]}, ["steps[1].wait_us", "at t = 2", "negative"]),
        ([{"wait_us": "1 / t"}], {"t": [1, 0]}, ["steps[0].wait_us", "at t = 0", "finite"]),
        ([{"repeat": "n", "steps": []}], {"n": [1, 10**9]}, ["steps[0].repeat", "n = 1000000000", "10000"]),
        ([{"repeat": "n / 2", "steps": []}], {"n": [2, 3]}, ["at n = 3", "whole"]),
        ([{"repeat": 9000, "steps": [{"repeat": 9000, "steps": [{"angle_deg": 9}]}]}], {}, ["81,000,000 pulses"]),
        ([{"repeat": 9000, "steps": [{"wait_us": 9000}]}], {}, ["lasts", "limit"]),
        ([{"repeat": 2, "steps": [{"angle_deg": 9, "at_us": 1}]}], {}, ["steps[0].steps[0].at_us"]),
        ([{"wait_us": 1, "angle_deg": 90}], {}, ["angle_deg", "step of its own"]),
        ([{"phase_deg": 90}], {}, ["steps[0].pulse_ns", "angle_deg"]),
        ([{"angle_deg": 90, "pulse_ns": 9, "rabi_mhz": 9}], {}, ["two of the three"]),
        ([{"angle_deg": 90, "shape": "tanh"}], {}, ["rise_ns", "missing"]),
        ([{"wait_us": "__import__('os').getcwd()"}], {}, ["arithmetic"]),
        ([{"wait_us": "t.real"}], {"t": [1]}, ["arithmetic"]),
        ([{"wait_us": "open(1)"}], {}, ["no function"]),
        ([{"wait_us": "9**9**9**9"}], {}, ["finite"]),
        ([{"wait_us": "-" * 100 + "1"}], {}, ["deeper"]),
        ([{"wait_us": "1+" * 300 + "1"}], {}, ["characters"]),
        ([{"wait_us": "0,5"}], {}, ["decimal point"]),
        ([{"wait_us": "5 us"}], {}, ["without units"]),
        ([{"wait_us": [1, 2]}], {}, ["[sweep]"]),
        ([], {"t": {"start": 0, "step": 1}}, ["count"]),
        ([], {"t": [1, 1]}, ["twice"]),
        ([], {"a": [1, 2], "b": {"values": [1], "zip": "a"}}, ["'b'", "zipped"]),
        ([], {"pulses.detunig_mhz": [1]}, ["detuning_mhz"]),
        ([], {"scan.repetitions": [1]}, ["no physical number"]),
        ([], {"lasers.probe_rabi_mhz": [1]}, ["[lasers]"]),
        ([], {"aggregate.positions_um.1.0": [5, 0]}, ["positions_um.1.0 = 0", "same place"]),
        ([], {"aggregate.positions_um.7.0": [5]}, ["no entry '7'"]),
        ([], {"pulses.detuning_mhz": {"values": [1], "unit": "kHz"}}, ["is in MHz"]),
        ([], {name: {"step": 1, "count": 10**5} for name in "abc"}, ["1,000,000,000,000,000 points"]),
    ],
)
def test_mistakes_name_the_step_and_the_point(steps, sweep, words):
    with pytest.raises(InputError) as refused:
        experiment(steps, sweep)
    for word in words:
        assert word in str(refused.value)


def test_rounding_makes_no_negative_wait():
    assert played(experiment([{"wait_us": "0.3 - 3 * t"}], {"t": [0.1]}))[1] == 0


def test_a_stated_time_off_the_clock_is_named_but_a_derived_one_is_not():
    program = experiment([{"angle_deg": 33}, {"wait_us": "t / 2"}], {"t": [0.008, 0.003]}).program
    program.check_clock(0.5)
    with pytest.raises(LimitError, match=r"steps\[1\]\.wait_us = 0\.0015 µs at t = 0\.003") as refused:
        program.check_clock(0.4)
    assert refused.value.nearest == pytest.approx(0.0016)


def test_the_builder_makes_the_data_of_a_file():
    flip = Sequence().wait("t / 2").pulse(angle_deg=180, phase_deg=np.float64(90)).wait("t / 2")
    built = Sequence().pulse(angle_deg=90).repeat("n", flip).sweep("n", np.arange(3)).sweep("t", step=0.1, count=4)
    assert built.to_dict() == tomllib.loads("""
        [sequence]
        steps = [{ angle_deg = 90 }, { repeat = "n", steps = [
            { wait_us = "t / 2" }, { angle_deg = 180, phase_deg = 90 }, { wait_us = "t / 2" }] }]
        [sweep]
        n = [0, 1, 2]
        t = { step = 0.1, count = 4 }
    """)
    loaded = built.on("dimer", repetitions=7)
    assert (loaded.program.shape, loaded.atoms, loaded.scan.repetitions) == ((3, 4), 2, 7)


@pytest.mark.parametrize("name", preset_names())
def test_a_compiled_preset_survives_a_file_and_a_pickle(name):
    loaded = rydlab.load_experiment(name)
    for copy in (rydlab.load_experiment(tomllib.loads(loaded.to_toml())), pickle.loads(pickle.dumps(loaded))):
        assert (copy, hash(copy), copy.program.dims) == (loaded, hash(loaded), loaded.program.dims)


def test_a_driver_that_reads_trains_gets_them_where_they_can_say_it():
    def playback(steps):
        return Playback(experiment(steps, {"x": [0, 10, 20]}).program.pulses(range(3)), 1)

    ramsey = playback([{"pulse_ns": 20}, {"wait_us": "x"}, {"pulse_ns": 20}])
    assert ramsey.trains.delays_us.ravel().tolist() == [0.02, 10.02, 20.02]
    assert replace(ramsey, trains=replace(ramsey.trains, rabi_mhz=3)).pulses.peak_mhz == 3
    assert playback([{"pulse_ns": 20, "rabi_mhz": "x"}]).trains.rabi_mhz.ravel().tolist() == [0, 10, 20]
    with pytest.raises(LimitError, match="cannot play this sequence"):
        _ = playback([{"pulse_ns": "x"}]).trains
