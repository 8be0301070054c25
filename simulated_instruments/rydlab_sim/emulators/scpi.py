"""A SCPI device: headers in both forms, compound messages, binary blocks and the error queue."""

import inspect
import re
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

from .scpi_values import Kind, ScpiError, short_form

_QUEUE_LENGTH = 20
_LONGEST_BLOCK = 650_000_000
_LONGEST_COMMAND = 65_536
_COMMAND = re.compile(rb"""((?:[^;\n"'#]+|"[^"\n]*"|'[^'\n]*'|#(?=[^1-9])|["'](?=[^\n]*\n))*+)([;\n]|#[1-9])""")
_ARGUMENT = re.compile(r"""(?:"[^"]*"|'[^']*'|[^,])+""")


class _Command(NamedTuple):
    header: re.Pattern[str]
    action: Callable[..., object]
    arguments: range
    takes_block: bool


class ScpiDevice:
    """In a header, brackets mark optional parts and `#8` a suffix from 1 to 8.

    An action receives the suffixes, then the arguments as text. A binary block arrives as its keyword `block`.
    """

    no_error = '0,"No error"'

    def __init__(self, identity: str, options: str = "0") -> None:
        self.errors: list[str] = []
        self.commands_received = 0
        self._commands: list[tuple[_Command, list[int]]] = []
        self._kinds: dict[str, Kind] = {}
        self._values: dict[tuple[str | int, ...], Any] = {}
        self._find = lru_cache(maxsize=2**16)(self._search)
        self.on("*IDN?", lambda: identity)
        self.on("*OPT?", lambda: options)
        self.on("*OPC?", lambda: 1)
        self.on("*WAI", lambda: None)
        self.on("*CLS", lambda: self.errors.clear())
        self.on("*RST", self.reset)
        self.on("*STB?", lambda: 4 if self.errors else 0)
        self.on("SYSTem:ERRor[:NEXT]?", self._next_error)
        self.on("SYSTem:ERRor:CODE[:NEXT]?", lambda: self._next_error().partition(",")[0])
        self.on("SYSTem:ERRor:COUNt?", lambda: len(self.errors))
        self.on("SYSTem:ERRor:ALL?", lambda: ",".join(self._next_error() for _ in range(len(self.errors) or 1)))

    def connect(self, send: Callable[[bytes], None]) -> "_Session":
        return _Session(self, send)

    def on(self, header: str, action: Callable[..., object]) -> None:
        highest = [int(limit) for limit in re.findall(r"#(\d+)", header)]
        parameters = inspect.signature(action).parameters
        positional = [p for p in parameters.values() if p.kind != p.KEYWORD_ONLY][len(highest) :]
        arguments = range(sum(p.default is p.empty for p in positional), len(positional) + 1)
        self._commands.append((_Command(_compile(header), action, arguments, "block" in parameters), highest))

    def setting(self, key: str, header: str, kind: Kind) -> None:
        """A value that is set and queried, and that `get(key, *suffixes)` returns."""
        self._kinds[key] = kind
        pattern, highest = _compile(header), [int(limit) for limit in re.findall(r"#(\d+)", header)]
        self._commands.append((_Command(pattern, partial(self._set_from_text, key), range(1, 2), False), highest))
        query = _Command(_compile(header + "?"), lambda *at: kind.format(self.get(key, *at)), range(1), False)
        self._commands.append((query, highest))

    def get(self, key: str, *suffixes: int) -> Any:
        return self._values.get((key, *suffixes), self._kinds[key].default)

    def put(self, key: str, *suffixes: int, value: Any) -> None:
        self._values[(key, *suffixes)] = value

    def reset(self) -> None:
        self._values.clear()

    def operate(self, command: str) -> None:
        """Do at the front panel what this command does. A mistake there queues no error."""
        errors = list(self.errors)
        self.connect(lambda reply: None).feed(command.encode() + b"\n")
        self.errors[:] = errors

    def report(self, error: ScpiError) -> None:
        if len(self.errors) < _QUEUE_LENGTH:
            self.errors.append(str(error))
        else:
            self.errors[-1] = str(ScpiError(-350))

    def execute(self, header: str, text: str, block: bytes | None) -> str | None:
        """The reply, if it is a query. A command that fails gives none."""
        self.commands_received += 1
        try:
            command, suffixes = self._find(header)
            arguments = [argument.strip() for argument in _ARGUMENT.findall(text)]
            if len(arguments) not in command.arguments or command.takes_block != (block is not None):
                too_many = len(arguments) >= command.arguments.stop or (block is not None and not command.takes_block)
                raise ScpiError(-108 if too_many else -109, header)
            result = command.action(*suffixes, *arguments, **({} if block is None else {"block": block}))
        except ScpiError as error:
            self.report(error)
            return None
        return str(result) if header.endswith("?") else None

    def _set_from_text(self, key: str, *arguments: Any) -> None:
        self.put(key, *arguments[:-1], value=self._kinds[key].parse(arguments[-1]))

    def _search(self, header: str) -> tuple[_Command, list[int]]:
        for command, highest in self._commands:
            if match := command.header.fullmatch(header):
                suffixes = [int(digits or 1) for digits in match.groups()]
                if not all(1 <= suffix <= limit for suffix, limit in zip(suffixes, highest, strict=True)):
                    raise ScpiError(-114, header)
                return command, suffixes
        raise ScpiError(-113, header)

    def _next_error(self) -> str:
        return self.errors.pop(0) if self.errors else self.no_error


