"""What goes into a run file comes out again, or the file is refused."""

import dataclasses
import gzip
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rydlab
from rydlab import store
from rydlab.store import BlockRecord, Extra, Header, Points, RunReader
from rydlab_drivers import InstrumentFault
from rydlab_sequences import Axis
from tests.app.store import synthetic
from tests.app.store.synthetic import add_blocks, block, rewriting, whole_blocks, writing

FORMATS = Path(__file__).parent / "formats"


@pytest.fixture
def path(tmp_path):
    return synthetic.finished(tmp_path / "run.h5")


def read_all(path):
    reader = RunReader(path)
    return [*reader.new_blocks(extras=True), *reader.new_reference_blocks()]


def assert_holds_everything(path):
    reader = RunReader(path)
    header, (reference,) = reader.header, reader.new_reference_blocks()
    members = [(member.name, member.unit, member.slow) for axis in header.points.axes for member in axis.members]
    assert members == [("station.coils.current_a", "A", True), ("t", "us", False), ("B / mT", "mT", False)]
    assert (header.experiment, header.details) == ('name = "µ-wave"\n', {"detector": "tagger"})
    assert header.readings == {"wavemeter": "MHz", "oven": "", "drift_mhz": ""}
    assert header.constants["edges_ns"].tolist() == [0, 1, 2, 3]
    assert (reference.after_blocks, reference.offset_mhz, reference.p_counts.tolist()) == (3, 0.25, [[1, 2, 3, 4]])
    assert [(note.text, note.sample, note.tags) for note in reader.notes] == [("lens cleaned", "Rb cell 2", ("good",))]
    assert whole_blocks(path) == 5


def test_everything_comes_back(path):
    assert_holds_everything(path)
    assert RunReader(path).status == "finished"
    assert [entry.name for entry in path.parent.iterdir()] == ["run.h5"]
    with h5py.File(path) as file:
        assert file["visits/p_counts"][()].tolist() == np.concatenate([block(n).p_counts for n in range(5)]).tolist()
        assert file["rydlab/extras/after"].shape == (10, 4)


def test_a_released_file_with_every_kind_of_record_opens_whole_and_goes_on(tmp_path):
    path = tmp_path / "run.h5"
    path.write_bytes(gzip.decompress((FORMATS / "version-2-everything.h5.gz").read_bytes()))
    assert_holds_everything(path)
    with rewriting(path) as writer:
        add_blocks(writer, 2)
    assert whole_blocks(path) == 7


@settings(max_examples=15, deadline=None)
@given(st.lists(st.integers(0, 700_000), min_size=1, max_size=6))
def test_the_library_reads_whatever_sizes_were_appended_between_reopenings(tmp_path_factory, sizes):
    path, written = tmp_path_factory.mktemp("sizes") / "run.h5", []
    with writing(path):
        pass
    for size in sizes:
        written.append(np.arange(size, dtype="<f4") + len(written))
        with rewriting(path) as writer:
            writer.add(dataclasses.replace(block(0), extras={"tags_ns": written[-1]}))
            writer.commit()
    with h5py.File(path) as file:
        assert np.array_equal(file["rydlab/extras/tags_ns"], np.concatenate(written))
    path.unlink()


def test_the_log_has_no_limit_even_beyond_three_levels_of_its_index(tmp_path):
    path, events = tmp_path / "run.h5", 9000
    with writing(path) as writer:
        for number in range(events):
            writer.log("fault", f"{number:2000}")
        writer.commit()
    inode = path.stat().st_ino
    with rewriting(path) as writer:
        writer.log("stopped", "the end")
        writer.commit()
    assert path.stat().st_ino == inode
    assert [int(event.message) for event in RunReader(path).events[:-1]] == list(range(events))
    with h5py.File(path) as file, h5py.File(tmp_path / "copy.h5", "w") as copy:
        assert file["log"].id.get_num_chunks() > 64**2
        file.copy("log", copy)
        assert np.array_equal(copy["log"], file["log"])


def test_imported_data_need_no_experiment_and_may_be_analogue_and_uneven(tmp_path):
    points = Points((Axis("phases_rad", np.arange(3.0)),), np.zeros((2, 1)), count_type="<f8", unequal_shots=True)
    shots, volts = np.array([[1, 2], [3, 0], [5, 6]]), np.full((3, 2), -0.125)
    record = BlockRecord(0, np.arange(3), shots, volts, volts, 0.0, 0)
    store.create_whole(tmp_path / "run.h5", Header.of_import("", points), [record], "imported")
    reader = RunReader(tmp_path / "run.h5")
    (stored,) = reader.new_blocks()
    assert (reader.header.imported, reader.header.experiment, reader.status) == (True, "", "finished")
    assert (stored.shots.tolist(), stored.p_counts.tolist()) == (shots.tolist(), volts.tolist())


@pytest.mark.parametrize("count", [2**32, -1, 0.5, np.nan])
def test_a_count_that_does_not_fit_is_refused_and_not_wrapped(tmp_path, count):
    with writing(path := tmp_path / "run.h5", 2) as writer:
        with pytest.raises(InstrumentFault, match="p_counts"):
            writer.add(dataclasses.replace(block(2), p_counts=np.full((3, 2), count)))
        add_blocks(writer, 1)
    assert whole_blocks(path) == 3


