"""The acquisition process: `python -m rydlab.service FOLDER`."""

import builtins
import sys
import warnings
from pathlib import Path

import filelock

from rydlab.inputs.errors import RydlabWarning

from .channel import listening

# An earlier process may be just ending.
_LOCK_TIMEOUT_S = 3


def main(folder: Path) -> None:
    try:
        lock = filelock.FileLock(folder / "process.lock").acquire(_LOCK_TIMEOUT_S)
    except filelock.Timeout:
        return
    with lock:
        from .service import Service

        service = Service(folder)
        # There is no terminal, so drivers' questions and warnings go to the console.
        builtins.input = service.ask_operator
        warnings.showwarning = lambda message, *_, **__: service.note("warning", str(message))
        warnings.simplefilter("always", RydlabWarning)
        with listening(folder, service.answer):
            service.serve()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
