"""A run file's name, and what lies beside it for a while: its lock, its draft, and notes that wait for its writer."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from rydlab.inputs.errors import RunFileError
from rydlab.inputs.notes import Note


class InUse(RunFileError):
    """Another process holds the lock."""


@contextmanager
def locked(path: Path, wait_s: float = 0.5) -> Iterator[None]:
    """Be the only writer of this run file. The operating system frees the lock of a killed process.

    The wait outlasts a process that only adds a note.
    """
    lock_path = beside(path, ".lock")
    # An embedded run may be closed by another thread than the one that opened it.
    lock = filelock.FileLock(lock_path, timeout=wait_s, thread_local=False)
    try:
        if not lock_path.parent.is_dir():
            raise RunFileError(f"{path}: the folder {path.parent} does not exist")
        lock.acquire()
    except filelock.Timeout:
        raise InUse(f"{path}: another process is writing it") from None
    except OSError as error:
        raise unwritable(path, error) from None
    try:
        yield
    finally:
        # Safe while it is held: filelock gives up a lock on a file that has been unlinked.
        with suppress(OSError):
            lock_path.unlink()
        lock.release()


def unwritable(path: Path, error: OSError, hint: str = "") -> RunFileError:
    return RunFileError(f"{path}: cannot be written: {error.strerror or error}{hint}")


def refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise RunFileError(f"{path}: exists, and is never overwritten; choose another name, or resume that run")


def publish(draft: Path, path: Path, *, replace: bool) -> None:
    """Give the draft its name, in one step."""
    if replace:
        shutil.copymode(path, draft)
        draft.replace(path)
    else:
        try:
            # Unlike a rename, a link fails if another program has just taken the name.
            os.link(draft, path)
        except OSError:
            refuse_existing(path)
            draft.rename(path)
    if sys.platform != "win32":
        folder = os.open(path.parent, os.O_RDONLY)
        with suppress(OSError):  # Some network drives cannot sync a folder.
            os.fsync(folder)
        os.close(folder)


def beside(path: Path, suffix: str) -> Path:
    real = path.resolve()
    return real.with_name(real.name + suffix)


class Inbox:
    """Notes on their way into a run file: one small file each, so that nobody needs the lock to leave one."""

    def __init__(self, path: Path, created: str) -> None:
        self._folder = beside(path, ".notes")
        # A later run of the same name must not take them for its own.
        self._suffix = "." + "".join(filter(str.isdigit, created))

    def leave(self, note: Note) -> None:
        draft = self._folder / f"{note.id}.part"
        while True:
            self._folder.mkdir(exist_ok=True)
            with suppress(FileNotFoundError), draft.open("wb") as file:  # The writer may just have tidied up.
                file.write(note.line())
                file.flush()
                os.fsync(file.fileno())
                break
        draft.rename(draft.with_suffix(self._suffix))

    def waiting(self) -> list[Note]:
        notes = []
        with suppress(OSError):
            for entry in self._folder.iterdir():
                with suppress(OSError, ValueError, TypeError, KeyError):
                    if entry.suffix == self._suffix:
                        notes.append(Note.from_line(entry.read_bytes()))
        return sorted(notes, key=lambda note: note.unix_s)

    def remove(self, notes: list[Note]) -> None:
        with suppress(OSError):
            for note in notes:
                (self._folder / Path(note.id + self._suffix).name).unlink(missing_ok=True)
            self._folder.rmdir()