def test_one_changed_bit_in_any_dataset_is_noticed(path):
    places = {}

    def find_first_byte(name, item):
        if isinstance(item, h5py.Dataset) and item.size:
            if item.dtype.kind == "O":
                places[name] = whole.index(item[()])
            else:
                places[name] = item.id.get_chunk_info(0).byte_offset if item.chunks else item.id.get_offset()

    whole = path.read_bytes()
    with h5py.File(path) as file:
        file.visititems(find_first_byte)
    assert len(places) > 30
    for place in places.values():
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        with pytest.raises(rydlab.InputError, match="is damaged"):
            read_all(path)


@pytest.mark.parametrize("value", ["Monday", -3, np.zeros(2), None])
@pytest.mark.parametrize("name", ["format", "format_version", "created", "software", "digest"])
@pytest.mark.parametrize("version", [1, 2])
def test_a_damaged_attribute_is_an_input_error(tmp_path, version, name, value):
    path = Path(shutil.copy(FORMATS / f"version-{version}.h5", tmp_path))
    with h5py.File(path, "r+") as file:
        del file.attrs[name]
        if value is not None:
            file.attrs[name] = value
    with pytest.raises(rydlab.InputError, match=path.name):
        RunReader(path)


def add_own_things(path):
    with h5py.File(path, "r+") as file:
        file.attrs["operator"] = "night shift"
        file["notes"], file["axes/field_v_cm"], file["lab/lock/error_v"] = "warm room", [1.5], [1, 2]
        file["counts"] = h5py.SoftLink("/visits/p_counts")
        file["visits/p_counts"].attrs.update({f"remark {number}": np.arange(40) for number in range(8)})


def assert_own_things(path):
    with h5py.File(path) as file:
        assert (file.attrs["operator"], file["notes"][()]) == ("night shift", b"warm room")
        assert (file["axes/field_v_cm"][0], file["lab/lock/error_v"][1]) == (1.5, 2)
        assert len(file["counts"].attrs) == 8


def extended(header):
    keys = dataclasses.replace(header.plan_keys, repetitions=(*header.plan_keys.repetitions, 50))
    return dataclasses.replace(header, plan_keys=keys)


def test_an_extension_is_made_in_place_under_an_open_reader_and_keeps_what_users_added(path):
    add_own_things(path)
    follower, inode = RunReader(path), path.stat().st_ino
    with h5py.File(path), rewriting(path, extended) as writer:
        add_blocks(writer, 3000)
    assert (whole_blocks(path), path.stat().st_ino) == (3005, inode)
    assert len(list(follower.new_blocks())) == 3005
    assert follower.header.plan_keys.repetitions == (100, 50)
    assert_own_things(path)


def test_what_a_user_adds_during_a_run_is_left_alone(tmp_path):
    with writing(path := tmp_path / "run.h5", 2) as writer:
        add_own_things(path)
        add_blocks(writer, 2000)
    assert whole_blocks(path) == 2002
    assert_own_things(path)


def compress(path):
    with h5py.File(path, "r+") as file:
        counts = file["visits/s_counts"][()]
        del file["visits/s_counts"]
        file.create_dataset("visits/s_counts", data=counts, compression="gzip")


def copy_objects(path):
    with h5py.File(path) as file, h5py.File(path.with_suffix(".new"), "w") as copy:
        copy.attrs.update(file.attrs)
        for name in file:
            file.copy(name, copy)
    path.with_suffix(".new").replace(path)


@pytest.mark.parametrize("repack", [compress, copy_objects])
def test_a_repacked_file_goes_on_with_all_that_it_held(path, repack):
    add_own_things(path)
    repack(path)
    with rewriting(path, extended) as writer:
        assert_holds_everything(path)
        add_blocks(writer, 2)
    assert whole_blocks(path) == 7
    assert_own_things(path)


def test_a_file_is_rewritten_for_wider_counts_or_a_new_extra(path):
    def wider(header):
        extras = {**header.points.extras, "frames": Extra("<u2", (2, 2))}
        return dataclasses.replace(header, points=dataclasses.replace(header.points, count_type="<u8", extras=extras))

    with rewriting(path, wider) as writer:
        assert_holds_everything(path)
        writer.add(
            dataclasses.replace(block(5), p_counts=np.full((3, 2), 2**40), extras={"frames": np.ones((1, 2, 2))})
        )
        writer.commit()
    last = list(RunReader(path).new_blocks(["frames"]))[-1]
    assert (last.p_counts.max(), last.extras["frames"].sum()) == (2**40, 4)


def test_format_1_is_read_untouched_and_migrated_whole_with_a_word(tmp_path):
    path = Path(shutil.copy(FORMATS / "version-1.h5", tmp_path))
    add_own_things(path)
    original, old = path.read_bytes(), RunReader(path)
    blocks, events, header = read_all(path), list(old.events), old.header
    with pytest.raises(rydlab.RydlabWarning):
        store.add_note(path, "refused, since warnings are errors here")
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (original, [path])
    with pytest.warns(rydlab.RydlabWarning, match="from format 1 to format 2"):
        store.add_note(path, "kept")
    old.refresh()
    assert (old.version, old.status, old.events[:-1], old.events[-1].kind) == (2, "stopped", events, "migrated")
    for name in ("experiment", "plan_keys", "station", "created", "software", "environment_um", "aggregate_um"):
        np.testing.assert_equal(getattr(old.header, name), getattr(header, name))
    np.testing.assert_equal([vars(new) for new in read_all(path)], [vars(stored) for stored in blocks])
    assert [note.text for note in old.notes] == ["kept"]
    assert_own_things(path)
