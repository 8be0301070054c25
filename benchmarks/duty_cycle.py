"""The share of lab time that the full dimer run spends on counted shots, at 20 µs a shot.

One of the run's ten passes goes through the sequencer, the real drivers and the emulators. Every overhead is then
counted ten times and none is taken to overlap the shots, so the share is a lower bound for these link speeds. The
peer is the plain design: one whole waveform for each point, uploaded with each block.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import rydlab
from rydlab_sequences import ShotTiming
from rydlab_sim.emulators import EmulatedLab

TARGET = 0.95
SLOWEST_POLL_S = 0.1
PEER_BYTES_PER_SAMPLE = 2 * (4 + 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lan-mbit-s", type=float, default=100, help="to the AWG and the other network instruments")
    parser.add_argument("--counter-kbyte-s", type=float, default=10, help="to the counter; a slow GPIB by default")
    links = parser.parse_args()

    full = rydlab.load_experiment("dimer")
    passes = full.passes
    one_pass = full.with_changes({"scan.repetitions": full.scan.repetitions // passes, "scan.passes": 1})
    with tempfile.TemporaryDirectory() as folder, EmulatedLab(full.sample(), full.arrangement(), seed=1) as lab:
        station = Path(folder, "station.yaml")
        station.write_text(json.dumps({"instruments": lab.station()["instruments"]}), encoding="utf-8")
        began = time.perf_counter()
        run = rydlab.acquire(one_pass, Path(folder, "run.h5"), seed=1, station=station, progress=False)
        host_s = time.perf_counter() - began
    traffic = {name: port.bytes_received + port.bytes_sent for name, port in lab.ports.items()}
    counter_bytes = traffic.pop("counter")
    lan_bytes_per_s = links.lan_mbit_s * 1e6 / 8

    shot_us = ShotTiming().shot_us
    shots_s = run.total_shots * shot_us / 1e6
    upload_s = sum(traffic.values()) / lan_bytes_per_s
    seconds = {
        "counted shots": shots_s,
        "dwell and extra triggers": run.lab_time_s - shots_s,
        "host, emulators included": host_s,
        "noticing a block's end": run.blocks * SLOWEST_POLL_S,
        f"{sum(traffic.values()) * passes / 1e6:,.0f} MB at {links.lan_mbit_s:g} Mbit/s": upload_s,
        f"{counter_bytes * passes / 1e6:,.0f} MB at {links.counter_kbyte_s:g} kB/s": counter_bytes
        / (links.counter_kbyte_s * 1e3),
    }
    total_s = sum(seconds.values())
    for label, time_s in seconds.items():
        print(f"{label:<28}{time_s * passes / 3600:7.2f} h{time_s / total_s:9.2%}")
    peer_s = total_s - upload_s + run.shots.size * shot_us * 1000 * PEER_BYTES_PER_SAMPLE / lan_bytes_per_s
    print(f"Share on shots: {shots_s / total_s:.1%} (target {TARGET:.0%}); with whole waveforms {shots_s / peer_s:.1%}")
    spare_ms = 1000 * (shots_s / TARGET - total_s) / lab.awg.commands_received
    print(
        f"The AWG gets {lab.awg.commands_received / run.shots.size:.1f} commands a point. "
        f"The target holds if it takes up to {spare_ms:.2f} ms for each."
    )
    raise SystemExit(shots_s / total_s < TARGET)


if __name__ == "__main__":
    main()
