"""One station, one user: a lock for each instrument's address, shared by all processes on this computer.

`connection` takes it before it opens anything. The operating system frees the locks of a killed process.
"""

import getpass
import hashlib
import json
import os
import re
import socket
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import filelock

from rydlab.inputs.errors import InputError

from .classes import instrument_class
from .config import StationFile

# Not the temporary folder, which differs from user to user.
_FOLDER = Path(os.environ.get("PROGRAMDATA", "C:/ProgramData") if os.name == "nt" else "/tmp") / "rydlab-station-locks"
_BRIEF_S, _NOTE_S, _POLL_S = 20.0, 0.3, 0.05
_HOST_KEYS = ("host", "hostname", "ip", "ip_address")
_ADDRESS_KEYS = ("address", *_HOST_KEYS, "resource", "resource_name", "serial_number")
# The ways into one and the same instrument on a network. Other ports may be a bridge's several instruments.
_MAIN_DOORS = ("", "inst0", "hislip0", "5025", "4000")


class StationInUse(InputError):
    """Another run, calibration or check holds one of the station's instruments."""


class Hold:
    """The locks that one user has on a station. `close`, or the end of a `with` block, frees them."""

    def __init__(self, file: StationFile, holder: str, *, brief: bool = False) -> None:
        self._file, self._holder, self._brief = file, holder, brief
        self._locks: dict[str, filelock.BaseFileLock] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def take(self, names: Iterable[str], wait_s: float = 0.0) -> None:
        """Lock these instruments too, or raise `StationInUse`."""
        wanted = {address: name for name in names for address in _addresses(self._file, name)}
        # In a fixed order, so that of two users who start at once, one wins.
        for address in sorted(set(wanted) - set(self._locks)):
            try:
                self._locks[address] = self._acquire(address, wanted[address], wait_s)
            except OSError as error:
                raise InputError(f"{self._file.label}: cannot be locked in {_FOLDER}: {error}") from None

    def close(self) -> None:
        while self._locks:
            _, lock = self._locks.popitem()
            # Safe while it is held: filelock gives up a lock on a file that has been unlinked.
            for path in (Path(lock.lock_file).with_suffix(".json"), Path(lock.lock_file)):
                with suppress(OSError):
                    path.unlink()
            lock.release()

    def _acquire(self, address: str, name: str, wait_s: float) -> filelock.BaseFileLock:
        with suppress(FileExistsError):
            _FOLDER.mkdir()
            _FOLDER.chmod(0o777)  # For every account on this computer.
        path = _FOLDER / f"{hashlib.sha256(address.encode()).hexdigest()[:32]}.lock"
        lock, began = filelock.FileLock(path, timeout=0, mode=0o666, thread_local=False), time.monotonic()
        while True:
            try:
                lock.acquire()
            except filelock.Timeout:
                note = _read_note(path.with_suffix(".json"))
                patience_s = _BRIEF_S if note.get("brief") else 0.0 if note else _NOTE_S
                if time.monotonic() - began >= max(wait_s, patience_s):
                    raise StationInUse(
                        f"{self._file.label}: the station is in use: {name} ({address}) is held by "
                        f"{note.get('holder', 'another process')}. Wait for its end, or stop it"
                    ) from None
                time.sleep(_POLL_S)
            else:
                self._leave_note(path.with_suffix(".json"))
                return lock

    def _leave_note(self, path: Path) -> None:
        user = "unknown"
        with suppress(OSError, KeyError):
            user = getpass.getuser()
        holder = f"{self._holder} (user {user}, process {os.getpid()}, since {time.strftime('%Y-%m-%d %H:%M')})"
        with suppress(OSError):
            path.unlink(missing_ok=True)
            with path.open("x", encoding="utf-8") as stream:
                json.dump({"holder": holder, "brief": self._brief}, stream)


def hold(file: StationFile, holder: str = "", wait_s: float = 0.0, *, brief: bool = False) -> Hold:
    """Be the only user of a station, or raise `StationInUse` after `wait_s`. Nothing is sent to any instrument.

    `holder` is what others are told. They wait for a `brief` holder, and are refused by any other.
    """
    held = Hold(file, holder or " ".join([Path(sys.argv[0]).name, *sys.argv[1:]])[:200], brief=brief)
    try:
        held.take(_driven(file), wait_s)
    except BaseException:
        held.close()
        raise
    return held


