"""One JSON request and one JSON reply for each connection, on loopback, after a secret key."""

import hmac
import json
import os
import secrets
import socket
import socketserver
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from rydlab.inputs.errors import InputError

from .folder import write_private

HOST = "127.0.0.1"
ADDRESS_FILE = "address.json"
_KEY_BYTES = 32
_MOST_BYTES = 2**26
_KEY_TIMEOUT_S, _REPLY_TIMEOUT_S = 5.0, 30.0

Message = dict[str, Any]


class NobodyListens(ConnectionError):
    """The request was not carried out, so it may be sent again."""


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def server_bind(self) -> None:
        # Windows would otherwise let another user's program bind the same port.
        if exclusive := getattr(socket, "SO_EXCLUSIVEADDRUSE", None):
            self.socket.setsockopt(socket.SOL_SOCKET, exclusive, 1)
        super().server_bind()


@contextmanager
def listening(folder: Path, answer: Callable[[Message], Message]) -> Iterator[None]:
    """Answer, on other threads, whoever can read the key in `folder`."""
    key = secrets.token_hex(_KEY_BYTES)

    class Handler(socketserver.StreamRequestHandler):
        timeout = _KEY_TIMEOUT_S

        def handle(self) -> None:
            with suppress(OSError):
                # Nothing is parsed before the key has matched.
                if hmac.compare_digest(self.rfile.read(len(key)), key.encode()):
                    try:
                        reply = answer(json.loads(self.rfile.readline(_MOST_BYTES)))
                    except (InputError, ValueError, TypeError) as error:
                        reply = {"refused": str(error)}
                    self.wfile.write(json.dumps(reply).encode() + b"\n")

    with _Server((HOST, 0), Handler) as server:
        address = {"port": server.server_address[1], "key": key, "pid": os.getpid()}
        write_private(folder / ADDRESS_FILE, json.dumps(address))
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield
        finally:
            with suppress(OSError):
                (folder / ADDRESS_FILE).unlink()
            server.shutdown()


def ask(folder: Path, request: Message) -> Message:
    try:
        address = json.loads((folder / ADDRESS_FILE).read_text(encoding="utf-8"))
        # A killed process leaves its address behind, and its port may have gone to a stranger.
        process = psutil.Process(address["pid"])
        if process.status() == psutil.STATUS_ZOMBIE or process.username() != psutil.Process().username():
            raise NobodyListens
        link = socket.create_connection((HOST, address["port"]), timeout=_REPLY_TIMEOUT_S)
    except (OSError, ValueError, KeyError, TypeError, psutil.Error):
        raise NobodyListens("no acquisition process is listening") from None
    with link, link.makefile("rb") as replies:
        link.sendall(f"{address['key']}{json.dumps(request)}\n".encode())
        line = replies.readline(_MOST_BYTES)
    if not line.endswith(b"\n"):
        raise ConnectionError("the acquisition process closed the connection without a reply")
    reply: Message = json.loads(line)
    if "refused" in reply:
        raise InputError(reply["refused"])
    return reply
