"""A VISA link that cannot hang or fall out of step."""

import random
import socket
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import pyvisa
from pyvisa.constants import StatusCode
from pyvisa.resources import MessageBasedResource
from qcodes.instrument import Instrument, VisaInstrument

from rydlab_drivers.errors import InstrumentFault
from rydlab_drivers.settings import Setting, add_settings, check_settings, require_between
from rydlab_sequences import InputError

from .recovery import persist


class VisaLink(VisaInstrument):
    """After any exchange that fails or is interrupted, the next one reopens the link and resynchronises.

    A subclass talks inside `with self._exchange(...)`, and implements `_handshake`.
    """

    emulated = False

    def __init__(
        self,
        name: str,
        address: str,
        *,
        timeout_s: float = 5.0,
        visalib: str | None = None,
        settings: Mapping[str, Setting] | None = None,
    ) -> None:
        require_between(f"{name}: timeout_s", timeout_s, 0.001, 3600)
        check_settings(name, settings or {})
        super().__init__(name, resource=_open(name, address, visalib), device_clear=False, timeout=timeout_s)
        self._where, self._visalib, self._timeout_s = address, visalib, timeout_s
        self.timeout.snapshot_exclude = True
        self._lock = threading.RLock()
        self._in_step = False
        self._openings = 0
        self._socket: socket.socket | None = None
        # Handshakes differ from one to the next, so that the answer to an abandoned one is not taken for ours.
        self._handshakes = random.randrange(1000)
        try:
            add_settings(self, settings or {})
            persist(self._connect)
        except BaseException:
            self.close()
            raise

    def ask(self, cmd: str) -> str:
        return self.ask_raw(cmd)

    def write(self, cmd: str) -> None:
        self.write_raw(cmd)

    def snapshot_base(
        self, update: bool | None = True, params_to_skip_update: Sequence[str] | None = None
    ) -> dict[Any, Any]:
        # VisaInstrument's version needs an open link.
        return Instrument.snapshot_base(self, update, params_to_skip_update) | {"address": self._where}

    def _handshake(self) -> None:
        """Discard every stale reply, and make sure that the instrument is the expected one."""
        raise NotImplementedError

    def _connect(self) -> None:
        with self._exchange("connecting"):
            pass

    @contextmanager
    def _exchange(self, doing: str) -> Iterator[None]:
        with self._lock:
            in_step, self._in_step = self._in_step, False
            try:
                if not (in_step and self._is_open()):
                    self._reopen()
                yield
            except InputError:
                raise
            except (pyvisa.Error, OSError, ValueError) as error:
                raise InstrumentFault(f"{self.name} at {self._where}: {self._cause(error)} while {doing}") from error
            self._in_step = True

    def _cause(self, error: Exception) -> str:
        if isinstance(error, TimeoutError) or getattr(error, "error_code", None) == StatusCode.error_timeout:
            return f"no answer within {self._timeout_s:g} s"
        if isinstance(error, ValueError):
            return f"unexpected answer ({error})"
        return str(getattr(error, "strerror", None) or error).rstrip(".")

    def _is_open(self) -> bool:
        """pyvisa shares one resource manager in a process, and whoever closes that closes this link too."""
        try:
            return self.visa_handle.session is not None
        except pyvisa.InvalidSession:
            return False

    def _reopen(self) -> None:
        if self._openings:
            with suppress(pyvisa.Error, OSError):
                self.visa_handle.close()
            try:
                self._visa_handle = pyvisa.ResourceManager(self._visalib or "").open_resource(self._where)  # type: ignore[assignment]
            except Exception as error:  # pyvisa-py raises a bare Exception if it cannot connect.
                raise ConnectionError(str(error)) from error
        handle = self.visa_handle
        self._openings += 1
        self._handshakes += 1
        self.set_terminator("\n")
        # pyvisa-py's socket writes have no timeout and wait 40 ms for acknowledgements, so we write to its socket.
        session = getattr(handle.visalib, "sessions", {}).get(handle.session)
        interface = getattr(session, "interface", None)
        self._socket = interface if isinstance(interface, socket.socket) else None
        if self._socket:
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._set_timeout(self._timeout_s)
        self._handshake()

    @contextmanager
    def _patience(self, timeout_s: float) -> Iterator[None]:
        """Another timeout, for slow work on a link that is open."""
        with self._lock:
            usual_s = self._timeout_s
            try:
                with self._exchange("setting the timeout"):
                    self._set_timeout(timeout_s)
                yield
            finally:
                self._timeout_s = usual_s
                if self._in_step and self._is_open():
                    self._set_timeout(usual_s)

    def _set_timeout(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self.timeout(timeout_s)
        if self._socket:
            self._socket.settimeout(timeout_s)

    def _send(self, message: str | bytes) -> None:
        data = message if isinstance(message, bytes) else message.encode("ascii")
        data += self.visa_handle.write_termination.encode("ascii")
        if self._socket:
            self._socket.sendall(data)
        else:
            self.visa_handle.write_raw(data)

    def _query(self, message: str) -> str:
        """Send, and read the first reply."""
        self._send(message)
        # pyvisa-py would spin until its timeout on a closed connection.
        if self._socket and not self._socket.recv(1, socket.MSG_PEEK):
            raise ConnectionError("the connection was closed")
        return self._receive()

    def _receive(self) -> str:
        return self.visa_handle.read_raw().decode("latin-1").strip()


def _open(name: str, address: str, visalib: str | None) -> MessageBasedResource:
    try:
        resource = pyvisa.ResourceManager(visalib or "").open_resource(address)
    except Exception as error:
        if getattr(error, "error_code", None) == StatusCode.error_invalid_resource_name:
            raise InputError(
                f"{name}: {address!r} is no VISA address; those look like TCPIP::HOST::PORT::SOCKET or GPIB0::23::INSTR"
            ) from error
        kind = InputError if isinstance(error, ValueError) else InstrumentFault
        raise kind(f"{name} at {address}: cannot open it: {error}") from error
    if not isinstance(resource, MessageBasedResource):
        resource.close()
        raise InputError(f"{name}: {address!r} is not the address of an instrument that takes commands")
    return resource
