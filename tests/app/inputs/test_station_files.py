import pytest
from qcodes.instrument import Instrument

import rydlab
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import assert_same_counts, small

CLEAN = """# Détecteur à 80 %
instruments:
  awg:
    type: rydlab_sim.SimulatedAwg
    init: {max_points: 1000}
  microwave: {type: rydlab_sim.SimulatedMicrowave}
  lasers: {type: rydlab_sim.SimulatedLasers}
  traps: {type: rydlab_sim.SimulatedTraps}
  counter:
    type: rydlab_sim.SimulatedCounter
    init:
      efficiency: 0.8
timing: {shot_us: 50}
"""


def counts(folder, text, encoding="utf-8"):
    (station := folder / "poste d'été.yaml").write_bytes(text.encode(encoding))
    return rydlab.acquire(small(2, scan__passes=1), folder / "mesure é.h5", 1, station)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return counts(tmp_path_factory.mktemp("clean"), CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding_with_windows_line_ends(tmp_path, clean, encoding):
    assert_same_counts(counts(tmp_path, CLEAN.replace("\n", "\r\n"), encoding), clean)


@pytest.mark.parametrize(
    ("right", "typed"),
    [
        ("max_points: 1000", "Max_Points: 1e3"),
        ("0.8", '"0.8"'),
        (
            "instruments:\n  awg:\n    type: rydlab_sim.SimulatedAwg",
            "Instruments:\n  AWG:\n    Type: Rydlab_Sim.simulatedAWG",
        ),
        ("  traps: {", "  tweezers: {"),
        ("timing:", "interlocks:\ntiming:"),
    ],
)
def test_what_people_type(tmp_path, clean, right, typed):
    text = CLEAN.replace(right, typed) + ("roles: {Traps: Tweezers}" if "tweezers" in typed else "")
    assert_same_counts(counts(tmp_path, text), clean)


@pytest.mark.parametrize(
    ("right", "typed", "words"),
    [
        ("efficiency", "eficiency", ["instruments.counter.init.eficiency", "did you mean 'efficiency'"]),
        ("0.8", "0,8", ["efficiency = '0,8'", "decimal point"]),
        ("0.8", ".nan", ["efficiency = nan", "finite"]),
        ("0.8", "-0.8", ["counter", "efficiency = -0.8"]),
        ("shot_us: 50", "shot_us: 50,5", ["50,5", "decimal point"]),
        ("shot_us: 50", "shot_us: -1", ["timing.shot_us = -1"]),
        ("timing", "timming", ["did you mean 'timing'"]),
        ("  counter:", "  countr:", ["instruments.counter is missing", "countr"]),
        ("SimulatedTraps", "SimulatedTrap", ["did you mean 'SimulatedTraps'"]),
        ("rydlab_sim.SimulatedTraps", "no_such_module.Traps", ["cannot be imported"]),
        ("SimulatedTraps", "SimulatedLasers", ["cannot be the traps", "place"]),
        ("    init:\n", "\tinit:\n", ["line 11", "tabs"]),
        ("timing: {shot_us: 50}", "interlocks: [{parameter: lasers.lockd, min: 1}]", ["did you mean 'locked'"]),
        ("timing: {shot_us: 50}", "interlocks: [{parameter: laser.locked, min: 1}]", ["did you mean 'lasers'"]),
        ("timing: {shot_us: 50}", "interlocks: [{parameter: lasers.locked}]", ["min, max or both"]),
        ("timing: {shot_us: 50}", "roles: &endless {awg: *endless}", ["limit"]),
        ("      efficiency: 0.8", "      efficiency:0.8\n      s_to_p: 0", ["line 12", "space after the colon"]),
        ("efficiency: 0.8", "efficiency:0.8", ["line 12", "space after the colon"]),
        ("efficiency: 0.8", "efficiency = 0.8", ["line 12", "needs a colon"]),
        ("shot_us: 50", "shot_us:50", ["line 13", "space after the colon"]),
        ("  counter:", "  counter", ["line 9", "lacks the colon"]),
        ("    init:\n", "   init:\n", ["line 11", "line up"]),
        ("    init:\n", "     init:\n", ["line 11", "line up"]),
        ("max_points: 1000}", "max_points: 1000", ["line 5", "not closed"]),
        ("0.8", '"0.8', ["line 12", "not closed"]),
        ("0.8", "“0.8”", ["line 12", "curly quotes"]),
        ("0.8", "−0.8", ["efficiency = -0.8"]),
        ("  traps:", "  lasers:", ["line 8", "repeats a key"]),
        ("timing: {shot_us: 50}", 'calibration: "C:\\lab\\c.json"', ["line 13", "backslash"]),
        ("timing: {shot_us: 50}", "readings: [lasers.transmission]", ["did you mean 'probe_transmission'"]),
        (CLEAN, "just words", ["instruments"]),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing_open(tmp_path, capsys, right, typed, words):
    (station := tmp_path / "wrong.yaml").write_text(CLEAN.replace(right, typed), encoding="utf-8")
    outcome = rydlab_command(capsys, "run", "dimer", "--station", station, "--out", tmp_path / "run.h5")
    assert_refused(outcome, "wrong.yaml", *words)
    assert list(tmp_path.iterdir()) == [station]
    assert not Instrument.exist("awg")
