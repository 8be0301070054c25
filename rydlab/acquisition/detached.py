"""Starting a process that outlives this one, for the guard, the courier and the service.

A short-lived launcher, which is this file run as a script, stands in between. The process is therefore nobody's child,
and survives those who end a whole process tree, as terminals, IDEs and Jupyter do.
"""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any

_NO_WINDOW = getattr(subprocess, "CREATE_NO_WINDOW", 0)


def launch(module: str, *arguments: str, **options: Any) -> "subprocess.Popen[bytes]":
    """Run `python -m module`. `options` are those of `Popen`; the process inherits the streams and the folder."""
    # -P keeps a user's own random.py in that folder from shadowing Python's.
    command = [sys.executable, "-P", "-m", module, *arguments]
    launcher = subprocess.Popen([sys.executable, "-I", "-S", __file__, *command], creationflags=_NO_WINDOW, **options)
    launcher.wait()
    return launcher


def own_environment() -> dict[str, str]:
    """In which another Python finds this very rydlab, installed or not."""
    folders = [os.environ.get("PYTHONPATH", ""), str(Path(__file__).parents[2])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, folders))}


def _detach(command: list[str]) -> None:
    streams: dict[str, Any] = {"stdin": sys.stdin, "stdout": sys.stdout, "stderr": sys.stderr}
    if sys.platform == "win32":
        flags = _NO_WINDOW | subprocess.CREATE_NEW_PROCESS_GROUP
        try:
            subprocess.Popen(command, creationflags=flags | subprocess.CREATE_BREAKAWAY_FROM_JOB, **streams)
        except PermissionError:  # Not every job object lets a process leave.
            subprocess.Popen(command, creationflags=flags, **streams)
    else:
        subprocess.Popen(command, start_new_session=True, **streams)
    # Without the interpreter's complaint about a child that still runs.
    os._exit(0)


if __name__ == "__main__":
    _detach(sys.argv[1:])