def same_place(address: object, port: object = None) -> str:
    """One spelling for all addresses of an instrument."""
    text = str(address).strip().lower()
    if visa := re.fullmatch(r"tcpip\d*::(\[.*\]|[^:]+)(?:::(?!instr$)([^:]+))?(?:::(?:instr|socket))?", text):
        host, door = visa[1], visa[2] or ""
    elif bus := re.fullmatch(r"(gpib|usb|vxi|pxi)(\d*)::(.+?)(?:::instr)?", text):
        return f"{bus[1]}{bus[2] or 0}::{bus[3]}"
    elif serial := re.fullmatch(r"(?:asrl(?:com)?|com)(.+?)(?:::instr)?", text):
        return f"com{serial[1]}" if serial[1].isdecimal() else serial[1]
    else:
        host, _, door = text.partition(":") if text.count(":") == 1 else (text, "", str(port or ""))
    host = "127.0.0.1" if host == "localhost" else host
    # On this computer, each port is a program of its own.
    is_whole_host = door in _MAIN_DOORS and not (host.startswith("127.") and door.isdecimal())
    return host if is_whole_host else f"{host}:{door}"


def _driven(file: StationFile) -> list[str]:
    """All but the instruments that are only read, such as a wavemeter, which stations may share."""
    config = file.config
    read = {config.find(dotted.partition(".")[0]) for dotted in _only_read(file)}
    needed = {config.name_of(role) for role in config.filled_roles}
    needed |= {part for name in config.instruments for part in config.parts_of(name)}
    needed |= {name for name, entry in config.instruments.items() if "initial_value" in str(entry)}
    is_dry = all(_is_simulated(file, config.name_of(role)) for role in config.filled_roles)
    return [name for name in config.instruments if name in needed or not (name in read or is_dry)]


def _only_read(file: StationFile) -> list[str]:
    return [*(file.config.readings or ()), *(interlock.parameter for interlock in file.config.interlocks)]


def _is_simulated(file: StationFile, name: str) -> bool:
    return bool(getattr(instrument_class(file, name), "simulated", False))


def _addresses(file: StationFile, name: str) -> list[str]:
    if name in file.live:
        instrument = file.live[name]
        members = {key.lstrip("_"): value for key, value in getattr(instrument, "__dict__", {}).items()}
        members |= {"address": members["where"]} if "where" in members else {}
        kind = file.config.instruments[name].type
        return [f"open as {id(instrument):#x} in process {os.getpid()}", *_named_address(kind, members)]
    if _is_simulated(file, name):
        return []
    entry = file.config.instruments[name]
    arguments = entry.init | entry.model_dump(include={"address", "port"}, exclude_none=True)
    if found := _named_address(entry.type, arguments):
        return found
    # A card in this computer may have no address. All that tells it from others is then the file.
    is_master = name in (file.config.name_of("awg"), file.config.name_of("counter"))
    return [f"{name} of {file.path.resolve()}"] if is_master and file.path else []


def _named_address(kind: str, arguments: dict[str, Any]) -> list[str]:
    arguments = {key.lower(): value for key, value in arguments.items() if isinstance(value, str | int | float)}
    if (address := next((arguments[key] for key in _ADDRESS_KEYS if key in arguments), None)) is None:
        return [same_place(port)] if isinstance(port := arguments.get("port"), str) else []
    if str(address).isdecimal():  # A bare number means something only to its own driver.
        return [f"{kind} {address}"]
    place = same_place(address, arguments.get("port"))
    is_on_a_network = str(address).lower().startswith("tcpip") or address in map(arguments.get, _HOST_KEYS)
    # The name stays locked too, in case a later look-up fails.
    return [place, *_by_number(place)] if is_on_a_network else [place]


def _by_number(place: str) -> list[str]:
    """The same place as a file would spell it that gives the host's number, if it has a name that is known."""
    host, _, door = place.partition(":")
    if not re.search("[a-z]", host) or "::" in place or "[" in host:
        return []
    try:
        return [same_place(f"{socket.gethostbyname(host)}:{door}")]
    except (OSError, UnicodeError):
        return []


def _read_note(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}
