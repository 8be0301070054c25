"""The console's line to the acquisition process, kept off the thread that draws."""

import queue
import threading
from typing import Any

from PySide6.QtCore import QObject, Signal

from rydlab.inputs.errors import InputError
from rydlab.service.client import Client

_POLL_S = 0.2
_CLOSING_S = 3.0


class Link(QObject):
    heard = Signal(object)
    """The process's status, or None if it cannot be reached."""
    failed = Signal(str)

    def __init__(self, client: Client) -> None:
        super().__init__()
        self._client = client
        self._commands: queue.SimpleQueue[tuple[str, dict[str, Any]] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._talk, daemon=True)

    def open(self) -> None:
        self.send("status")
        self._thread.start()

    def send(self, command: str, **arguments: Any) -> None:
        self._commands.put((command, arguments))

    def close(self) -> None:
        """What was sent before still goes out."""
        self._commands.put(None)
        self._thread.join(_CLOSING_S)

    def _talk(self) -> None:
        complaint = ""
        while order := self._next():
            command, arguments = order
            try:
                self.heard.emit(self._client.send(command, **arguments))
                complaint = ""
            except (InputError, OSError, ValueError) as error:
                if command != "status":
                    self.failed.emit(f"{command.replace('_', ' ').capitalize()} FAILED: {error}")
                    continue
                self.heard.emit(None)
                if complaint != (complaint := str(error)):
                    self.failed.emit(f"No contact with the acquisition process: {error}")
        self._client.close()

    def _next(self) -> tuple[str, dict[str, Any]] | None:
        try:
            return self._commands.get(timeout=_POLL_S)
        except queue.Empty:
            return "status", {}
