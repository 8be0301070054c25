"""TOPTICA DLC pro, through the vendor's SDK. The driver only reads: it never touches a lock or the emission."""

import asyncio
import ipaddress
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from qcodes.instrument import Instrument
from toptica.lasersdk.client import Client, DecopError, DeviceTimeoutError, NetworkConnection

from rydlab_drivers.errors import InstrumentFault
from rydlab_drivers.links.recovery import EMULATED_SERIAL, persist
from rydlab_drivers.settings import require_between
from rydlab_sequences import InputError

_LOCKED = 5


class _BoundedConnection(NetworkConnection):
    async def open(self) -> None:
        # The SDK's timeout does not cover the TCP connection.
        await asyncio.wait_for(super().open(), 2 * self.timeout)


class DlcPro(Instrument):
    """A TOPTICA DLC pro, whose locks a run watches. The driver only reads.

    Args:
        name, address, port: Its name in the station, its numeric IP address, and its command port.
        lasers: The numbers of the controller's lasers that must be emitting and locked.
        timeout_s: The seconds to wait for a reply.
    """

    emulated = False

    def __init__(
        self, name: str, address: str, *, port: int = 1998, lasers: tuple[int, ...] = (1,), timeout_s: float = 5.0
    ) -> None:
        try:
            ipaddress.ip_address(str(address))
        except ValueError:
            raise InputError(
                f"{name}: address = {address!r} must be a numeric IP address, "
                "because the SDK searches the whole network for a name that it cannot resolve"
            ) from None
        require_between(f"{name}: port", port, 1, 65535, whole=True)
        require_between(f"{name}: timeout_s", timeout_s, 0.001, 3600)
        if not lasers:
            raise InputError(f"{name}: lasers is empty; list the lasers to watch, as in [1, 2]")
        for laser in lasers:
            require_between(f"{name}: a laser in lasers", laser, 1, 4, whole=True)
        super().__init__(name, metadata={"address": f"{address}:{port}", "lasers": list(lasers)})
        self._host, self._port, self._timeout_s, self._lasers = address, port, timeout_s, sorted(set(lasers))
        self._client: Client | None = None
        self._lock = threading.RLock()
        readings: dict[str, type] = {"interlock-open": bool, "system-health": int}
        for laser in self._lasers:
            readings |= {f"laser{laser}:emission": bool, f"laser{laser}:dl:lock:state": int}
        for key, kind in readings.items():
            self.add_parameter(
                key.replace(":dl", "").replace(":", "_").replace("-", "_"), get_cmd=partial(self._get, key, kind)
            )
        try:
            persist(self._connect)
        except BaseException:
            self.close()
            raise

    def is_locked(self) -> bool:
        return all(self._emits(laser) and self._lock_state(laser) == _LOCKED for laser in self._lasers)

    def problems(self) -> list[str]:
        found = ["the safety interlock is open"] if self._get("interlock-open", bool) else []
        if self._get("system-health", int):
            found.append(f"its health is {self._get('system-health-txt', str)!r}")
        for laser in self._lasers:
            if not self._emits(laser):
                found.append(f"laser {laser} is not emitting")
            elif self._lock_state(laser) != _LOCKED:
                found.append(f"laser {laser} is not locked: {self._get(f'laser{laser}:dl:lock:state-txt', str)}")
        return found

    def get_idn(self) -> dict[str, str | None]:
        return dict(self._identity)

    def close(self) -> None:
        if getattr(self, "_client", None):
            self._disconnect()
        super().close()

    def _emits(self, laser: int) -> bool:
        return bool(self._get(f"laser{laser}:emission", bool))

    def _lock_state(self, laser: int) -> int:
        return int(self._get(f"laser{laser}:dl:lock:state", int))

    def _get(self, key: str, kind: type) -> Any:
        with self._lock:
            client = self._client or persist(self._connect)
            with self._exchange(f"reading {key}"):
                return client.get(key, kind)

    def _connect(self) -> Client:
        client = self._client = Client(_BoundedConnection(self._host, self._port, 0, self._timeout_s))
        with self._exchange("connecting"):
            client.open()
            model, serial, firmware = (str(client.get(key, str)) for key in ("system-type", "serial-number", "fw-ver"))
            # Were a stale reply in the way, this would receive the text above and fail.
            client.get("emission", bool)
        self._identity = {"vendor": "TOPTICA", "model": model, "serial": serial, "firmware": firmware}
        self.emulated = EMULATED_SERIAL in serial
        return client

    @contextmanager
    def _exchange(self, doing: str) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            # On this connection, the SDK would hand a late reply to the next question.
            self._disconnect()
            if not isinstance(error, DecopError | OSError):
                raise
            cause = str(error) or "the connection was closed"
            if isinstance(error, DeviceTimeoutError | TimeoutError):
                cause = f"no answer within {self._timeout_s:g} s"
            raise InstrumentFault(f"{self.name} at {self._host}:{self._port}: {cause} while {doing}") from error

    def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(DecopError, OSError):
                client.close()
