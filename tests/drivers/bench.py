"""The real drivers on an emulated lab, without the application around them."""

import pkgutil
import time
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from rydlab_drivers import Arrangement, CountRequest, EitLight, Playback
from rydlab_drivers.sample import Sample
from rydlab_sequences import CYCLES, PulseShape, PulseTrains
from rydlab_sim.core import Medium, Scene, Solver
from rydlab_sim.emulators import EmulatedLab

MEDIUM = Medium(c3_mhz_um3=1619, c6_rs_mhz_um6=-87, c4_rp_mhz_um4=-1032, decay_mhz=6.1)
DIMER = Arrangement(np.array([[0.0, 0, 0], [10, 0, 0]]), np.array([[0, 1.5, 0], [10, 1.5, 0]]))
LIGHT = EitLight(1.8, 30)
TANH = PulseShape("tanh", 50, 10)
TRAINS = PulseTrains(TANH, np.array([[0.08, 0, 0.16]]), CYCLES["27"].phases_rad, np.array(16.0))
SHOTS = 10**6
# Five standard deviations of the mean p count of two atoms.
NOISE = 5 / np.sqrt(SHOTS)


def exact_p(trains=TRAINS, *, medium=MEDIUM, arrangement=DIMER, light=LIGHT, detuning_mhz=0.0):
    return Solver(Scene(medium, arrangement, light, detuning_mhz)).distribution(trains).mean_p.ravel()


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.001)


class Bench(ExitStack):
    """Each instrument of the station is an attribute, connected on first use."""

    def __init__(self, apparatus=None, *, medium=MEDIUM, replicas=1, seed=1, panel_seed=None, detector="sr400"):
        super().__init__()
        self.lab = self.enter_context(
            EmulatedLab(
                Sample(medium, 49.0, replicas), DIMER, apparatus, seed=seed, panel_seed=panel_seed, detector=detector
            )
        )
        self.entries = self.lab.station()["instruments"]

    def __getattr__(self, name):
        if name not in self.entries:
            raise AttributeError(name)
        return self.connect(name)

    def connect(self, name, **changes):
        for part in {"lasers": ["aom", "dlc"], "traps": ["trap_controller"]}.get(name, []):
            getattr(self, part)
        entry = self.entries[name]
        address = {"address": entry["address"]} if "address" in entry else {}
        instrument = pkgutil.resolve_name(entry["type"])(name, **address | entry["init"] | changes)
        self.callback(instrument.close)
        setattr(self, name, instrument)
        return instrument

    def miswire(self, **changes):
        """Change the apparatus behind the back of the calibrations."""
        self.lab.apparatus = replace(self.lab.apparatus, **changes)

    def switch_on(self, light=LIGHT, frequency_ghz=49.0):
        self.microwave.switch_on(frequency_ghz)
        self.lasers.switch_on(light)

    def playback(self, trains=TRAINS, shots=SHOTS, **changes):
        limits = self.counter.limits
        usual = {"extra_triggers": limits.extra_triggers, "gap_us": limits.gap_us}
        return Playback(trains, shots, **usual | {"multiplier": self.microwave.multiplier} | changes)

    def play(self, trains=TRAINS, shots=SHOTS, **changes):
        self.awg.load(self.playback(trains, shots, **changes))
        self.counter.arm(CountRequest(trains.points, shots))
        self.awg.start()
        wait_for(self.awg.is_done)

    def count(self, trains=TRAINS, shots=SHOTS, **changes):
        self.play(trains, shots, **changes)
        return self.counter.read()

    def mean_p(self, trains=TRAINS, **changes):
        return self.count(trains, **changes).p / SHOTS
