"""Single shots and traces from other software, and the way out and back in."""

import json
from contextlib import closing

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from qcodes.dataset import connect, load_by_id

import rydlab
from rydlab.exchange import export, import_shots, import_traces
from rydlab.fitting import fit_curve, peak_table
from rydlab.station.config import SIMULATED_TYPES
from tests.command_line import assert_refused, rydlab_command

TABLE = "wait_us,before,after\n0.5,1111,0110\n0.5,0111,0100\n0.25,1110,1110\n0.5,1111,0011\n"


def load(folder, text, encoding="utf-8", **options):
    (folder / "shots.csv").write_bytes(text.encode(encoding))
    return import_shots(folder / "shots.csv", folder / "run.h5", **{"atoms": 2} | options)


def bits(sites):
    return "".join(map(str, np.asarray(sites, dtype=int)))


def fringe(folder, frequency_mhz=1.3):
    rng, rows = np.random.default_rng(1), ["Wait time (ns),before,after"]
    for wait_ns in rng.permutation(np.repeat(np.arange(0, 3000, 50), 20)):
        before = rng.random(8) < 0.8
        is_p = rng.random(8) < 0.5 + 0.45 * np.exp(-wait_ns / 3000) * np.cos(2e-3 * np.pi * frequency_mhz * wait_ns)
        rows.append(f"{wait_ns},{bits(before)},{bits(before & ~is_p)}")
    (path := folder / "fringe.csv").write_text("\n".join(rows) + "\n")
    return path


SAVED = {
    "plain": (TABLE,),
    "semicolons": (TABLE.replace(",", ";").replace(".", ","), "utf-16"),
    "units below": (TABLE.replace("wait_us,before,after", "Run 5\nwait,Before,After\nµs,,"), "cp1252"),
    "as text": (TABLE.replace(",0", ",'0").replace("wait_us", "wait [microseconds]"),),
    "lists": (TABLE.replace("0110", '"[0, 1, 1, 0]"').replace("0111", "0 1 1 1"),),
    "two parts": (TABLE.replace("0.25,1110,1110\n0.5,1111,0011", "after,wait_us,before\n1110,.25,1110\n0011,.5,1111"),),
}


@pytest.mark.parametrize("name", SAVED)
def test_only_fully_loaded_replicas_count(name, tmp_path):
    run = load(tmp_path, *SAVED[name])
    assert (run.mean_p["wait_us"].values.tolist(), run.mean_p["wait_us"].units) == ([0.25, 0.5], "us")
    assert run.shots.values.tolist() == [1, 3]
    np.testing.assert_allclose(run.pattern_p.sel(wait_us=0.5), np.array([1, 1, 1, 2]) / 5)
    np.testing.assert_allclose(run.mean_p, [0, 6 / 5])


def test_any_axes_with_unequal_and_missing_points(tmp_path):
    rng = np.random.default_rng(2)
    table = pd.DataFrame(
        {"b_mhz": rng.integers(0, 9, 150), "site": rng.integers(0, 4, 150), "c": rng.integers(0, 3, 150)}
    )
    lost = rng.random((150, 3)) < 0.4
    text = table.assign(before="111", after=[bits(~row) for row in lost], number=range(150)).to_csv(index=False)
    with pytest.warns(rydlab.RydlabWarning, match="of the grid's 108 points have no shots"):
        run = load(tmp_path, text, atoms=3, ignore=["Number"])
    assert run.mean_p.dims == ("b_mhz", "site_axis", "c")
    expected = pd.Series(lost.sum(axis=1)).groupby([table[name] for name in table]).mean().to_xarray()
    np.testing.assert_allclose(run.mean_p, expected)


def test_no_axis_and_the_other_state_lost(tmp_path):
    assert load(tmp_path, "before,after\n1,1\n1,0\n1,1\n0,0", atoms=1, lost="s").mean_p.item() == pytest.approx(2 / 3)


SPOILT = {
    "line 2: before = '1.11E+03' is a pattern that a spreadsheet": TABLE.replace("1111", "1.11E+03", 1),
    "line 4: before = '1110.0' is a pattern that a spreadsheet": TABLE.replace("1110", "1110.0", 1),
    "line 2: after = '110' has 3 sites, but other patterns have 4: it has lost its leading zeros": (
        TABLE.replace(",00", ",").replace(",01", ",1")
    ),
    "line 3: before = '01111' has 5 sites": TABLE.replace("0111", "01111"),
    "line 3: after = '' is a missing frame": TABLE.replace("0100", ""),
    "line 5: after = '00' has 2 sites": TABLE[:-3],
    "line 2: before = '1x11' is no pattern": TABLE.replace("1111", "1x11", 1),
    "line 4: wait_us = '' holds no number": TABLE.replace("0.25", ""),
    "line 2: before = '1111111111111110' has only zeros after its 15th": "before,after\n"
    + f"{'1' * 15}0,{'1' * 15}0\n" * 9,
    "who = 'me' is not a number; if this column is no axis": "who,before,after\nme,11,10\n",
    "3 sites, which make no whole aggregates of 2": "before,after\n111,101\n",
    "both give wait_us": TABLE.replace("wait_us", "wait (us),wait_us").replace("\n0", "\n1,0"),
    "has no line of headings such as wait_us, before, after": TABLE.replace("after", "later"),
    "from 1 to 2 shots, but a cycle needs": "phase_set,phase_1_deg,before,after\n0,0,11,10\n1,180,11,10\n0,0,11,10\n",
}


