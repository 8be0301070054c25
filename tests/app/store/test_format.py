import json
import re
import shutil
from contextlib import nullcontext
from pathlib import Path

import h5py
import numpy as np
import pytest

import rydlab
from rydlab.store import FORMAT_VERSION
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import assert_same_counts, small

FORMATS = Path(__file__).parent / "formats"
MANUAL = Path(__file__).parents[3] / "docs" / "run-file.md"


@pytest.fixture
def path(tmp_path):
    rydlab.acquire(small(scan__waiting_us=[0, 0.1], scan__t_prime_us=[0, 0.2]), tmp_path / "run.h5", 1)
    return tmp_path / "run.h5"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_released_format_opens_whole_and_resumes(tmp_path, version):
    expected = json.loads((FORMATS / f"version-{version}.json").read_text())
    run = rydlab.open_run(FORMATS / f"version-{version}.h5")
    assert (run.status, run.seed, run.experiment.name) == ("stopped", 1, "format fixture")
    assert [event.kind for event in run.events] == expected["events"]
    for name in ("shots", "p_counts", "s_counts"):
        assert getattr(run, name).sum("phase_set").values.tolist() == expected[name]
    assert run.environment_um.tolist() == expected["environment_um"]
    with pytest.warns(rydlab.RydlabWarning, match="migrated") if version < FORMAT_VERSION else nullcontext():
        finished = rydlab.resume(shutil.copy(run.path, tmp_path))
    assert (finished.shots == 2 * 123).all()
    assert (rydlab.resume(finished.path, add_repetitions=7).shots == 2 * 130).all()


def follow_recipe(number):
    exec(re.findall(r"```python\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)[number], found := {})
    return found


def test_the_manuals_recipe_for_any_axes_reads_a_sequence(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run, found = rydlab.acquire("wahuha", "run.h5", 1), follow_recipe(1)
    assert list(found["axes"]) == list(run.p_counts.dims)
    np.testing.assert_array_equal(found["p_counts"][..., 0], run.p_counts)


@pytest.mark.parametrize("version", [1, "new"])
def test_the_manuals_recipe_reads_a_four_pulse_run_with_plain_h5py(path, monkeypatch, version):
    monkeypatch.chdir(path.parent)
    if version == 1:
        shutil.copy(FORMATS / "version-1.h5", path)
    found = follow_recipe(0)
    run = rydlab.open_run(path)
    np.testing.assert_array_equal(found["p_counts"].sum(axis=0).transpose(1, 3, 0, 2), run.p_counts)
    np.testing.assert_array_equal(found["shots"].sum(axis=0).transpose(1, 3, 0, 2), run.shots)


def test_the_file_says_where_its_counts_came_from(path):
    with h5py.File(path) as file:
        assert (file.attrs["format_version"], file.attrs["seed"]) == (FORMAT_VERSION, 1)
        assert file["head"]["status"] == b"finished"
        assert json.loads(file.attrs["software"])["numpy"] == np.__version__
        assert json.loads(file["station"][()])["snapshot"]["awg"]["parameters"]["output"]["value"] is False
        assert file["traps/environment_um"][0].tolist() == [[0, 1.5, 0], [10, 1.5, 0]]
        assert (np.diff(file["blocks"]["ended_unix_s"]) >= 0).all()


def test_a_repacked_file_opens_and_can_be_extended(path):
    before = rydlab.open_run(path)
    with h5py.File(path, "r+") as file:
        counts = file["visits/p_counts"][()]
        del file["visits/p_counts"]
        file.create_dataset("visits/p_counts", data=counts, compression="gzip")
    assert_same_counts(rydlab.open_run(path), before)
    assert (rydlab.resume(path, add_repetitions=10).shots == 1010).all()


def flip_a_bit_in(name):
    def spoil(path):
        with h5py.File(path) as file:
            stored = file[name].id
            offset = (stored.get_offset() or stored.get_chunk_info(0).byte_offset) + 9
        data = bytearray(path.read_bytes())
        data[offset] ^= 1
        path.write_bytes(data)

    return spoil


def make_newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (Path.unlink, "No such file"),
        (lambda path: path.write_bytes(b""), "not a rydlab run file"),
        (lambda path: path.write_text("tau,counts\n"), "not a rydlab run file"),
        (lambda path: h5py.File(path, "w").close(), "not a rydlab run file"),
        (lambda path: path.write_bytes(path.read_bytes()[:50_000]), "damaged"),
        (flip_a_bit_in("visits/p_counts"), "block 0 fails its checksum"),
        (flip_a_bit_in("head"), "head fails its checksum"),
        (flip_a_bit_in("log"), "log fails its checksum"),
        (make_newer, "upgrade rydlab"),
    ],
)
def test_a_damaged_foreign_or_newer_file_is_refused_untouched(path, capsys, spoil, words):
    spoil(path)
    before = {entry: entry.read_bytes() for entry in path.parent.iterdir()}
    assert_refused(rydlab_command(capsys, "resume", path), path, words)
    assert {entry: entry.read_bytes() for entry in path.parent.iterdir()} == before
