"""The stand-in tweezer machine as a player. It writes down each call, and waits where a file tells it to."""

import sys
import time
from pathlib import Path

import numpy as np
from tweezer_machine import TweezerMachine


def note(call):
    with (Path.home() / "calls").open("a") as file:
        print(call, file=file)


class TweezerPlayer:
    def __init__(self):
        self.machine = TweezerMachine(rows=400, lost_frames=0.0002)

    def arm(self, block, points):
        assert "rydlab" not in sys.modules
        self.machine.set_up(block["frequency_ghz"], np.array(block["traps"]["aggregate_um"]))
        self.points = [{"pulses": []} if point is None else block["points"][point] for point in points]
        note(f"arm {block['id']} {points[0]} {len(points)}")
        while (Path.home() / "hold").exists():
            time.sleep(0.02)
        if (Path.home() / "fail").exists():
            raise OSError("the AWG does not answer")

    def read(self, shot_file):
        note("read")
        fields = ("start_us", "duration_us", "rabi_mhz", "phase_rad")
        seen = [
            self.machine.shoot([[pulse[name] for name in fields] for pulse in point["pulses"]], 1)
            for point in self.points
        ]
        return dict(zip(("before", "after", "spoilt"), map(np.concatenate, zip(*seen, strict=True)), strict=True))

    def disarm(self):
        note("disarm")
