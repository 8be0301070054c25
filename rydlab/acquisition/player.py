"""Playing one block on instruments that `lab` has set up."""

import math
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from rydlab_drivers import CountRequest, InstrumentFault, Playback
from rydlab_drivers.detection import Reading

from .control import Orders
from .task import Dropped, Tripped

if TYPE_CHECKING:
    from rydlab.station.connected import Station

_FIRST_POLL_S, _SLOWEST_POLL_S = 0.001, 0.1
# How long the one may run on after the other has finished. The AWG's step register lags, and its last gap is silent.
COUNTER_GRACE_S, AWG_GRACE_S = 0.5, 2.0
_OVERDUE_FACTOR, _OVERDUE_S = 1.5, 120.0


def play(
    station: "Station",
    playback: Playback,
    request: CountRequest,
    orders: Orders,
    not_before: float,
    on_silence: Callable[[bool], None],
) -> tuple[Reading, float, float]:
    """What the detector saw, and the Unix times of the start and end. Lasts until the monotonic time `not_before`."""
    station.awg.load(playback)
    station.counter.arm(request)
    _watch(station, orders)
    started_unix_s = time.time()
    station.awg.start()
    _wait_for_end(station, orders, playback, on_silence)
    ended_unix_s = time.time()
    while (left_s := not_before - time.monotonic()) > 0:
        _watch(station, orders)
        time.sleep(min(left_s, _SLOWEST_POLL_S))
    _watch(station, orders)
    return station.counter.read(), started_unix_s, ended_unix_s


def _watch(station: "Station", orders: Orders) -> None:
    if orders.drop_block:
        raise Dropped
    if reason := station.tripped():
        raise Tripped(reason)


def _wait_for_end(station: "Station", orders: Orders, playback: Playback, on_silence: Callable[[bool], None]) -> None:
    longest_s, poll_s = _OVERDUE_FACTOR * playback.duration_s, _FIRST_POLL_S
    master = _Master(station, longest_s, on_silence) if playback.timing.trigger == "external" else None
    deadline = math.inf if master else time.monotonic() + longest_s + _OVERDUE_S
    complaint = f"a block of {playback.duration_s:.3g} s did not end"
    while True:
        # Taken before asking, so that a slow answer is never mistaken for a late instrument.
        asked_at = time.monotonic()
        played, counted = station.awg.is_done(), station.counter.is_done()
        if master and master.is_silent(asked_at, has_ended=played or counted) and (orders.pause or orders.ending):
            raise Dropped  # The end of this block may be hours away.
        if played and counted:
            return
        if asked_at > deadline:
            raise InstrumentFault(complaint)
        if played or counted:
            # A detector may report a shot only at the end of its cycle, as a camera does.
            grace_s = COUNTER_GRACE_S + playback.timing.cycle_s if played else AWG_GRACE_S
            deadline = min(deadline, time.monotonic() + grace_s)
            complaint = (
                "the AWG has finished but the counter has not: a trigger was lost"
                if played
                else "the counter has finished but the AWG has not: it counted stray triggers"
            )
            # Within the grace, the master's next trigger would finish the block and hide the stray one.
            if master and counted and getattr(station.awg, "is_waiting", bool)():
                raise InstrumentFault(complaint)
        _watch(station, orders)
        time.sleep(poll_s)
        poll_s = min(1.5 * poll_s, _SLOWEST_POLL_S)


class _Master:
    """Tells when the lab's master stops giving triggers, and when it goes on, during a block of up to `longest_s`."""

    def __init__(self, station: "Station", longest_s: float, on_silence: Callable[[bool], None]) -> None:
        self._cycles_played = getattr(station.awg, "cycles_played", None)
        # If the AWG cannot count its triggers, silence shows only once the block is overdue.
        self._patience_s = station.file.config.timing.patience_s + (0.0 if self._cycles_played else longest_s)
        self._on_silence = on_silence
        self._cycles, self._heard_at, self._was_silent = 0, time.monotonic(), False

    def is_silent(self, asked_at: float, *, has_ended: bool) -> bool:
        cycles = self._cycles_played() if self._cycles_played else 0
        if has_ended or cycles != self._cycles:
            self._cycles, self._heard_at = cycles, time.monotonic()
        if (is_silent := asked_at - self._heard_at > self._patience_s) != self._was_silent:
            self._was_silent = is_silent
            self._on_silence(is_silent)
        return is_silent
