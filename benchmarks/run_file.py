"""What the run file costs: a commit, early and late in a long run, and making a small file.

A commit's peer is the least that any durable commit needs: the same bytes and a head in a plain file, with two syncs.
"""

import os
import statistics
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np

from rydlab import store
from rydlab_sequences import Axis

ROWS, SETS, LONG_RUN_BLOCKS, TRIALS = 64, 27, 20_000, 200
MOST_LATE_COST, MOST_ADDED_MS = 1.3, 3.0


def median_ms(*works: Callable[[], object], trials: int = TRIALS) -> list[float]:
    """In turns, so that a change in the computer's load touches all alike."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(trials):
        for work, taken in zip(works, times, strict=True):
            began = time.perf_counter()
            work()
            taken.append(1e3 * (time.perf_counter() - began))
    return [statistics.median(taken) for taken in times]


def main() -> None:
    points = store.Points((Axis("t", np.arange(4096.0), "us"),), np.zeros((SETS, 4)), count_type="<u4")
    header = store.Header("", points, store.PlanKeys(0, ROWS, 1, 1000, (1000,), endless=True), {})
    counts = np.full((ROWS, SETS), 500, dtype="<u4")
    block = store.BlockRecord(0, np.arange(ROWS), 1000, counts, counts, 0.0, 0, {"wavemeter_mhz": 1.0})

    def commit(writer: store.RunWriter) -> None:
        writer.add(block)
        writer.commit()

    with tempfile.TemporaryDirectory() as name:
        paths = (Path(name, f"{number}.h5") for number in range(100))
        with (
            closing(store.create(next(paths), header)) as young,
            closing(store.create(next(paths), header)) as old,
            next(paths).open("wb", buffering=0) as plain,
        ):

            def peer() -> None:
                for place, data in ((os.SEEK_END, 2 * counts.tobytes()), (os.SEEK_SET, bytes(128))):
                    plain.seek(0, place)
                    plain.write(data)
                    os.fsync(plain.fileno())

            for _ in range(LONG_RUN_BLOCKS):
                old.add(block)
            old.commit()
            early_ms, late_ms, peer_ms = median_ms(lambda: commit(young), lambda: commit(old), peer)
        (create_ms,) = median_ms(lambda: store.create(next(paths), header, 1000).close(), trials=20)
    print(f"A block and its commit: {early_ms:.2f} ms, against {peer_ms:.2f} ms for a plain file")
    print(f"After {LONG_RUN_BLOCKS:,} blocks: {late_ms:.2f} ms, {late_ms / early_ms:.2f} times as much")
    print(f"Making a small run file: {create_ms:.0f} ms")
    raise SystemExit(late_ms / early_ms > MOST_LATE_COST or early_ms - peer_ms > MOST_ADDED_MS)


if __name__ == "__main__":
    main()
