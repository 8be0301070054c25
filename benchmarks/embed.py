"""What rydlab adds to a lab's own loop, commit included. The targets are 1 ms a shot and 20 ms a block.

The peer appends the same pictures to a plain file and syncs it twice, as a commit does.
"""

import os
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import rydlab

BLOCKS, REPLICAS = 200, 25
LABS = {
    "2 Hz, camera": {"cycle_s": 0.5},
    "2 Hz, camera, 5% spoilt": {"cycle_s": 0.5},
    "100 Hz, camera": {"cycle_s": 0.01},
    "100 Hz, sums": {"cycle_s": 0.01},
}


def measure(name: str, folder: Path) -> tuple[float, float, float, float]:
    """Seconds for a block, in the median and at the 95th percentile; for a shot; and the peer's for a block."""
    experiment = rydlab.load_experiment("dimer", {"scan.repetitions": 100, "scan.replicas": REPLICAS})
    rng, spent_s, peer_s, shots = np.random.default_rng(0), [], [], 0
    with (
        rydlab.embed(experiment, folder / f"{name}.h5", progress=False, **LABS[name]) as run,
        (folder / "peer").open("ab", buffering=0) as peer,
    ):
        for _ in range(BLOCKS):
            began = time.perf_counter()
            block = run.next_block()
            played = [(point.pulses, point.read_us, point.values) for point in block.points]
            asking_s = time.perf_counter() - began
            before, after = rng.random((2, len(played), block.shots, run.sites)) < 0.9
            data = {"before": before, "after": after}
            if "sums" in name:
                data = {"p": before.sum(axis=(1, 2)), "s": after.sum(axis=(1, 2))}
            spoilt = rng.random(before.shape[:2]) < 0.05 if "spoilt" in name else None
            began = time.perf_counter()
            block.submit(**data, spoilt=spoilt)
            spent_s.append(asking_s + time.perf_counter() - began)
            shots += len(played) * block.shots
            began = time.perf_counter()
            for array in data.values():
                peer.write(array.tobytes())
                os.fsync(peer.fileno())
            peer_s.append(time.perf_counter() - began)
    return np.median(spent_s), np.percentile(spent_s, 95), sum(spent_s) / shots, np.median(peer_s)


def main() -> None:
    warnings.simplefilter("ignore", rydlab.RydlabWarning)
    is_met = True
    with tempfile.TemporaryDirectory() as folder:
        for name in LABS:
            block_s, slow_block_s, shot_s, peer_s = measure(name, Path(folder))
            is_met &= block_s < 0.020 and shot_s < 0.001
            print(
                f"{name:24} {1e3 * block_s:5.1f} ms a block (95%: {1e3 * slow_block_s:5.1f}; "
                f"plain file {1e3 * peer_s:4.1f}), {1e3 * shot_s:.4f} ms a shot"
            )
    raise SystemExit(0 if is_met else "a target is missed")


if __name__ == "__main__":
    main()
