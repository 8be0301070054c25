import copy
import csv
import tomllib
from contextlib import closing
from urllib.parse import quote

import numpy as np
import pytest
import qcodes
import xarray as xr
from qcodes.dataset import connect, load_by_id

import rydlab
from rydlab.exchange import export
from rydlab.exchange.importing import write_imported
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import small


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """With unequal shots, and points that have none."""
    experiment = small(4, name="=1+1 µ", scan__waiting_us=[0.3, 0], scan__replicas=2)
    path, rng = tmp_path_factory.mktemp("export") / "run.h5", np.random.default_rng(0)
    shots = rng.choice([0, 10, 1000], (32, 27), p=[0.01, 0.5, 0.49])
    write_imported(path, experiment, "numpy", shots=shots, p_counts=rng.binomial(shots, 0.3), s_counts=3 * shots)
    return rydlab.open_run(path)


def assert_holds(dataset, name, expected):
    parts = [name] if name in dataset else [f"{name}_real", f"{name}_imag"]
    found = sum(dataset[part] * unit for part, unit in zip(parts, (1, 1j), strict=False))
    found = found.sel({axis: expected[axis].values for axis in expected.dims}).transpose(*expected.dims)
    np.testing.assert_array_equal(found, expected)


def test_xarray_reads_the_netcdf_file(run, tmp_path):
    export(run, tmp_path / "run.nc", window="hann", zero_fill=1)
    dataset = xr.load_dataset(tmp_path / "run.nc")
    for name in ("shots", "p_counts", "s_counts", "mean_p"):
        assert_holds(dataset, name, getattr(run, name))
    assert_holds(dataset, "nonrephasing_signal", run.signal("nonrephasing"))
    assert_holds(dataset, "rephasing_signal_error", run.signal_error())
    assert_holds(dataset, "rephasing_spectrum", run.spectrum(window="hann", zero_fill=1))
    assert_holds(dataset, "absorptive_spectrum_error", run.spectrum_error("absorptive", window="hann"))
    assert all(variable.dtype.kind in "if" and variable.attrs["units"] for variable in dataset.variables.values())
    assert (dataset["tau_us"].units, dataset["f_tau_mhz"].units, dataset.window) == ("us", "MHz", "hann")
    assert rydlab.Experiment.model_validate(tomllib.loads(dataset.experiment)) == run.experiment
    assert dataset["phase_2_deg"][5] == 120


def test_qcodes_reads_the_database_and_keeps_its_own(run, tmp_path, monkeypatch):
    monkeypatch.setitem(qcodes.config["core"], "db_location", str(tmp_path / "default.db"))
    before = copy.deepcopy(qcodes.config.current_config)
    path = tmp_path / "run #1 %41.db"
    export(run, path, zero_fill=1)
    assert qcodes.config.current_config == before
    assert list(tmp_path.iterdir()) == [path]
    with closing(connect(quote(path.as_posix(), safe="/:"))) as connection:
        counts, signals, spectra = (load_by_id(number, connection) for number in (1, 2, 3))
        assert counts.completed
        assert counts.paramspecs["tau_us"].unit == "us"
        assert_holds(counts.to_xarray_dataset(), "mean_p", run.mean_p)
        assert_holds(signals.to_xarray_dataset(), "rephasing_signal", run.signal())
        assert_holds(spectra.to_xarray_dataset(), "rephasing_spectrum", run.spectrum(zero_fill=1))


def test_csv_rows_hold_an_exact_spectrum(tmp_path):
    exact = rydlab.simulate(small(3))
    export(exact, tmp_path / "exact.csv", "spectra")
    with (tmp_path / "exact.csv").open(encoding="utf-8", newline="") as file:
        rows = [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]
    spectrum = exact.spectrum()
    assert len(rows) == spectrum.size
    for row in rows[::7]:
        value = complex(row["rephasing_spectrum_real_us2"], row["rephasing_spectrum_imag_us2"])
        assert value == spectrum.sel({axis: row[axis] for axis in spectrum.dims})


@pytest.mark.filterwarnings("ignore:The phase cycle separates no pathway")
def test_a_cycle_without_pathways_has_no_signals(tmp_path):
    exact = rydlab.simulate(small(3, scan__phase_cycle={"phases_deg": [[0, 0, 0, 0]]}))
    export(exact, tmp_path / "exact.nc")
    outcomes = ("number_p", "site_p", "pattern_p", "correlation")
    assert set(xr.load_dataset(tmp_path / "exact.nc")) == {"mean_p", "variance_p", *outcomes}
    with pytest.raises(rydlab.InputError, match="separates no pathway"):
        export(exact, tmp_path / "exact.csv", "signals")


@pytest.mark.parametrize("suffix", [".nc", ".csv", ".db"])
def test_nothing_is_overwritten(run, tmp_path, capsys, suffix):
    path = tmp_path / f"taken{suffix}"
    path.write_bytes(b"a week of work")
    assert_refused(rydlab_command(capsys, "export", run.path, "--out", path, "--table", "counts"), "never overwritten")
    assert path.read_bytes() == b"a week of work"


def test_a_failure_leaves_nothing_behind(run, tmp_path, capsys, monkeypatch):
    def fill_the_disk(dataset, path, **_):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(xr.Dataset, "to_netcdf", fill_the_disk)
    for name, words in (("a.nc", "No space"), ("a.xlsx", ".csv"), ("none/a.csv", "does not exist")):
        assert_refused(rydlab_command(capsys, "export", run.path, "--out", tmp_path / name, "--table", "counts"), words)
    assert not list(tmp_path.iterdir())
