"""Delivering one alert through Apprise, in a process of its own, for `alerting` and the `guard_process`.

So a service that hangs holds nothing up, and a last alert outlives its run. Apprise and its HTTP library also log
addresses, which here reach no log that the user's program has set up.
"""

import json
import logging
import os
import platform
import re
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

from .detached import launch, own_environment

_LONGEST_DELIVERY_S = 60.0
_DELIVERED, _UNKNOWN, _REFUSED = "delivered", "is not an address that Apprise knows", "did not take it"
_URGENCY = dict.fromkeys(("finished", "recovered", "test"), "success")
_URGENCY |= dict.fromkeys(("failed", "unsafe", "killed"), "failure")


def hand_over(urls: list[str], occasion: str, path: Path, text: str) -> "subprocess.Popen[bytes]":
    """Start delivering what has happened to the run at `path`. Without an `occasion`, only check the addresses."""
    title, body = f"rydlab: {occasion}: {path.name}", f"{text}\n{path.absolute()} on {platform.node()}"
    # Through a pipe, since anyone can read a process's arguments.
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    process = launch(f"{__package__}.courier", env=own_environment(), **pipes)
    assert process.stdin
    with suppress(OSError), process.stdin as pipe:
        pipe.write(json.dumps([urls, occasion, title, body]).encode())
    return process


def deliver(urls: list[str], occasion: str, path: Path, text: str) -> list[str]:
    """As `hand_over`, but wait. Returns what went wrong, naming each address only by its place in the list."""
    outcomes: dict[int, str] = {}
    with suppress(OSError):
        answers = hand_over(urls, occasion, path, text).stdout
        assert answers
        with answers:
            for line in answers:
                with suppress(ValueError, TypeError):  # A plug-in may print too.
                    outcomes.update([json.loads(line)])
    found = [outcomes.get(index, "gave no answer") for index in range(len(urls))]
    return [f"alerts.urls[{index}] {outcome}" for index, outcome in enumerate(found) if outcome != _DELIVERED]


def _outcome(url: str, occasion: str, title: str, body: str) -> str:
    import apprise

    variable = re.compile(r"\$\{(\w+)\}")
    if unset := [name for name in variable.findall(url) if name not in os.environ]:
        return f"needs the environment variable {unset[0]}, which is not set"
    service = apprise.Apprise()
    if not service.add(variable.sub(lambda found: os.environ[found[1]], url)):
        return _UNKNOWN
    if not occasion:
        return _DELIVERED
    urgency = apprise.NotifyType(_URGENCY.get(occasion.split()[0], "warning"))
    return _DELIVERED if service.notify(body, title, urgency, apprise.NotifyFormat.TEXT) else _REFUSED


def _main() -> None:
    logging.disable()
    threading.Timer(_LONGEST_DELIVERY_S, os._exit, [1]).start()
    urls, *alert = json.load(sys.stdin.buffer)
    # Apprise loads its plug-ins at the first address, which threads must not do at once.
    _outcome("json://127.0.0.1", "", "", "")

    def send(index: int) -> None:
        try:
            outcome = _outcome(urls[index], *alert)
        except Exception as error:  # Its message may quote the address.
            outcome = f"raised {type(error).__name__}"
        with suppress(OSError):  # The run may be over.
            os.write(1, json.dumps([index, outcome]).encode() + b"\n")

    # Side by side, so that a dead service keeps no other waiting.
    threads = [threading.Thread(target=send, args=(index,)) for index in range(len(urls))]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


if __name__ == "__main__":
    try:
        _main()
    finally:
        os._exit(0)
