"""Instruments that a test can break. The station file names them like any lab's own classes."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from qcodes.instrument import Instrument

import rydlab_sim
from rydlab_drivers import Counts
from tests.experiments import station_file


class Script:
    """`hooks["counter.read"]` is called, with the number of that call, before the method runs."""

    hooks: ClassVar[dict] = {}
    calls: ClassVar[list] = []
    world = None

    @classmethod
    def reset(cls):
        cls.hooks.clear()
        cls.calls.clear()


def _scripted(base, role, methods):
    def wrap(method):
        def call(self, *arguments):
            Script.world = self.world
            Script.calls.append(key := f"{role}.{method}")
            answer = Script.hooks.get(key, lambda _: None)(Script.calls.count(key))
            return getattr(base, method)(self, *arguments) if answer is None else answer

        return call

    return type(role.capitalize(), (base,), {method: wrap(method) for method in methods} | {"__module__": __name__})


Awg = _scripted(rydlab_sim.SimulatedAwg, "awg", ["load", "start", "is_done", "switch_off", "is_off"])
Microwave = _scripted(rydlab_sim.SimulatedMicrowave, "microwave", ["switch_on", "switch_off", "is_off"])
Lasers = _scripted(rydlab_sim.SimulatedLasers, "lasers", ["switch_on", "switch_off", "is_off", "is_locked"])
Counter = _scripted(rydlab_sim.SimulatedCounter, "counter", ["is_done", "read"])


class Thermometer(Instrument):
    def __init__(self, name):
        super().__init__(name)
        self.add_parameter("celsius", get_cmd=self._read)

    def _read(self):
        Script.calls.append("celsius")
        return Script.hooks["celsius"](Script.calls.count("celsius"))

    def get_idn(self):
        return {}


class PlainTraps:
    """A lab's own role, not even a QCoDeS instrument."""

    def __init__(self, name, channels: Sequence[int] = ()):
        Script.calls.append(f"traps on {list(channels)}")
        self.name = name

    def check(self, arrangement):
        pass

    def place(self, arrangement):
        Script.calls.append("traps.place")


def scripted_station(folder, types=None, tables=None, **init):
    scripted = {role: f"{__name__}.{role.capitalize()}" for role in ("awg", "microwave", "lasers", "counter")}
    init["awg"] = {"max_points": 27 * 12} | init.get("awg", {})
    return station_file(folder, types=scripted | (types or {}), tables=tables, **init)


def on_call(*numbers, do):
    """A hook that raises or calls `do` on these calls."""

    def hook(number):
        if number in numbers:
            if isinstance(do, BaseException):
                raise do
            return do()
        return None

    return hook


def outputs_are_off():
    light = Script.world.light
    awg_calls = [call for call in Script.calls if call in ("awg.start", "awg.switch_off")]
    dark = Script.world.carrier is None and not light.probe_rabi_mhz and not light.coupling_rabi_mhz
    return dark and awg_calls[-1] == "awg.switch_off"


def constant_counts(value, points=27 * 12):
    return Counts(np.full(points, value), np.full(points, value))
