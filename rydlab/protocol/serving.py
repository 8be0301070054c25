"""The process behind `rydlab serve`: it listens, answers with the `app` until the run is over, and ends."""

import ipaddress
import socket
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import uvicorn
from fastapi import FastAPI

from rydlab.acquisition.control import orders_of
from rydlab.acquisition.signals import handling_signals
from rydlab.inputs.errors import InputError, RydlabWarning

from .desk import Desk
from .messages import Refused

_POLL_S = 0.05
_LAST_ANSWERS_S = 5


def listen(host: str, port: int) -> socket.socket:
    """Raises `InputError` if the address cannot be had. Call it first, so that no run file is made in vain."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        raise InputError(f"--host {host!r} must be an address in numbers, such as 127.0.0.1") from None
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if address.version == 6 else socket.AF_INET
        )
    except OSError as error:
        raise InputError(f"cannot listen on {host}, port {port}: {error.strerror}; try another --port") from None
    # Otherwise an answer's body waits 40 ms behind its header.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if not address.is_loopback:
        warnings.warn("other computers can reach this server, and its token travels unencrypted", RydlabWarning, 2)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextmanager
def answering(app: FastAPI, listener: socket.socket) -> Iterator[None]:
    """In a thread, which leaves the signals to the run."""
    config = uvicorn.Config(
        app, lifespan="off", ws="none", log_config=None, access_log=False, timeout_graceful_shutdown=_LAST_ANSWERS_S
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join()


def attend(desk: Desk, silence_s: float, linger_s: float, say: Callable[[str], None]) -> None:
    """Return when the run has been over for `linger_s`, for the lab to hear. Raises `RunFailed` if the disk fails."""
    run, orders, obeyed = desk.run, orders_of(desk.run.control), None
    with handling_signals(orders, say), suppress(Refused):
        while not desk.status().is_over:
            if orders.ending != obeyed:
                obeyed = orders.ending
                desk.obey()
            elif run.state in ("starting", "running") and time.monotonic() - desk.heard_at > silence_s:
                desk.suspend(f"the lab has been silent for {silence_s:g} s")
            time.sleep(_POLL_S)
    if desk.failure:
        raise desk.failure
    if linger_s:
        say(f"The run is {run.state}. The lab can hear that for {linger_s:g} s more; Ctrl-C ends the wait.")
        with suppress(KeyboardInterrupt):
            time.sleep(linger_s)
