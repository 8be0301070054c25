"""A 2D spectrum of two atoms, played by a lab's own machine. Interrupt it and start it again: it goes on."""

import numpy as np
from tweezer_machine import TweezerMachine

import rydlab

delays_us = {"start": 0.04, "step": 0.2, "count": 12}
experiment = {
    "name": "dimer in tweezers",
    "aggregate": {"positions_um": [[0, 0, 0], [10, 0, 0]], "c3_mhz_um3": 1619},
    "pulses": {"carrier_ghz": 49, "rabi_mhz": 5, "shape": "square", "duration_ns": 20},
    "scan": {"tau_us": delays_us, "t_prime_us": delays_us, "repetitions": 40, "passes": 2, "replicas": 20},
}
machine = TweezerMachine(rows=20)

with rydlab.embed(experiment, out="tweezers.h5", seed=1, cycle_s=0.5, shots_per_cycle=50) as run:
    for block in run:
        machine.set_up(block.frequency_ghz, block.traps.aggregate_um)
        seen = []
        for point in block.points:
            pulses = [(pulse.start_us, pulse.duration_us, pulse.rabi_mhz, pulse.phase_rad) for pulse in point.pulses]
            seen.append(machine.shoot(pulses, block.shots))
        before, after, lost_frames = map(np.array, zip(*seen, strict=True))
        block.submit(before=before, after=after, spoilt=lost_frames)

result = run.result()
print(result)
cross = result.peaks("rephasing", observable="pairs")[0]
print(f"Pairs of p atoms show the cross peak alone: ({cross.f_tau_mhz:.2f}, {cross.f_t_prime_mhz:.2f}) MHz")
