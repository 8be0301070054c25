"""Asking for a station's readings and interlocks, so that a driver which hangs cannot stall a run.

`connection` makes one `Readings` for each `Station`.
"""

import math
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from .outputs import WRONG_THREAD
from .parameters import cause_of
from .plain import snapshot

PATIENCE_S = 10.0


class NoAnswer(Exception):
    """A driver has not returned in time."""


@dataclass
class Readings:
    """What is stored with each block."""

    parameters: dict[str, Any] = field(default_factory=dict)
    patience_s: float | None = None
    asked_directly: set[str] = field(default_factory=set)
    """Instruments that get no thread of their own: those that cannot hang, and those bound to the run's thread."""
    latest: dict[str, Any] = field(default_factory=dict)
    """The interlocks' values, which are asked for all the time anyway."""
    _failing: set[str] = field(default_factory=set)
    _asked: dict[str, Future[Any]] = field(default_factory=dict)
    """The last question to each instrument."""

    @property
    def units(self) -> dict[str, str]:
        return {name: str(getattr(parameter, "unit", "")) for name, parameter in self.parameters.items()}

    def take(self, complain: Callable[[str], None] | None = None) -> dict[str, float]:
        values = dict.fromkeys(self.parameters, math.nan)
        for name in self.parameters:
            try:
                values[name] = float(self.latest[name] if name in self.latest else self.read(name))
                self._failing.discard(name)
            except Exception as error:
                if complain and name not in self._failing:
                    cause = error if isinstance(error, NoAnswer) else cause_of(error)
                    complain(f"the reading {name} gives no number: {cause}")
                self._failing.add(name)
        return values

    def read(self, name: str) -> Any:
        """Raises what the driver raises, or `NoAnswer`. An instrument that hangs is left alone until it answers."""
        return self._ask(_instrument_of(name), self.parameters[name].get)

    def snapshot(self, name: str, instrument: Any) -> dict[str, Any]:
        """A snapshot asks for every parameter, so it too may hang on a reading."""
        if name.lower() not in map(_instrument_of, self.parameters):
            return snapshot(instrument)
        try:
            return dict(self._ask(name.lower(), partial(snapshot, instrument)))
        except NoAnswer as silence:
            return {"snapshot_failed": str(silence)}

    def _ask(self, instrument: str, get: Callable[[], Any]) -> Any:
        patience_s = self.patience_s or PATIENCE_S
        if instrument in self.asked_directly:
            return get()
        if instrument not in self._asked or self._asked[instrument].done():
            self._asked[instrument] = answer = _in_background(get, instrument)
            if wait([answer], patience_s).done:
                if not WRONG_THREAD.search(str(answer.exception())):
                    return answer.result()
                self.asked_directly.add(instrument)
                return get()
        raise NoAnswer(f"its driver gave no answer within {patience_s:g} s")


def _instrument_of(dotted: str) -> str:
    return dotted.partition(".")[0].lower()


def _in_background(get: Callable[[], Any], name: str) -> Future[Any]:
    answer: Future[Any] = Future()

    def ask() -> None:
        try:
            answer.set_result(get())
        except BaseException as error:
            answer.set_exception(error)

    try:
        # An executor would make the process wait for the driver at its exit.
        threading.Thread(target=ask, name=f"rydlab {name}", daemon=True).start()
    except RuntimeError:  # No thread starts while the interpreter shuts down.
        ask()
    return answer
