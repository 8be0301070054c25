"""An open run file as plain bytes, for `column` and `writer`: reading, writing, finding room, and rescuing it."""

import itertools
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import psutil

SECTOR_BYTES = 512
SIGNATURE = b"\x89HDF\r\n\x1a\n"
# Superblock version 0, with addresses and lengths of 8 bytes.
_SUPERBLOCK_START = SIGNATURE + bytes([0, 0, 0, 0, 0, 8, 8])
_END_ADDRESS_AT = 40


class RunFileLost(OSError):
    """The run file's name has stopped leading to the run."""


class Repacked(OSError):
    """Another program has laid the file out in its own way, so it cannot be written in place."""


def stated_end(file: BinaryIO) -> int:
    """HDF5 reads nothing beyond this address, and refuses a file that is shorter."""
    file.seek(_END_ADDRESS_AT)
    return int.from_bytes(file.read(8), "little")


class Disk:
    def __init__(self, path: Path, *, is_draft: bool = False) -> None:
        self.path, self._is_draft = path.absolute(), is_draft
        self._file = path.open("r+b", buffering=0)
        self.end = stated_end(self._file)

    @property
    def is_plain(self) -> bool:
        return self.read(0, len(_SUPERBLOCK_START)) == _SUPERBLOCK_START

    @property
    def has_shrunk(self) -> bool:
        return min(self._size(), stated_end(self._file)) < self.end

    def read(self, address: int, size: int) -> bytes:
        self._file.seek(address)
        return self._file.read(size)

    def write(self, address: int, data: bytes | memoryview) -> None:
        self._file.seek(address)
        rest = memoryview(data)
        while rest:
            rest = rest[self._file.write(rest) :]

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def barrier(self) -> None:
        """What is written so far reaches the disk before what follows. A draft needs no order."""
        if not self._is_draft:
            self.sync()

    def allocate(self, size: int) -> int:
        """The address of new room, beyond anything that a user has added."""
        start = -(-self._size() // SECTOR_BYTES) * SECTOR_BYTES
        self._file.truncate(start + size)
        self.barrier()
        self.write(_END_ADDRESS_AT, (start + size).to_bytes(8, "little"))
        self.end = start + size
        return start

    def close(self) -> None:
        self._file.close()

    def require_name(self, address: int, latest: bytes) -> None:
        """Raise RunFileLost, once the data are safe, unless the name leads to the bytes just written at `address`.

        File numbers would say the same, but some network drives make them up.
        """
        try:
            with self.path.open("rb", buffering=0) as named:
                named.seek(address)
                if named.read(len(latest)) == latest:
                    return
            what = "replaced by another file"
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            what = "moved or deleted"
        except OSError:
            return  # A virus scanner may hold it for a moment.
        lost = self.path
        self.path = self._new_name() or self._rescue()
        raise RunFileLost(f"{lost} was {what} during the run; the run is in {self.path}")

    def _size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def _new_name(self) -> Path | None:
        with suppress(psutil.Error, OSError):
            descriptor = self._file.fileno()
            for name in (Path(opened.path) for opened in psutil.Process().open_files() if opened.fd == descriptor):
                if os.path.samestat(name.stat(), os.fstat(descriptor)):
                    return name
        return None

    def _rescue(self) -> Path:
        """Copy the file, which lives only while it is open, to the nearest folder that takes it, and go on there."""
        nearest = next((folder for folder in self.path.parents if folder.is_dir()), None)
        for folder in filter(None, (nearest, Path(tempfile.gettempdir()))):
            names = (
                f"{self.path.stem}-rescued{f'-{n}' if n > 1 else ''}{self.path.suffix}" for n in itertools.count(1)
            )
            target = next(folder / name for name in names if not os.path.lexists(folder / name))
            draft = target.with_name(f"{target.name}.part")
            try:
                with draft.open("wb") as copy:
                    self._file.seek(0)
                    shutil.copyfileobj(self._file, copy)
                    copy.flush()
                    os.fsync(copy.fileno())
                draft.rename(target)
                rescued = target.open("r+b", buffering=0)
            except OSError:
                with suppress(OSError):
                    draft.unlink()
                continue
            self._file.close()
            self._file = rescued
            return target
        raise RunFileLost(f"{self.path} is gone, and no copy of the run could be saved")
