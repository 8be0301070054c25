"""The microwave source and the lasers."""

import pytest

from rydlab_drivers import EitLight, LimitError
from rydlab_sequences import InputError

AOM = {"channel": 1, "max_vpp": 1.5, "amplitudes_vpp": [0.5, 1, 2], "rabi_mhz": [1, 4, 6], "shift": -2}


def with_options(bench, monkeypatch, options):
    execute = bench.lab.microwave.execute
    monkeypatch.setattr(bench.lab.microwave, "execute", lambda h, *rest: options if h == "*OPT?" else execute(h, *rest))


def test_the_power_limit_holds_for_the_file_and_for_later_changes(bench):
    with pytest.raises(LimitError, match="power_dbm = 11 is above max_power_dbm = 10"):
        bench.connect("microwave", power_dbm=11)
    with pytest.raises(InputError, match="power_dbm = 11"):
        bench.microwave.power_dbm(11)


def test_the_source_is_set_up_for_pulses_whatever_state_it_was_in(bench):
    bench.microwave.write("IQ:CRES 20;SOUR BAS;:POW 25;:FREQ:MODE SWE;:PULM:SOUR INT")
    bench.microwave.switch_on(49.0007)
    expected = {"frequency_hz": 49.0007e9, "power_dbm": 0, "crest_db": 0, "reference": "EXT", "level_loop": "OFFT"}
    assert {key: bench.lab.microwave.get(key, 1) for key in expected} == expected


@pytest.mark.parametrize(
    ("option", "ghz"), [("SMW-B140N", 40), ("SMW-B1031", 31), ("SMW-B106", 6), ("SMW-B1044", 44), ("SMW-B1056O", 56)]
)
def test_the_frequency_limit_follows_the_options_and_the_multiplier(bench, monkeypatch, option, ghz):
    with_options(bench, monkeypatch, f"SMW-B10,SMW-B13T,{option},SMW-B2020,SMW-K22")
    source = bench.connect("microwave", multiplier=2)
    source.check(2 * ghz)
    with pytest.raises(LimitError, match=f"×2 multiplier reaches .* to {2 * ghz} GHz"):
        source.check(2 * ghz + 0.1)


def test_a_source_without_a_pulse_modulator_needs_no_gate(bench, monkeypatch):
    with_options(bench, monkeypatch, "SMW-B1056")
    with pytest.raises(LimitError, match="pulse_gate: false"):
        bench.connect("microwave")
    bench.connect("microwave", pulse_gate=False).switch_on(49)
    assert bench.count().p.all()


def test_light_goes_through_the_calibration(bench):
    lasers = bench.connect("lasers", probe=AOM)
    bench.aom.ch1.amplitude_unit("DBM")
    bench.aom.ch1.function_type("SQU")
    lasers.switch_on(EitLight(probe_rabi_mhz=2.5, probe_detuning_mhz=6))
    assert bench.lab.aom.sine(1) == (77e6, 0.75)
    assert bench.lab.aom.sine(2)[1] == 0


@pytest.mark.parametrize(
    ("light", "nearest"), [(EitLight(5.5, 30), 5), (EitLight(1e-4, 30), 0.002), (EitLight(1, 30, -21), -20)]
)
def test_light_beyond_the_aom_is_refused_with_both_beams_off(bench, light, nearest):
    lasers = bench.connect("lasers", probe=AOM)
    with pytest.raises(LimitError, match="probe_") as caught:
        lasers.switch_on(light)
    assert caught.value.nearest == pytest.approx(nearest)
    assert lasers.is_off()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"probe": AOM | {"rabi_mhz": [1, 4, 3]}}, "probe: .*must both rise"),
        ({"probe": AOM | {"max_vp": 1}}, "probe.max_vp is unknown"),
        ({"probe": AOM | {"max_vpp": "1,5"}}, "probe.max_vpp = '1,5'"),
        ({"probe": AOM | {"channel": 2}}, "both on channel 2"),
        ({"drive": "aon"}, "'aon', listed before it"),
        ({"drive": "dlc"}, "not a two-channel"),
        ({"controllers": ["aom"]}, "no is_locked"),
    ],
)
def test_mistakes_in_the_lasers_entry_are_named(bench, changes, message):
    with pytest.raises(InputError, match=message):
        bench.connect("lasers", **changes)


def test_lock_and_emission_are_watched(bench):
    assert bench.lasers.is_locked() and not bench.dlc.problems()
    bench.lab.dlc.lose_lock(2)
    assert not bench.lasers.is_locked()
    assert bench.dlc.problems() == ["laser 2 is not locked: Relocking"]
    bench.lab.dlc.regain_lock(2)
    bench.lab.dlc.interlock_open = True
    assert not bench.lasers.is_locked()
    assert bench.dlc.problems()[:2] == ["the safety interlock is open", "laser 1 is not emitting"]


def test_a_level_limit_that_the_lab_set_lower_is_never_raised(bench):
    source = bench.lab.microwave
    source.operate("POW:LIM -3")
    with pytest.raises(LimitError, match="above the level limit set on the instrument, -3 dBm"):
        bench.microwave.switch_on(49)
    bench.microwave.power_dbm(-5)
    for _ in range(2):
        bench.microwave.switch_on(49)
        assert (source.get("limit_dbm", 1), source.get("power_dbm", 1)) == (-3, -5)
        bench.lab.reset("microwave")
