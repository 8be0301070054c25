"""Switching outputs off so that no driver, however it fails or hangs, keeps another's on.

`Station.switch_off` does this within a run, and `emergency` outside one.
"""

import re
import threading
import time
from collections.abc import Callable, Mapping
from functools import partial

from rydlab_drivers.roles import Switchable

OUTPUT_ROLES = ("microwave", "awg", "lasers")
"""In the order in which they go off."""
PATIENCE_S = 10.0
_ATTEMPTS = 3
# Drivers may share a link, so the next one starts while this one is at work only if this one seems stuck.
_HEAD_START_S = 0.2
# Some vendors' libraries, COM among them, answer only the thread that opened them.
WRONG_THREAD = re.compile(r"(same|different|another|main|wrong) thread|CoInitialize", re.IGNORECASE)


def switch_off(outputs: Mapping[str, Switchable], patience_s: float | None = None) -> list[str]:
    """Returns one line for each role that was not confirmed off within `patience_s`."""
    patience_s = patience_s or PATIENCE_S
    deadline = time.monotonic() + patience_s
    # One instrument may fill two roles.
    once = {role: output for role, output in outputs.items() if role == _first_role(outputs, output)}
    problems = side_by_side({role: partial(_insist, output, deadline) for role, output in once.items()}, patience_s)
    return [f"{role}: {problem}" for role, problem in problems.items()]


def side_by_side(tasks: Mapping[str, Callable[[], object]], patience_s: float) -> dict[str, str]:
    """Do the tasks in order, and leave behind any that hangs. Returns why each one that failed did so."""
    problems = dict.fromkeys(tasks, f"its driver gave no answer within {patience_s:g} s")
    threads: list[threading.Thread] = []

    def attempt(name: str) -> None:
        try:
            tasks[name]()
            del problems[name]
        except (Exception, SystemExit) as error:
            problems[name] = str(error) if isinstance(error, _StillOn) else f"{type(error).__name__}: {error}"

    def begin(name: str) -> None:
        thread = threading.Thread(target=attempt, args=[name], name=f"rydlab {name}", daemon=True)
        try:
            thread.start()
        except RuntimeError:  # No thread starts while the interpreter shuts down.
            attempt(name)
        else:
            threads.append(thread)

    waiting = list(tasks)
    try:
        while waiting:
            begin(waiting.pop(0))
            for thread in threads[-1:]:
                thread.join(_HEAD_START_S)
    finally:
        # An interrupt ends the waiting, but skips no instrument.
        for name in waiting:
            begin(name)
    deadline = time.monotonic() + patience_s
    for thread in threads:
        thread.join(max(0, deadline - time.monotonic()))
    for name in [name for name, problem in dict(problems).items() if WRONG_THREAD.search(problem)]:
        attempt(name)
    return dict(problems)


class _StillOn(Exception):
    pass


def _first_role(outputs: Mapping[str, Switchable], output: Switchable) -> str:
    return next(role for role, other in outputs.items() if other is output)


def _insist(output: Switchable, deadline: float) -> None:
    for attempt in range(1, _ATTEMPTS + 1):
        try:
            output.switch_off()
            if not output.is_off():
                raise _StillOn("still reads back as on")
            return
        except Exception:
            # Past the deadline, the run may have gone on without this thread.
            if attempt == _ATTEMPTS or time.monotonic() > deadline:
                raise