def _compile(header: str) -> re.Pattern[str]:
    def translate(match: re.Match[str]) -> str:
        token = match[0]
        if token[0].isalpha():
            return f"(?:{token.upper()}|{short_form(token)})"
        return r"(\d{0,9})" if token[0] == "#" else {"[": "(?:", "]": ")?"}.get(token, re.escape(token))

    return re.compile(re.sub(r"[A-Za-z]+|#\d+|.", translate, header), re.IGNORECASE)


class _Session:
    def __init__(self, device: ScpiDevice, send: Callable[[bytes], None]) -> None:
        self._device, self._send = device, send
        self._buffer = bytearray()
        self._awaited = self._discard = 0
        self._path = ""
        self._replies: list[str] = []

    def feed(self, data: bytes) -> None:
        dropped = min(self._discard, len(data))
        self._discard -= dropped
        self._buffer += data[dropped:]
        if len(self._buffer) >= self._awaited:
            self._awaited = 0
            del self._buffer[: self._parse()]

    def _parse(self) -> int:
        """Execute every complete command, and return the number of bytes used."""
        buffer, at = self._buffer, 0
        while match := _COMMAND.match(buffer, at):
            text, ending = match.groups()
            if ending[0] != ord("#"):
                self._execute(text, None)
                at = match.end()
                if ending == b"\n":
                    self._end_message()
                continue
            start = match.end() + int(ending[1:])
            if start > len(buffer):
                return at
            digits = buffer[match.end() : start]
            size = int(digits) if digits.isdigit() else -1
            if not 0 <= size <= _LONGEST_BLOCK:
                self._device.report(ScpiError(-102 if size < 0 else -223, "block"))
                at = match.end() if size < 0 else min(start + size, len(buffer))
                self._discard = max(0, start + size - len(buffer))
            elif start + size > len(buffer):
                self._awaited = start + size - at
                return at
            else:
                self._execute(text.rstrip(b", "), bytes(buffer[start : start + size]))
                # QCoDeS sends no line feed after a file, so a block also ends its header's path.
                at, self._path = start + size, ""
        if len(buffer) - at > _LONGEST_COMMAND:
            self._device.report(ScpiError(-223))
            return len(buffer)
        return at

    def _execute(self, command: bytes, block: bytes | None) -> None:
        if not (parts := command.decode("latin-1").split(None, 1)):
            return
        header = parts[0]
        if header[0] != "*":
            header = header[1:] if header[0] == ":" else self._path + header
            self._path = header[: header.rfind(":") + 1]
        if (reply := self._device.execute(header, parts[1].strip() if parts[1:] else "", block)) is not None:
            self._replies.append(reply)

    def _end_message(self) -> None:
        if self._replies:
            self._send(";".join(self._replies).encode("latin-1") + b"\n")
        self._path, self._replies = "", []
