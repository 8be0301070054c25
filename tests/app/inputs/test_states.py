"""States by name. The numbers are held against published ones, closed forms and ARC's own pair calculation."""

import json
import sys
import tomllib
import warnings

import numpy as np
import pytest

import rydlab
from rydlab import InputError
from rydlab.experiment import atomic
from tests.command_line import assert_refused, rydlab_command

S43, P43 = "43S1/2,1/2", "43P3/2,1/2"


@pytest.fixture(scope="module")
def arc():
    import matplotlib

    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pytest.importorskip("arc", reason="needs the extra [atomic]")


def named(s=S43, p=P43, changes=None, **states):
    tables = {
        "states": {"species": "Rb87", "s": s, "p": p} | states,
        "aggregate": {"positions_um": [[0, 0, 0], [7.6, 0, 0]]},
        "pulses": {"rabi_mhz": 5},
        "sequence": {"steps": [{"angle_deg": 90}]},
        "scan": {"repetitions": 10},
    }
    return rydlab.load_experiment(tables, changes)


def without_arc(monkeypatch):
    atomic.pair_numbers.cache_clear()
    monkeypatch.setitem(sys.modules, "arc", None)


@pytest.mark.parametrize(
    ("p", "carrier_ghz", "c3"), [(P43, 49.8957, 720.1), ("43P1/2,1/2", 48.5730, 371.5), ("43P3/2,3/2", 49.8957, -540.1)]
)
def test_rubidium(arc, capsys, p, carrier_ghz, c3):
    found = json.loads(rydlab_command(capsys, "states", "87Rb", S43, p, "--json").out)
    assert found["carrier_ghz"] == pytest.approx(carrier_ghz, abs=1e-4)
    assert found["c3_mhz_um3"] == pytest.approx(c3, abs=0.1)
    assert found["lifetime_s_us"] == pytest.approx(41.9, abs=0.1)


@pytest.mark.parametrize("angle_deg", [90, 35])
def test_c6_is_arcs_with_the_other_sign(arc, angle_deg):
    angle = np.radians(angle_deg)
    aggregate = named(changes={"aggregate.axis": [np.cos(angle), 0, np.sin(angle)]}).aggregate
    for level, c6 in (((43, 0, 0.5), aggregate.c6_ss_mhz_um6), ((43, 1, 1.5), aggregate.c6_pp_mhz_um6)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pair = arc.PairStateInteractions(arc.Rubidium87(), *level, *level, 0.5, 0.5)
            assert c6 == pytest.approx(-1000 * pair.getC6perturbatively(angle, 0, 5, 1e13), rel=1e-4)


def test_the_field_shifts_the_carrier_and_parts_the_sublevels(arc):
    bare, shifted = named(), named(field_gauss=30)
    shift_mhz = 1000 * (shifted.pulses.carrier_ghz - bare.pulses.carrier_ghz)
    assert shift_mhz == pytest.approx(1.39962 * 30 * (4 / 3 - 2) / 2, rel=3e-3)
    assert shifted.states.resolved.sublevel_gap_mhz == pytest.approx(1.39962 * 30 * 4 / 3, rel=1e-3)
    assert "pulses reach" in bare.states.sublevel_concern(drive_mhz=10, coupling_mhz=1.6)
    assert "couplings reach" in shifted.states.sublevel_concern(drive_mhz=10, coupling_mhz=20)
    assert shifted.states.sublevel_concern(drive_mhz=20, coupling_mhz=1.6) is None


def test_the_rubidium_preset_has_the_numbers_of_its_states(arc):
    preset, looked_up = rydlab.load_experiment("dimer-rb87"), named(field_gauss=30)
    assert preset.pulses.carrier_ghz == pytest.approx(looked_up.pulses.carrier_ghz, abs=1e-5)
    for key, value in looked_up.aggregate:
        assert np.allclose(getattr(preset.aggregate, key) or 0, value or 0, rtol=1e-3), key


def test_p_below_s_keeps_the_carrier_positive(arc):
    loaded = named(P43, S43, {"pulses.detuning_mhz": 2})
    assert loaded.pulses.p_below_s
    assert loaded.frequency_ghz == pytest.approx(49.8957 - 0.002, abs=1e-4)


def test_own_numbers_win_and_the_others_follow_the_states(arc):
    measured = named(changes={"aggregate.c3_mhz_um3": 700, "aggregate.lifetime_us": 30})
    changed = measured.with_changes({"states.p": "43P1/2,1/2"})
    assert (changed.aggregate.c3_mhz_um3, changed.aggregate.lifetime_s_us) == (700, None)
    assert changed.pulses.carrier_ghz == pytest.approx(48.573, abs=1e-3)
    assert named().with_changes({"aggregate.lifetime_us": 30}).aggregate.lifetime_p_us is None


def test_a_saved_experiment_needs_no_arc(arc, monkeypatch):
    loaded = named(field_gauss=30)
    without_arc(monkeypatch)
    assert rydlab.load_experiment(tomllib.loads(loaded.to_toml())) == loaded
    assert loaded.with_changes({"scan.repetitions": 99, "aggregate.c3_mhz_um3": 700}).aggregate.c3_mhz_um3 == 700


def test_a_missing_arc_is_named(monkeypatch, capsys):
    without_arc(monkeypatch)
    assert_refused(rydlab_command(capsys, "states", "Rb87", S43, P43), "[atomic]")
    with pytest.raises(InputError, match=r"\[atomic\]"):
        named()


@pytest.mark.parametrize(
    ("states", "words"),
    [
        ({"p": "44S1/2,1/2"}, "Δl = ±1"),
        ({"s": "43P1/2,1/2", "p": "42D5/2,1/2"}, "Δj = 0, ±1"),
        ({"p": "43P3/2,-3/2"}, "Δm = 0, ±1"),
        ({"p": "43P5/2,1/2"}, "j must be"),
        ({"p": "43P1/2,3/2"}, "m must be"),
        ({"p": "43P"}, "as in 43P3/2"),
        ({"species": "Rb"}, "Rb8"),
    ],
)
def test_impossible_states_are_refused_with_the_rule(monkeypatch, states, words):
    without_arc(monkeypatch)
    with pytest.raises(InputError, match=words):
        named(**states)
