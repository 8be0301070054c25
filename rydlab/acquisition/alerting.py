"""Deciding when a run is worth an alert. It listens to the `recording`, and hands each alert to a `courier`.

A killed run can say nothing, so that alert is the `guard`'s.
"""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from rydlab.inputs.wording import duration
from rydlab.station.alerts import Alerts
from rydlab.store import BlockRecord, Points

from . import courier
from .collapse import CollapseWatch
from .control import ENDINGS, RunControl
from .recording import FileRecorder
from .sequencer import describe

# An ending waits this long to hear whether its alert arrived. The courier goes on without it.
_LAST_ANSWER_S = 3.0
_REPEAT_AFTER_S = 600.0


class Alerter:
    """Use it with `with`, around a sitting. `tell` warns on the terminal alone, once the file takes no more."""

    def __init__(
        self, alerts: Alerts, points: Points, recorder: FileRecorder, control: RunControl, tell: Callable[[str], None]
    ) -> None:
        self._alerts, self._recorder, self._control, self._tell = alerts, recorder, control, tell
        self._collapse = CollapseWatch(points, alerts.collapse_below) if "collapse" in alerts.events else None
        self._lock = threading.RLock()
        self._deliveries: list[threading.Thread] = []
        self._sent_at: dict[str, float] = {}
        self._reasons: dict[str, str] = {}
        self._stalled_since: float | None = None
        """When it was first suspended since its last block. A lock that holds for a moment does not end that."""
        self._timer: threading.Timer | None = None
        self._has_told_of_stall = self._has_told_of_collapse = False

    def __enter__(self) -> Self:
        self._recorder.listener = self
        # A slip in an address should show now, and not in the night when it is needed.
        self._dispatch("", "")
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        with self._lock:
            self._recorder.listener = None
            self._cancel_timer()
        state = self._control.state
        if state not in ENDINGS:
            state = "failed" if isinstance(error, Exception) else "aborted"
        reason = self._reasons.get(state) or (describe(error) if isinstance(error, Exception) else "see its log")
        self._send(state, f"The run has {'been ' * (state in ('stopped', 'aborted'))}{state}: {reason}.")
        deadline = time.monotonic() + _LAST_ANSWER_S
        for delivery in self._deliveries:
            delivery.join(max(0.0, deadline - time.monotonic()))

    def on_event(self, kind: str, message: str, state: str | None) -> None:
        if kind == "unsafe" and self._is_due(message):
            self._send(kind, message)
        if not state:
            return
        with self._lock:
            self._reasons[state] = message
            self._cancel_timer()
            if state == "paused":
                self._stalled_since = None
            elif state == "suspended" and not self._has_told_of_stall:
                self._stalled_since = since = self._stalled_since or time.monotonic()
                left_s = self._alerts.suspended_s - (time.monotonic() - since)
                self._timer = threading.Timer(left_s, self._tell_of_stall, [since, message])
                self._timer.daemon = True
                with suppress(RuntimeError):  # No thread starts while the interpreter exits.
                    self._timer.start()

    def on_block(self, block: BlockRecord) -> None:
        with self._lock:
            if self._has_told_of_stall:
                self._send("suspended", "The run is taking data again.", "recovered")
            self._stalled_since, self._has_told_of_stall = None, False
        if not self._collapse:
            return
        if (share := self._collapse.add(block)) is None:
            return
        if self._collapse.is_collapsed:
            self._recorder.warn(message := f"the counts have collapsed to {share:.0%} of what they were")
            if self._is_due("collapse"):
                self._has_told_of_collapse = True
                self._send("collapse", f"{message.capitalize()}. The run goes on.")
        elif self._has_told_of_collapse:
            self._has_told_of_collapse = False
            self._send("collapse", f"The counts are back at {share:.0%} of what they were.", "recovered")

    def _tell_of_stall(self, since: float, reason: str) -> None:
        with self._lock:
            if self._timer is threading.current_thread():
                self._has_told_of_stall = True
                self._send(
                    "suspended", f"The run has been suspended for {duration(time.monotonic() - since)}: {reason}."
                )

    def _cancel_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = None

    def _is_due(self, subject: str) -> bool:
        if time.monotonic() - self._sent_at.get(subject, -float("inf")) < _REPEAT_AFTER_S:
            return False
        self._sent_at[subject] = time.monotonic()
        return True

    def _send(self, occasion: str, text: str, heading: str = "") -> None:
        if occasion in self._alerts.events:
            self._dispatch(heading or occasion, text)

    def _dispatch(self, heading: str, text: str) -> None:
        delivery = threading.Thread(target=self._deliver, args=(heading, text), name="rydlab alert", daemon=True)
        try:
            delivery.start()
        except RuntimeError:  # The interpreter is exiting.
            with suppress(OSError):
                courier.hand_over(list(self._alerts.urls), heading, self._recorder.path, text)
            return
        with self._lock:
            self._deliveries = [*filter(threading.Thread.is_alive, self._deliveries), delivery]

    def _deliver(self, heading: str, text: str) -> None:
        if problems := courier.deliver(list(self._alerts.urls), heading, self._recorder.path, text):
            what = f"the alert '{heading}' was not delivered" if heading else "alerts will not arrive"
            with self._lock:
                warn = self._recorder.warn if self._recorder.listener else self._tell
                warn(f"{what}: {'; '.join(problems)}")
