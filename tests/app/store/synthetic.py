"""Runs written straight through the store, with everything that a file can hold."""

from contextlib import closing, contextmanager

import numpy as np

from rydlab import store
from rydlab.store import BlockRecord, Extra, Header, PlanKeys, Points
from rydlab_sequences import Axis

AXES = (
    Axis("station.coils.current_a", np.array([0.0, 0.5]), "A", slow=True),
    Axis("t", np.arange(5) * 0.1, "us", zipped=(Axis("B / mT", np.arange(5.0), "mT"),)),
)
EXTRAS = {"tags_ns": Extra("<f4"), "tags_per_visit": Extra("<u4"), "after": Extra("?", (4,)), "unused": Extra("<u2")}


def header(**changes):
    fields = {
        "experiment": 'name = "µ-wave"\n',
        "points": Points(AXES, np.array([[0, 0], [0, np.pi]]), EXTRAS, "<u4"),
        "plan_keys": PlanKeys(1, 3, 1, 100, (100,), endless=True),
        "station": {"roles": {"counter": "simulated"}},
        "aggregate_um": np.array([[0.0, 0, 0], [10, 0, 0]]),
        "environment_um": np.ones((1, 1, 3)),
        "reference": Points((), np.arange(4.0)[:, None]),
        "readings": {"wavemeter": "MHz"},
        "details": {"detector": "tagger"},
        "constants": {"edges_ns": np.arange(4.0)},
    }
    return Header(**fields | changes)


def block(number, tags=7):
    """Its numbers follow from its own, without a random generator whose stream could change."""
    counts = (number * 7 + np.arange(6).reshape(3, 2)) % 50
    lengths = np.array([tags, 0, number % 4])
    extras = {
        "tags_ns": (number + np.arange(lengths.sum())).astype("<f4"),
        "tags_per_visit": lengths,
        "after": (number + np.arange(8).reshape(2, 4)) % 3 == 0,
    }
    readings = {"wavemeter": number / 4} | ({"oven": 300.0} if number % 3 == 2 else {})
    rows = (number + np.array([0, 3, 7])) % 10
    return BlockRecord(0, rows, 25, counts, 50 - counts, 1e9 + number, 10 * number, readings, extras, number / 8)


def reference_block(offset_mhz):
    counts = np.array([[1, 2, 3, 4]])
    return BlockRecord(0, np.array([0]), 10, counts, 10 - counts, 1e9, 0, {"drift_mhz": 0.5}, offset_mhz=offset_mhz)


@contextmanager
def writing(path, blocks=0, tags=7, **changes):
    with store.locked(path), closing(store.create(path, header(**changes))) as writer:
        add_blocks(writer, blocks, tags)
        yield writer


@contextmanager
def rewriting(path, change=lambda header: header):
    with store.locked(path):
        reader = store.RunReader(path)
        with closing(store.reopen(reader, change(reader.header))) as writer:
            yield writer


def add_blocks(writer, count, tags=7):
    for _ in range(count):
        writer.add(block(writer.blocks, tags))
    writer.commit("running")


def whole_blocks(path, tags=7):
    """How many blocks the file holds, each of which must be exactly what was written."""
    found = list(store.RunReader(path).new_blocks(extras=True))
    for number, stored in enumerate(found):
        wanted = block(number, tags)
        for name in ("rows", "shots", "p_counts", "s_counts", "ended_unix_s", "lab_time_us", "offset_mhz"):
            assert np.array_equal(getattr(stored, name), getattr(wanted, name))
        assert all(np.array_equal(stored.extras[name], values) for name, values in wanted.extras.items())
        assert (stored.readings, stored.after_blocks, len(stored.extras["unused"])) == (wanted.readings, number, 0)
    return len(found)


def finished(path):
    with writing(path, 3) as writer:
        writer.add(reference_block(0.25), reference=True)
        add_blocks(writer, 2)
        writer.log("finished", "every block is taken")
        writer.commit("finished")
    store.add_note(path, "lens cleaned", "Rb cell 2", ["good"])
    return path
