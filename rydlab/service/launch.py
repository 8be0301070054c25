"""Starts the acquisition process and exits, so that it is no child of the console and outlives all that ends one."""

import os
import subprocess
import sys
from pathlib import Path

LOG_FILE = "process.log"


def main(folder: Path) -> None:
    command = [sys.executable, "-m", "rydlab.service", str(folder)]
    with (folder / LOG_FILE).open("ab") as log:
        streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
        if sys.platform == "win32":
            flags = subprocess.CREATE_NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
            try:
                subprocess.Popen(
                    command, cwd=folder, creationflags=flags | subprocess.CREATE_BREAKAWAY_FROM_JOB, **streams
                )
            except PermissionError:  # Not every job object lets a process leave.
                subprocess.Popen(command, cwd=folder, creationflags=flags, **streams)
        else:
            subprocess.Popen(command, cwd=folder, start_new_session=True, **streams)  # type: ignore[call-overload]
        # Without the interpreter's complaint about a child that still runs.
        os._exit(0)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
