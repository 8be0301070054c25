"""The shipped role tests, on the real drivers and on the simulated instruments."""

import subprocess
import sys
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

import rydlab_sim
from rydlab_drivers import CallableTraps, ManualTraps, conformance
from rydlab_drivers.sample import Sample
from rydlab_sim.world import World
from tests.drivers.bench import DIMER, MEDIUM, Bench


@pytest.fixture(params=["drivers", "simulated"])
def station(request):
    if request.param == "drivers":
        with Bench() as bench:
            yield bench
        return
    world, instruments = World(Sample(MEDIUM, 49.0)), {}
    with ExitStack() as stack:
        for role in ("awg", "microwave", "lasers", "traps", "counter"):
            instruments[role] = getattr(rydlab_sim, f"Simulated{role.title()}")(role, world)
            stack.callback(instruments[role].close)
        instruments["traps"].place(DIMER)
        yield SimpleNamespace(**instruments)


def role(name):
    return pytest.fixture(name=name)(lambda station: getattr(station, name))


awg, microwave, lasers, traps, counter = map(role, ("awg", "microwave", "lasers", "traps", "counter"))


class TestAwg(conformance.AwgConformance):
    pass


class TestMicrowave(conformance.MicrowaveConformance):
    pass


class TestLasers(conformance.LasersConformance):
    pass


class TestTraps(conformance.TrapsConformance):
    pass


class TestCounter(conformance.CounterConformance):
    pass


class TestOtherTraps(conformance.TrapsConformance):
    @pytest.fixture(params=["callable", "manual"])
    def traps(self, request, monkeypatch):
        monkeypatch.setattr("builtins.input", lambda prompt: "")
        traps = CallableTraps("traps", place=repr) if request.param == "callable" else ManualTraps("traps")
        yield traps
        traps.close()


def test_a_source_that_does_not_switch_off_fails(bench, monkeypatch):
    monkeypatch.setattr(bench.microwave, "switch_off", lambda: None)
    with pytest.raises(AssertionError, match="after switch_off"):
        conformance.MicrowaveConformance().test_switches_on_and_off_repeatedly(bench.microwave)


def test_a_missing_method_is_named(bench):
    with pytest.raises(AssertionError, match="also needs place"):
        conformance.TrapsConformance().test_fills_the_role(bench.microwave)


def test_the_roles_need_neither_qcodes_nor_visa():
    script = "import sys, rydlab_drivers; print({'qcodes', 'pyvisa', 'toptica'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "set()\n"
    )