@pytest.mark.parametrize("complaint", SPOILT)
def test_what_is_spoilt_is_named_and_nothing_is_written(complaint, tmp_path):
    with pytest.raises(rydlab.InputError) as refusal:
        load(tmp_path, SPOILT[complaint])
    assert complaint in str(refusal.value)
    assert [path.name for path in tmp_path.iterdir()] == ["shots.csv"]


def test_a_grid_that_is_too_large_is_refused_before_the_rest_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr("rydlab.exchange.sheet._PIECE_CELLS", 1000)
    rows = "".join(f"{n},{n},{n},11,10\n" for n in range(500))
    with pytest.raises(rydlab.InputError, match=r"makes a grid of .* the limit is .* --ignore"):
        load(tmp_path, f"a,b,c,before,after\n{rows}never,read,so,no,complaint\n")


def test_a_fringe_through_the_command_line(tmp_path, capsys):
    out = tmp_path / "run.h5"
    assert_refused(rydlab_command(capsys, "import", fringe(tmp_path), "--out", out), "shots need --atoms")
    assert rydlab_command(capsys, "import", tmp_path / "fringe.csv", "--atoms", 1, "--out", out).status == 0
    fit = json.loads(rydlab_command(capsys, "fit", out, "--curve", "ramsey", "--json").out)
    value, stderr = fit["parameters"]["frequency_mhz"].values()
    assert fit["is_good"] and abs(value - 1.3) < 3 * stderr < 0.02
    assert peak_table(rydlab.open_run(out)).peaks[0].f_tau_mhz.value == pytest.approx(1.3, abs=0.02)
    assert_refused(rydlab_command(capsys, "fit", out, "--vary", "pulses.rabi_mhz"), "without an experiment")
    assert_refused(rydlab_command(capsys, "export", out, "--out", tmp_path / "p.json"), "without an experiment")
    assert rydlab_command(capsys, "export", out, "--out", tmp_path / "run.nc").status == 0


@pytest.fixture(scope="module", params=["Camera", "Tagger"])
def run(request, tmp_path_factory):
    instruments = {role: {"type": kind} for role, kind in SIMULATED_TYPES.items()}
    instruments["counter"] = {"type": f"rydlab_sim.Simulated{request.param}"}
    grid = {"scan.tau_us.count": 3, "scan.t_prime_us.count": 2, "scan.repetitions": 20, "scan.passes": 2}
    path = tmp_path_factory.mktemp("shots") / "run.h5"
    return rydlab.acquire(rydlab.load_experiment("dimer", grid), path, 1, {"instruments": instruments}, progress=False)


def test_exported_shots_import_again(run, tmp_path):
    export(run, tmp_path / "shots.csv", "shots")
    known = import_shots(tmp_path / "shots.csv", tmp_path / "known.h5", experiment=run.experiment)
    xr.testing.assert_allclose(known.number_p, run.number_p)
    xr.testing.assert_allclose(known.spectrum(observable="pairs"), run.spectrum(observable="pairs"))
    bare = import_shots(tmp_path / "shots.csv", tmp_path / "bare.h5", atoms=2)
    xr.testing.assert_allclose(bare.signal("rephasing").transpose(*run.signal().dims), run.signal())
    export(bare, tmp_path / "again.csv", "shots")
    pd.testing.assert_frame_equal(*(pd.read_csv(tmp_path / name) for name in ("shots.csv", "again.csv")))
    other = run.experiment.with_changes({"scan.tau_us.step": 0.1})
    with pytest.raises(rydlab.InputError, match=r"line \d+: tau_us = .* not among the values"):
        import_shots(tmp_path / "shots.csv", tmp_path / "other.h5", experiment=other)


