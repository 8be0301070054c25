"""A console's end of the channel."""

import subprocess
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from rydlab.acquisition.detached import launch
from rydlab.inputs.errors import InputError

from .channel import NobodyListens, ask
from .messages import Status

LOG_FILE = "process.log"
_START_TIMEOUT_S = 60.0


class Client:
    """Finds the user's acquisition process, or starts one. Every call may block."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._closed = False

    def send(self, command: str, **arguments: Any) -> Status:
        """Raises `InputError` if the command is refused, and `OSError` if the process cannot be reached."""
        deadline = None
        while True:
            try:
                return Status.model_validate(ask(self.folder, {"command": command, **arguments}))
            except NobodyListens:
                if self._closed:
                    raise
                if deadline is None:
                    self._launch()
                    deadline = time.monotonic() + _START_TIMEOUT_S
                elif time.monotonic() > deadline:
                    raise NobodyListens(
                        f"the acquisition process did not start; see {self.folder / LOG_FILE}"
                    ) from None
                time.sleep(0.05)

    def close(self) -> None:
        """Start no more processes, and let the present one end once it has nothing to do."""
        self._closed = True
        with suppress(OSError, InputError):
            self.send("leave")

    def _launch(self) -> None:
        with (self.folder / LOG_FILE).open("ab") as log:
            launch(
                "rydlab.service", str(self.folder), cwd=self.folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
