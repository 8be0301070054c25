import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rydlab
from rydlab import theory
from tests.app.theory.presets import PAPER_PRESETS
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import small
from tests.sim.core.test_eigenstates import TRIMER_TABLE

PAPERS_DRIVE = ("--set", "pulses.rabi_mhz=4")


def listed(capsys, *arguments):
    outcome = rydlab_command(capsys, "levels", *arguments, "--json")
    assert outcome.status == 0, outcome
    return json.loads(outcome.out)


def column(table, key):
    return np.array([row[key] for row in table["transitions"]])


def chain(atoms):
    return "--set", f"aggregate.positions_um={[[10 * n, 0, 0] for n in range(atoms)]}"


def test_the_dimer_preset_gives_the_papers_table(capsys):
    table = listed(capsys, "dimer", *PAPERS_DRIVE)
    assert list(zip(column(table, "lower"), column(table, "upper"), strict=True)) == [
        ("0:1", "1:1"),
        ("0:1", "1:2"),
        ("1:1", "2:1"),
        ("1:2", "2:1"),
    ]
    assert column(table, "frequency_mhz") == pytest.approx([-1.68, 1.56, 1.56, -1.68], abs=0.005)
    assert column(table, "frequency_mhz")[1::2] == pytest.approx([1.561, -1.676], abs=5e-4)
    assert column(table, "dipole_mhz") == pytest.approx([0, 2.828, 0, 2.828], abs=5e-4)
    assert column(table, "width_mhz") == pytest.approx([0.2152, 0.2152, 0.2150, 0.2150], abs=5e-5)


def test_the_l_shaped_preset_gives_the_papers_table_and_eigenstates(capsys):
    table = listed(capsys, "trimer-l", *PAPERS_DRIVE)
    found = np.column_stack([column(table, "frequency_mhz"), column(table, "dipole_mhz")])
    np.testing.assert_allclose(found, TRIMER_TABLE, atol=0.0075)
    amplitudes = [[state["amplitudes"][label] for label in ("pss", "sps", "ssp")] for state in table["states"][1:4]]
    papers = np.array([[0.496, -0.711, -0.496], [0.707, 0, 0.707], [-0.503, -0.702, 0.503]])
    np.testing.assert_allclose(amplitudes, papers * [[-1], [1], [-1]], atol=0.001)


def test_the_dipole_formula_misses_the_trimers_table():
    by_formula = theory.levels(rydlab.load_experiment("trimer-l", {"aggregate.couplings_mhz": None}))
    misses = [abs(row.frequency_mhz - f) for row, (f, _) in zip(by_formula.transitions, TRIMER_TABLE, strict=True)]
    assert max(misses) > 0.3


@pytest.mark.parametrize("preset", ["dimer", "trimer-l"])
def test_the_printed_table_holds_the_same_numbers(capsys, preset):
    table, outcome = listed(capsys, preset), rydlab_command(capsys, "levels", preset)
    assert outcome.out == f"{theory.levels(preset)}\n"
    assert outcome.out.isascii()
    printed = [line.split()[2:] for line in outcome.out.splitlines()[-len(table["transitions"]) :]]
    expected = [column(table, f"{name}_mhz") for name in ("frequency", "dipole", "width", "shift")]
    np.testing.assert_allclose(np.array(printed, dtype=float).T, expected, atol=5e-4)
    assert "+0.707 ps" in outcome.out


@given(gaps_um=st.lists(st.floats(9, 20), max_size=4), rabi_mhz=st.floats(0.1, 20), detuning_mhz=st.floats(-5, 5))
def test_sum_rules(gaps_um, rabi_mhz, detuning_mhz):
    positions_um = [[x, 0] for x in np.cumsum([0, *gaps_um])]
    drive = {"pulses__rabi_mhz": rabi_mhz, "pulses__detuning_mhz": detuning_mhz}
    table = theory.levels(small(aggregate__positions_um=positions_um, environment=None, **drive), max_p=9)
    from_ground = [row for row in table.transitions if row.lower == "0:1"]
    assert len(table.states) == 2**table.atoms
    assert sum(row.dipole_mhz**2 for row in from_ground) == pytest.approx(table.atoms * (rabi_mhz / 2) ** 2)
    assert np.mean([row.frequency_mhz for row in from_ground]) == pytest.approx(-detuning_mhz, abs=1e-9)


def test_a_large_aggregate_is_cut_short_and_says_so(capsys):
    printed = rydlab_command(capsys, "levels", "dimer", *chain(12)).out
    assert "up to 2 in p" in printed
    assert "and 39 more" in printed
    assert "and 744 weaker ones" in printed
    assert len(listed(capsys, "dimer", *chain(12))["transitions"]) == 12 + 12 * 66


def test_a_huge_aggregate_is_refused_with_advice_that_works(capsys):
    assert_refused(rydlab_command(capsys, "levels", "dimer", *chain(100)), "100 atoms", "--max-p 1")
    assert len(listed(capsys, "dimer", *chain(100), "--max-p", 1)["transitions"]) == 100


@pytest.mark.parametrize(
    ("arguments", "word"),
    [(["dimmer"], "dimer"), (["dimer", "--max-p", 0], "max_p"), (["dimer", "--set", "pulses.rabi=1"], "rabi_mhz")],
)
def test_mistakes_are_named(capsys, arguments, word):
    assert_refused(rydlab_command(capsys, "levels", *arguments), word)


@pytest.mark.parametrize("predict", [theory.levels, theory.transition_statistics, theory.perturbative])
@pytest.mark.parametrize(
    ("changes", "word"),
    [
        ({"environment__model": "full"}, "leaves out environment.model"),
        ({"aggregate__lifetime_us": 44}, "leaves out aggregate.lifetime_us"),
        ({"jitter__sigma_um": 0.2}, "leaves out jitter.sigma_um"),
        ({"lasers__probe_rabi_mhz": 20}, "weak probe"),
    ],
)
def test_theory_warns_of_what_it_misses(predict, changes, word):
    with pytest.warns(rydlab.RydlabWarning, match=word) as caught:
        predict(small(**changes))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("preset", PAPER_PRESETS)
def test_every_preset_has_the_papers_constants(preset):
    experiment = rydlab.load_experiment(preset)
    pulses, scan = experiment.pulses, experiment.scan
    assert (experiment.aggregate.c3_mhz_um3, experiment.environment.decay_mhz) == (1619, 6.1)
    assert (pulses.carrier_ghz, pulses.rabi_mhz, pulses.duration_ns, pulses.rise_ns) == (49, 16, 50, 10)
    assert (scan.grid().shape, scan.phase_cycle) == ((64, 1, 64), "27")
    assert scan.repetitions * experiment.realisations == 10**5


def test_the_manual_shows_what_the_command_prints(capsys):
    manual = (Path(__file__).parents[3] / "docs" / "paper.md").read_text(encoding="utf-8")
    assert rydlab_command(capsys, "levels", "dimer", *PAPERS_DRIVE).out in manual