def test_probabilities_are_exported(run, tmp_path):
    export(run, tmp_path / "run.nc", observable="pairs")
    dataset = xr.load_dataset(tmp_path / "run.nc")
    np.testing.assert_array_equal(dataset["number_p_error"], run.number_p_error)
    np.testing.assert_array_equal(dataset["pairs_rephasing_signal_real"], run.signal(observable="pairs").real)
    if not run.readout.is_camera:
        assert "site_p" not in dataset
        with pytest.raises(rydlab.InputError, match="camera"):
            export(run, tmp_path / "sites.csv", "sites")
        return
    np.testing.assert_array_equal(dataset["correlation"], run.correlation)
    export(run, tmp_path / "patterns.csv", "patterns")
    table = pd.read_csv(tmp_path / "patterns.csv", dtype={"pattern": str})
    np.testing.assert_allclose(
        table.groupby("pattern")["pattern_p"].mean()["01"], run.pattern_p.sel(pattern="01").mean()
    )
    export(run, tmp_path / "patterns.db", "patterns")
    with closing(connect(tmp_path / "patterns.db")) as connection:
        stored = load_by_id(1, connection).get_parameter_data()["pattern_p"]["pattern_p"]
    np.testing.assert_array_equal(stored, run.pattern_p)


def test_exports_beyond_a_formats_limit_are_refused_by_arithmetic(tmp_path):
    experiment = rydlab.load_experiment("dimer", {"scan.tau_us.count": 1000, "scan.t_prime_us.count": 1000})
    unsolved = rydlab.analysis.result.Exact(experiment, None, None)
    for name, table, complaint in (
        ("a.csv", None, "27,000,000 rows, and the limit for CSV"),
        ("a.db", "counts", "the limit for a database"),
        ("a.nc", "patterns", "108,000,000 rows; the limit"),
    ):
        with pytest.raises(rydlab.InputError, match=complaint):
            export(unsolved, tmp_path / name, table)


FREQUENCIES_GHZ = np.linspace(32.05, 32.13, 81)
WINDOWS = {"sample_ns": 2, "signal_ns": (100, 120), "baseline_ns": (0, 60)}


def line_traces():
    rng = np.random.default_rng(3)
    volts = rng.normal(0, 1e-3, (81, 100)) + rng.normal(0, 0.1, (81, 1))
    volts[:, 50:60] -= 0.01 / (1 + ((FREQUENCIES_GHZ[:, None] - 32.09) / 0.004) ** 2)
    return volts


@pytest.mark.parametrize("suffix", [".h5", ".npz", ".npy"])
def test_traces_give_their_window_values_and_their_line(suffix, tmp_path, capsys):
    volts, source, out = line_traces(), tmp_path / f"scan{suffix}", tmp_path / "run.h5"
    table, axis = np.rec.fromarrays([FREQUENCIES_GHZ], names="var"), "table/var"
    if suffix == ".h5":
        with h5py.File(source, "w") as file:
            file["scope"], file["table"] = volts, table
    elif suffix == ".npz":
        np.savez(source, scope=volts, table=table)
    else:
        np.save(source, volts)
        np.save(axis := tmp_path / "axis.npy", FREQUENCIES_GHZ)
    flags = ["--sample-ns", 2, "--signal-ns", "100:120", "--baseline-ns", "0:60", "--out", out]
    assert_refused(rydlab_command(capsys, "import", source, "--traces", "none", *flags), "has no dataset 'none'")
    assert rydlab_command(capsys, "import", source, "--axis", f"frequency_ghz={axis}", *flags).status == 0
    run = rydlab.open_run(out)
    np.testing.assert_allclose(run.mean_p, volts[:, 50:60].mean(axis=1) - volts[:, :30].mean(axis=1), atol=1e-7)
    value, stderr = fit_curve(run, "lorentzian").parameters["centre_ghz"]
    assert abs(value - 32.09) < 3 * stderr < 5e-4


def test_traces_in_memory_with_several_shots_of_each_point(tmp_path):
    volts = line_traces()[:80].reshape(20, 4, 100)
    run = import_traces(volts, tmp_path / "run.h5", axes={"t (ns)": np.arange(20.0)[::-1]}, **WINDOWS)
    values = volts[..., 50:60].mean(axis=2) - volts[..., :30].mean(axis=2)
    np.testing.assert_allclose(run.mean_p.sel(t_ns=19), values[0].mean(), atol=1e-7)
    assert run.shots.values.tolist() == [4] * 20


@pytest.mark.parametrize(
    ("volts", "changes", "complaint"),
    [
        (np.zeros((100, 81)), {}, "in columns rather than rows"),
        (np.zeros((81, 50)), {}, "within the trace"),
        (
            np.where(np.arange(81)[:, None] == 7, np.nan, np.zeros(100)),
            {},
            r"traces\[7\] has a sample that is no finite",
        ),
        (np.zeros((81, 100)), {"ion_treshold_v": 1}, "did you mean 'ion_threshold_v'"),
    ],
)
def test_bad_traces_are_named(volts, changes, complaint, tmp_path):
    with pytest.raises(rydlab.InputError, match=complaint):
        import_traces(volts, tmp_path / "run.h5", axes={"f_ghz": FREQUENCIES_GHZ}, **WINDOWS | changes)
    assert not list(tmp_path.iterdir())
