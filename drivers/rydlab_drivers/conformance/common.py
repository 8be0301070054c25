"""What the suites of `instruments` and `detectors` share."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from qcodes.utils import NumpyJSONEncoder

from rydlab_drivers.errors import InstrumentFault
from rydlab_drivers.roles import (
    Awg,
    Counter,
    Playback,
    ReadsBack,
    Switchable,
)
from rydlab_sequences import PulseShape, PulseTrains


class Plays:
    rabi_mhz = 1.0
    shots = 100
    timeout_s = 30.0

    def playback(self, rows: int = 2) -> Playback:
        """Two pulses with three phase sets; they overlap in the first row."""
        phases_rad = np.array([[0, 0], [2 * np.pi / 3, 0], [4 * np.pi / 3, 0]])
        delays_us = np.resize(np.linspace(0, 0.9, 10), (rows, 1))
        return Playback(
            PulseTrains(PulseShape("square", 50), delays_us, phases_rad, np.array(self.rabi_mhz)), self.shots
        )

    def wait_for(self, is_done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + self.timeout_s
        while not is_done():
            assert time.monotonic() < deadline, f"is_done() was still false after {self.timeout_s:g} s"
            time.sleep(0.001)


def assert_fills(instrument: Any, role: type) -> None:
    missing = [name for name in dir(role) if not name.startswith("_") and not hasattr(instrument, name)]
    assert not missing, f"the role {role.__name__} also needs {', '.join(missing)}"
    # The run file stores the snapshot.
    json.dumps(instrument.snapshot(update=True), cls=NumpyJSONEncoder)


def assert_reads_back(instrument: object) -> None:
    """Where a driver has `read_back`: it finds nothing just after a set-up, and asking changes nothing."""
    if isinstance(instrument, ReadsBack):
        for _ in range(2):
            assert (found := instrument.read_back()) == [], f"read_back() must return [] here, not {found!r}"
        if isinstance(instrument, Switchable):
            assert not instrument.is_off(), "read_back() switched an output off"


def says_done(instrument: Awg | Counter) -> bool:
    try:
        return instrument.is_done()
    except InstrumentFault:
        return False


@contextmanager
def switched_off_after(instrument: Switchable) -> Iterator[None]:
    try:
        yield
    finally:
        instrument.switch_off()
    assert instrument.is_off(), "is_off() must be true after switch_off()"


@contextmanager
def staying_off(instrument: Switchable) -> Iterator[None]:
    instrument.switch_off()
    with switched_off_after(instrument):
        yield
        assert instrument.is_off(), "an output was switched on"
