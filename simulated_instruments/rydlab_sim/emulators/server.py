"""TCP ports on the loopback interface, and the faults of a network."""

import asyncio
import re
import threading
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeVar, cast, get_args

HOST = "127.0.0.1"

T = TypeVar("T")
FaultKind = Literal["timeout", "late", "disconnect"]


class Session(Protocol):
    """One connection's parser."""

    def feed(self, data: bytes) -> None: ...


class Device(Protocol):
    def connect(self, send: Callable[[bytes], None]) -> Session: ...


@dataclass
class _Fault:
    kind: FaultKind
    pattern: re.Pattern[bytes]
    skip: int


class Port:
    """One device's listening socket. Its methods may be called from any thread."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self.number = 0
        self.bytes_received = self.bytes_sent = 0
        self.faults: list[_Fault] = []
        """Those that have not struck yet."""
        self.stale = b""
        """Sent before anything else on the next connection, or before the next reply, as a serial bridge would."""
        self.connections: set[asyncio.Transport] = set()

    def inject(self, kind: FaultKind, *, on: str = "", skip: int = 0) -> None:
        """Strike once, when data that matches the regular expression `on` has arrived `skip` times before.

        The device still acts on the data. Its next reply is dropped (timeout) or held back until the client asks
        again or reconnects (late), or the connection is cut.
        """
        if kind not in get_args(FaultKind):
            raise ValueError(f"{kind!r} is none of {', '.join(get_args(FaultKind))}")
        self.faults.append(_Fault(kind, re.compile(on.encode()), skip))

    def fault_for(self, data: bytes) -> FaultKind | None:
        for fault in self.faults:
            if fault.pattern.search(data):
                fault.skip -= 1
                if fault.skip < 0:
                    self.faults.remove(fault)
                    return fault.kind
        return None


class _Connection(asyncio.Protocol):
    def __init__(self, port: Port) -> None:
        self._port = port
        self._fault: FaultKind | None = None
        self._replies: list[bytes] | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._port.connections.add(self._transport)
        self._send(b"")
        self._session = self._port.device.connect(self._send)

    def connection_lost(self, exc: Exception | None) -> None:
        self._port.connections.discard(self._transport)

    def data_received(self, data: bytes) -> None:
        self._port.bytes_received += len(data)
        self._fault = self._fault or self._port.fault_for(data)
        self._replies = []
        self._session.feed(data)
        reply, self._replies = b"".join(self._replies), None
        if self._fault == "disconnect":
            self._transport.close()
        elif reply and self._fault:
            self._port.stale += reply if self._fault == "late" else b""
            self._fault = None
        elif reply:
            self._send(reply)

    def _send(self, reply: bytes) -> None:
        if self._replies is not None:
            self._replies.append(reply)
        elif not self._transport.is_closing():
            reply, self._port.stale = self._port.stale + reply, b""
            self._port.bytes_sent += len(reply)
            self._transport.write(reply)


class Server:
    """All devices run in one thread, so none of them needs a lock."""

    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="emulators", daemon=True)
        self._listeners: dict[Port, asyncio.Server] = {}
        self._thread.start()

    def serve(self, device: Device) -> Port:
        port = Port(device)
        listener = self._run(self._loop.create_server(lambda: _Connection(port), HOST, 0))
        port.number = listener.sockets[0].getsockname()[1]
        self._listeners[port] = listener
        return port

    def call(self, action: Callable[[], T]) -> T:
        """Do this in the devices' thread, between two commands."""

        async def work() -> T:
            return action()

        return action() if threading.current_thread() is self._thread else self._run(work())

    def close(self) -> None:
        if not self._loop.is_closed():
            self._run(self._shut_down())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    async def _shut_down(self) -> None:
        for listener in self._listeners.values():
            listener.close()
        # Connections that were being accepted just now must finish opening before they can be closed.
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()}, return_exceptions=True)
        while connections := [connection for port in self._listeners for connection in port.connections]:
            for connection in connections:
                connection.abort()
            await asyncio.sleep(0)

    def _run(self, work: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()


class LineSession:
    """Splits what arrives into lines that end in CR or LF."""

    def __init__(self, on_line: Callable[[str], None], longest: int) -> None:
        self._on_line, self._longest, self._rest = on_line, longest, b""

    def feed(self, data: bytes) -> None:
        *lines, rest = re.split(rb"[\r\n]", self._rest + data)
        # One character too many is enough for the device to see the overflow.
        self._rest = rest[: self._longest + 1]
        for line in lines:
            if line.strip():
                self._on_line(line.decode("latin-1"))
