"""The experiment that a run file holds, for `loading`.

The `store`, a floor above, reads and checks everything else in the file. docs/run-file.md fixes where this text lies.
"""

import json
import time
import zlib
from pathlib import Path

from rydlab.inputs.errors import RunFileError

_SIGNATURE = b"\x89HDF"
_ATTEMPTS = 3


def is_hdf5(path: Path) -> bool:
    try:
        # What is read from a pipe would be missing afterwards.
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE
    except OSError:
        return False


def stored_experiment(path: Path) -> str:
    """As TOML, with the repetitions of any extension. The run may be going on."""
    for _ in range(_ATTEMPTS):
        try:
            text = _read(path)
        except RunFileError:
            raise
        except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
            damage = str(error)
            time.sleep(0.02)  # A writer may be half way through a commit.
            continue
        if not text:
            raise RunFileError(f"{path}: was imported without an experiment, so it cannot stand for one")
        return text
    raise RunFileError(f"{path}: is damaged: {damage}")


def _read(path: Path) -> str:
    import h5py

    # Given a Python file, HDF5 takes no lock.
    with path.open("rb", buffering=0) as raw, h5py.File(raw, "r") as file:
        if str(file.attrs.get("format")) != "rydlab run":
            raise RunFileError(f"{path}: is an HDF5 file, but neither a rydlab run file nor an experiment")
        head = file["head"][()]
        if "revisions_bytes" not in head.dtype.names or not head["revisions_bytes"]:
            return str(file["experiment"][()].decode())
        revisions = file["rydlab/revisions"][: int(head["revisions_bytes"])].tobytes()
        if zlib.crc32(revisions) != head["revisions_crc"]:
            raise ValueError("its list of revisions fails its checksum")
        return str(json.loads(revisions.splitlines()[-1])["experiment"])
