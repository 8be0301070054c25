"""Every format, for sequences with any axes."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from qcodes.dataset import connect, load_by_id

import rydlab
from rydlab.exchange import export

PROBE, TRANSMISSION = "lasers.probe_detuning_mhz", "lasers.probe_transmission"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """With names that the formats cannot take as they are, a zipped axis, a cycle and a reading."""
    sequence = rydlab.Sequence().pulse(pulse_ns="shots").wait("n / 10").pulse(pulse_ns=20, phase_deg="N + z")
    sequence = (
        sequence.sweep("shots", [10, 30]).sweep("n", [0, 1, 2]).sweep("z", [5, 6, 7], zip="n").sweep("N", [0, 90])
    )
    cycle = {"phases_deg": [[0, phase] for phase in (0, 90, 180, 270)]}
    base = rydlab.load_experiment("eit", {"pulses.rabi_mhz": 10})
    experiment = sequence.sweep(PROBE, [-3, 0]).on(base, repetitions=40, phase_cycle=cycle)
    return rydlab.acquire(experiment, tmp_path_factory.mktemp("export") / "run.h5", seed=1, progress=False)


def test_netcdf(run, tmp_path):
    export(run, tmp_path / "run.nc")
    dataset = xr.load_dataset(tmp_path / "run.nc")
    np.testing.assert_array_equal(dataset["mean_p_error"], run.mean_p_error)
    np.testing.assert_array_equal(dataset["pathway_1_m1_signal_imag"], run.signal((1, -1)).imag)
    np.testing.assert_array_equal(dataset["pathway_1_m1_spectrum_real"], run.spectrum((1, -1)).real)
    np.testing.assert_array_equal(dataset[TRANSMISSION], run.readings[TRANSMISSION])
    np.testing.assert_array_equal(dataset[f"{TRANSMISSION}_mean"], run.reading(TRANSMISSION))
    assert (dataset["shots_axis"].units, dataset["z"].values.tolist()) == ("ns", [5, 6, 7])


def test_csv(run, tmp_path):
    export(run, tmp_path / "run.csv")
    table = pd.read_csv(tmp_path / "run.csv")
    assert len(table) == run.mean_p.size
    for row in table.to_dict("records")[::5]:
        point = {"shots": row["shots_axis_ns"], "n": row["n_us"], "N": row["N"], PROBE: row[PROBE]}
        assert row["p_counts"] == run.p_counts.sel(point | {"phase_set": row["phase_set"]})
        assert (row["z"], row["phase_2_deg"]) == (row["n_us"] + 5, 90 * row["phase_set"])
        assert row[f"{TRANSMISSION}_mean"] == pytest.approx(float(run.reading(TRANSMISSION).sel({PROBE: row[PROBE]})))
    export(run, tmp_path / "log.csv", "readings")
    log = pd.read_csv(tmp_path / "log.csv")
    np.testing.assert_allclose(log[TRANSMISSION], run.readings[TRANSMISSION])
    assert run.created.timestamp() <= log["unix_s"].min() <= run.updated.timestamp()


def test_database(run, tmp_path, monkeypatch):
    monkeypatch.setattr("rydlab.exchange.database._VALUES_IN_A_ROW", 50)
    export(run, tmp_path / "run.db", zero_fill=1)
    with closing(connect(tmp_path / "run.db")) as connection:
        counts, readings = (load_by_id(number, connection).to_xarray_dataset() for number in (1, 4))
    np.testing.assert_array_equal(counts["mean_p"], run.mean_p)
    np.testing.assert_array_equal(readings["lasers_probe_transmission"], run.readings[TRANSMISSION])


@pytest.mark.parametrize("suffix", [".nc", ".csv", ".db"])
def test_a_single_point(tmp_path, suffix):
    exact = rydlab.simulate(rydlab.Sequence().pulse(angle_deg=90).on("rabi"))
    export(exact, path := tmp_path / f"point{suffix}")
    if suffix == ".db":
        with closing(connect(path)) as connection:
            table = load_by_id(1, connection).get_parameter_data()["mean_p"]
    else:
        table = pd.read_csv(path) if suffix == ".csv" else xr.load_dataset(path)
    assert np.ravel(table["mean_p"]) == pytest.approx([0.5])
    with pytest.raises(rydlab.InputError, match="no phase cycle"):
        export(exact, tmp_path / f"signals{suffix}", "signals")


def test_spectra_beyond_the_limit_are_refused_before_any_work(tmp_path, monkeypatch):
    exact = rydlab.simulate(rydlab.load_experiment("dimer", {"scan.waiting_us": [0, 1]}))
    monkeypatch.setattr(exact, "spectrum", None)
    with pytest.raises(rydlab.InputError, match=r"GB, and the limit is 1\.6 GB"):
        export(exact, tmp_path / "big.nc", zero_fill=64)
    assert not list(tmp_path.iterdir())
