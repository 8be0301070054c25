"""The user's private folder, which holds the key and the queue."""

import os
import platform
import re
import sys
from pathlib import Path

from rydlab.inputs.errors import InputError


def private_folder() -> Path:
    """One for each user and computer, since a home folder may be mounted on several."""
    variable, usual = (
        ("LOCALAPPDATA", "AppData/Local") if sys.platform == "win32" else ("XDG_STATE_HOME", ".local/state")
    )
    base = Path(os.environ.get(variable) or Path.home() / usual).absolute()
    folder = base / "rydlab" / (re.sub(r"[^\w-]", "_", platform.node()) or "computer")
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # On Windows the profile's access list does this.
        if sys.platform != "win32":
            folder.chmod(0o700)
            if folder.stat().st_uid != os.getuid() or folder.stat().st_mode & 0o077:
                raise PermissionError(0, "other users can read it")
    except OSError as error:
        raise InputError(
            f"{folder}: cannot hold the console's key: {error.strerror}. Set {variable} to a folder of your own"
        ) from None
    return folder


def write_private(path: Path, text: str) -> None:
    """The file appears whole, and only its owner can read it."""
    draft = path.with_suffix(".part")
    with open(draft, "w", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(text)
    draft.replace(path)
