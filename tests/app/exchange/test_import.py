import itertools
import math
import random
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rydlab
from rydlab.exchange import export, import_counts
from rydlab_sequences import CYCLES
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import assert_same_counts, small

HEADINGS = "tau_us,waiting_us,t_prime_us,phase_1_deg,phase_2_deg,phase_3_deg,phase_4_deg,shots,p_counts"
TAUS_US, SHOTS = [0.08, 1.125], 100_000
# In the order of a run's arrays: (waiting, phase set, τ, t′).
COUNTS = 60_000 + 7 * np.arange(54).reshape(1, 27, 2, 1)
ROWS = [
    [tau_us, 0, 0.5, *phases, 0, SHOTS, int(COUNTS[0, index, place, 0])]
    for place, tau_us in enumerate(TAUS_US)
    for index, phases in enumerate(itertools.product((0, 120, 240), repeat=3))
]


def table(number=str, delimiter=",", headings=HEADINGS, rows=ROWS):
    return "\n".join([headings.replace(",", delimiter), *(delimiter.join(map(number, row)) for row in rows)]) + "\n"


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


def in_ns_and_rad(number=str, delimiter=","):
    rows = [[round(1000 * row[0]), 500, *(round(math.radians(x), 2) for x in row[3:6]), *row[7:]] for row in ROWS]
    return table(number, delimiter, "τ (ns),t′ / ns,Phase 1 [rad],φ2 (rad),phi_3_rad,Shots,Counts", rows)


def load(folder, text, encoding="utf-8", experiment="dimer", **options):
    (folder / "counts.csv").write_bytes(text.encode(encoding))
    return import_counts(folder / "counts.csv", experiment, folder / "run.h5", **options)


