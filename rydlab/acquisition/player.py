"""Playing one block on instruments that `lab` has set up."""

import time
from typing import TYPE_CHECKING

import numpy as np

from rydlab_drivers import CountRequest, Counts, InstrumentFault, Playback

from .control import Orders
from .task import Dropped, Tripped

if TYPE_CHECKING:
    from rydlab.station.connected import Station

_FIRST_POLL_S, _SLOWEST_POLL_S = 0.001, 0.1
# How long the one may run on after the other has finished. The AWG's step register lags, and its last gap is silent.
COUNTER_GRACE_S, AWG_GRACE_S = 0.5, 2.0
_OVERDUE_FACTOR, _OVERDUE_S = 1.5, 120.0


def play(station: "Station", playback: Playback, request: CountRequest, orders: Orders, not_before: float) -> Counts:
    """The block's counts, (rows, sets), no earlier than the monotonic time `not_before`."""
    station.awg.load(playback)
    station.counter.arm(request)
    _watch(station, orders)
    station.awg.start()
    _wait_for_end(station, orders, playback.duration_s)
    while (left_s := not_before - time.monotonic()) > 0:
        _watch(station, orders)
        time.sleep(min(left_s, _SLOWEST_POLL_S))
    _watch(station, orders)
    counts = station.counter.read()
    p, s = np.asarray(counts.p), np.asarray(counts.s)
    for gate in (p, s):
        if gate.shape != (request.points,) or gate.dtype.kind not in "iu" or gate.min() < 0:
            raise InstrumentFault(f"the counter did not return {request.points} whole counts of zero or more")
    return Counts(p.reshape(playback.pulses.rows, -1), s.reshape(playback.pulses.rows, -1))


def _watch(station: "Station", orders: Orders) -> None:
    if orders.drop_block:
        raise Dropped
    if reason := station.tripped():
        raise Tripped(reason)


def _wait_for_end(station: "Station", orders: Orders, duration_s: float) -> None:
    deadline, poll_s = time.monotonic() + _OVERDUE_FACTOR * duration_s + _OVERDUE_S, _FIRST_POLL_S
    complaint = f"a block of {duration_s:.3g} s did not end"
    while True:
        # Taken before asking, so that a slow answer is never mistaken for a late instrument.
        asked_at = time.monotonic()
        played, counted = station.awg.is_done(), station.counter.is_done()
        if played and counted:
            return
        if asked_at > deadline:
            raise InstrumentFault(complaint)
        if played or counted:
            deadline = min(deadline, time.monotonic() + (COUNTER_GRACE_S if played else AWG_GRACE_S))
            complaint = (
                "the AWG has finished but the counter has not: a trigger was lost"
                if played
                else "the counter has finished but the AWG has not: it counted stray triggers"
            )
        _watch(station, orders)
        time.sleep(poll_s)
        poll_s = min(1.5 * poll_s, _SLOWEST_POLL_S)