SPELLINGS = {
    "plain": (table(),),
    "byte-order mark": (table().replace("\n", "\r\n"), "utf-8-sig"),
    "unicode text": (table(delimiter="\t"), "utf-16"),
    "code page": (table(headings=HEADINGS.replace("_us", " (µs)").replace("_deg", " (°)")), "cp1252"),
    "german": ("sep=;\n" + table(german, ";"),),
    "french": (table(lambda value: german(value).replace(".", "\u202f"), ";"),),
    "swiss": (table(lambda value: f"{value:,}".replace(",", "'"), ";"),),
    "quoted thousands": (table(lambda value: f'"{value:,}"'),),
    "quoted decimal commas": (table(lambda value: f'"{german(value)}"'),),
    "titles and gaps": ('Dimer, 3" coil\nshots,100000\n,,,\n' + table().replace("\n1.125", "\n\n,,,\n# more\n1.125"),),
    "units row": (
        table(headings="tau,T,t',phase 1,phase 2,phase 3,phase 4,shots,p\nus,us,us,deg,deg,deg,deg,,counts"),
    ),
    "numpy": ("# " + table("{:.18e}".format, " "),),
    "single precision": (table(lambda value: repr(float(np.float32(value)))),),
    "joined files": (table(rows=ROWS[:9]) + "\ufeff" + table(rows=ROWS[9:]),),
    "trailing delimiters": (table().replace("\n", ",,\n"),),
    "negative phases": (table().replace(",240", ",−120").replace(",240", ",−120"),),
    "no last line end": (table().rstrip(),),
    "numpy, commas in the headings": ("# " + HEADINGS.replace(",", ", ") + table(delimiter=" ", headings=""),),
    "numpy, tabs in the headings": ("# " + HEADINGS.replace(",", "\t") + table(delimiter=" ", headings=""),),
    "spaces and brackets": (table(str, " ", HEADINGS.replace("_us", " (us)").replace("_deg", " [deg]")),),
    "aligned columns": (table("{:>12}".format, " "),),
    "a long preamble": ("# key = 1\n" * 2500 + table(),),
    "origin": (table(str, "\t", "tau,T,t',phi1,phi2,phi3,phi4,shots,counts\nus,us,us,deg,deg,deg,deg\n,,,,,,,,MCP 2"),),
    "joined, in another order": (
        f"# {table(rows=ROWS[:9])}# second day\n# "
        + table(headings=",".join(HEADINGS.split(",")[::-1]), rows=[row[::-1] for row in ROWS[9:]]),
    ),
    "a comment on headings": (table().replace("\n1.125", "\n# from here tau has more shots and counts\n1.125", 1),),
    "greek code page": (table(headings=HEADINGS.replace("tau_us", "τ (μs)")), "cp1253"),
    "japanese code page": ("測定\n" + table(headings=HEADINGS.replace("_us", " (μs)")), "cp932"),
    "mac code page": (table(headings=HEADINGS.replace("_deg", " (°)")), "mac_roman"),
    "doubled carriage returns": (table().replace("\n", "\r\r\n"),),
    "other units": (in_ns_and_rad(),),
    "other units, german": (in_ns_and_rad(german, ";"),),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_same_run(tmp_path, spelling):
    run = load(tmp_path, *SPELLINGS[spelling])
    np.testing.assert_array_equal(run.p_counts, COUNTS)
    assert (run.shots == SHOTS).all()
    assert [axis.tolist() for axis in run.experiment.scan.grid().axes_us] == [TAUS_US, [0], [0.5]]
    assert run.experiment.scan.phase_cycle == "27"


def spoiled(old, new):
    return table().replace(old, new, 1)


MISTAKES = {
    "line 3: p_counts = 'many' is not a number": spoiled("60014", "many"),
    "line 3: p_counts = '' holds no number": spoiled(",60014", ""),
    "line 3: p_counts = '0.6' is not a whole number": spoiled("60014", "0.6"),
    "line 3: p_counts = '-4' is negative": spoiled("60014", "-4"),
    "line 3: p_counts = '600140' is more than": spoiled("60014", "600140"),
    "line 2: p_counts = '60000' is more than": spoiled("100000", "0"),
    "line 2: p_counts = '6.00E+04' has lost digits": table(lambda x: f"{x:.2E}" if 50_000 < x < SHOTS else str(x)),
    "line 2: tau_us = '#DIV/0!' is not a number": spoiled("0.08", "#DIV/0!"),
    "line 2: tau_us = '-0.08' is negative": spoiled("0.08", "-0.08"),
    "line 29: tau_us = '1.125' may mean 1.125 or 1125": spoiled("0.08", '"0,08"'),
    "line 2: '0,08,0,0.5,0,0,0,0,100000,60000' has 10 cells": spoiled("0.08", "0,08"),
    "line 3: has a quotation mark": spoiled("60014", '"60014'),
    "line 56: tau_us = 'Total' is not a number": table() + "Total,,,,,,,5400000,3250017\n",
    "line 1: the heading 'tau' needs a unit": spoiled("tau_us", "tau"),
    "line 1: has no column shots": spoiled("shots", "n"),
    "line 1: 'tau_us' and 'tau_ns' both give tau": spoiled("waiting_us", "tau_ns"),
    "has no line of headings": table(headings=""),
    "line 55: p_counts = '6037' has no line end after it: is the file cut short?": table()[:-2],
    "line 55: '1.125,0,0.5,240,240,240,0,1000' has 8 cells for 9 headings, and no line end": table()[:-9],
    "line 55: has zero bytes": table()[:-3] + "\0" * 50,
    "line 11: has a second line of headings": table(rows=ROWS[:9]) + "# " + spoiled("tau_us", "tau_ns"),
    "line 56: '0.08;0;0.5;0;0;0;0;100000;60000' has 1 cells": table() + table(str, ";", "").lstrip(),
    "is not a text file, but a workbook": "PK\x03\x04",
    "has no rows": table(rows=[]),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, message):
    with pytest.raises(rydlab.InputError, match=re.escape(f"counts.csv: {message}")):
        load(tmp_path, MISTAKES[message])
    assert [path.name for path in tmp_path.iterdir()] == ["counts.csv"]


def test_options_settle_what_the_file_leaves_open(tmp_path, capsys):
    rows = [[1.125, 0, 0, *row[3:]] for row in ROWS[:27]]
    (tmp_path / "a.csv").write_text(
        table(german, ";", HEADINGS.replace("tau_us", "Delay 1"), [[*row[:8], 1000] for row in rows])
    )
    command = ["import", tmp_path / "a.csv", "--experiment", "dimer", "--out", tmp_path / "a.h5"]
    assert_refused(rydlab_command(capsys, *command), "--column tau_us=")
    command += ["--column", "tau_us=delay 1"]
    assert_refused(rydlab_command(capsys, *command), "--decimal")
    assert rydlab_command(capsys, *command, "--decimal", "comma", "--set", "scan.replicas=2").status == 0
    assert rydlab.open_run(tmp_path / "a.h5").mean_p.sel(tau_us=1.125).values.ravel().tolist() == [0.005] * 27
    assert_refused(rydlab_command(capsys, *command), "never overwritten")


@settings(max_examples=10, deadline=None)
@given(cycle=st.sampled_from(list(CYCLES)), seed=st.integers(0, 1000), decimals=st.integers(2, 8))
def test_a_known_cycle_is_recognised_in_any_order(tmp_path_factory, cycle, seed, decimals):
    phases_rad = CYCLES[cycle].phases_rad.round(decimals).tolist()
    rows = [[0.1, 0, 0.2, *phases, 1000, index] for index, phases in enumerate(phases_rad)]
    random.Random(seed).shuffle(rows)
    run = load(tmp_path_factory.mktemp("cycle"), table(headings=HEADINGS.replace("deg", "rad"), rows=rows))
    assert run.experiment.scan.phase_cycle == cycle
    assert run.p_counts.values.ravel().tolist() == list(range(len(rows)))


def test_an_unknown_cycle_in_rounded_radians_still_separates(tmp_path):
    sets = np.array([(*steps, 0) for steps in itertools.product(range(4), repeat=3)]) * np.pi / 2
    counts = np.rint(500 + 200 * np.cos(sets @ (-1, 1, 1, -1))).astype(int)
    rows = [[0.1, 0, 0.2, *phases, 1000, count] for phases, count in zip(sets.round(3), counts, strict=True)]
    run = load(tmp_path, table(headings=HEADINGS.replace("deg", "rad"), rows=rows))
    assert run.signal().item() == pytest.approx(0.1)


def test_repeats_are_added_and_gaps_stay_empty(tmp_path):
    with pytest.warns(rydlab.RydlabWarning) as caught:
        run = load(tmp_path, table(headings=HEADINGS + ",laser", rows=[*ROWS[:-1], ROWS[0]]))
    for warning, words in zip(caught, ("'laser'", "first in line 55", "1 of the scan's 54"), strict=True):
        assert words in str(warning.message)
    assert (run.shots[0, 0, 0, 0], run.p_counts[0, 0, 0, 0]) == (2 * SHOTS, 2 * COUNTS[0, 0, 0, 0])
    assert np.isnan(run.mean_p[0, -1, -1, 0])


@pytest.mark.parametrize("heading", ["Ts", "TS", "taus", "counts/s"])
def test_a_heading_that_only_looks_like_ours_is_not_read(tmp_path, heading):
    rows = [[row[0], 1e-6, *row[2:]] for row in ROWS]
    with pytest.warns(rydlab.RydlabWarning, match=f"not read: '{heading}'"):
        run = load(tmp_path, table(headings=HEADINGS.replace("waiting_us", heading), rows=rows))
    assert run.mean_p["waiting_us"].values.tolist() == [0]


DOUBTS = {
    "'tau_us' reaches 1125 µs.*in ns": table(rows=[[1000 * row[0], *row[1:]] for row in ROWS]),
    "'tau_ns' ends at 1.125 ns.*in µs": spoiled("tau_us", "tau_ns"),
    "line 55: p_counts = '6037' .*cut short": spoiled("60014", "14")[:-2],
    "line 1 looks like a row": table(headings="", rows=ROWS[:1]).lstrip() + table(),
}


@pytest.mark.parametrize("words", DOUBTS)
def test_a_doubt_brings_a_warning(tmp_path, words):
    with pytest.warns(rydlab.RydlabWarning, match=words):
        load(tmp_path, DOUBTS[words])


def test_a_long_file_is_read_in_pieces_and_its_lines_are_counted(tmp_path, monkeypatch):
    monkeypatch.setattr("rydlab.exchange.sheet._PIECE_CELLS", 40)
    monkeypatch.setattr("rydlab.exchange.sheet._STRETCH_CHARACTERS", 100)
    with pytest.raises(rydlab.InputError, match="line 55: p_counts = 'x'"):
        load(tmp_path, spoiled("60371", "x"))
    np.testing.assert_array_equal(load(tmp_path, table()).p_counts, COUNTS)


def test_a_scan_that_is_too_large_is_refused_before_the_rest_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr("rydlab.exchange.sheet._PIECE_CELLS", 2000)
    rows = [[n / 100, n / 100, n / 100, *ROWS[0][3:]] for n in range(1000)]
    with pytest.raises(rydlab.InputError, match=r"the limit is 30,000,000 \(by line 447\)"):
        load(tmp_path, table(rows=rows) + "1,2,3,4,5,6,7,8,9,too,many,cells\n")


def test_a_file_beyond_the_limit_is_not_read(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(256 * 2**20 + 1)
    with pytest.raises(rydlab.InputError, match="larger than the limit of 256 MB"):
        import_counts(tmp_path / "huge.csv", "dimer", tmp_path / "run.h5")


def test_exported_counts_come_back(tmp_path):
    experiment = small(3, scan__waiting_us=[1 / 3, 0], scan__replicas=3)
    run = rydlab.acquire(experiment, tmp_path / "run.h5", seed=1)
    export(run, tmp_path / "run.csv")
    back = import_counts(tmp_path / "run.csv", experiment, tmp_path / "back.h5")
    assert back.experiment == experiment
    assert_same_counts(back, run)
    np.testing.assert_array_equal(back.spectrum(), run.spectrum())
    with pytest.warns(rydlab.RydlabWarning, match="check scan.replicas"):
        import_counts(tmp_path / "run.csv", small(scan__replicas=4), tmp_path / "wrong.h5")
