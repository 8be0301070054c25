"""Locking, creating and reopening run files. A file appears under its name whole, or not at all."""

import os
import shutil
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path

import filelock
import h5py
import numpy as np

from rydlab.inputs.errors import RunFileError, RydlabWarning

from .header import Header
from .layout import LOG_BYTES, MAX_FILE_BYTES, file_bytes, find_extents, growing_datasets, lay_out
from .reader import RunReader, opened
from .records import HEAD, BlockRecord
from .writer import RunWriter


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Be the only writer of this run file. The operating system frees the lock of a killed process."""
    lock_path = _beside(path, ".lock")
    lock = filelock.FileLock(lock_path, timeout=0)
    try:
        if not lock_path.parent.is_dir():
            raise RunFileError(f"{path}: the folder {path.parent} does not exist")
        lock.acquire()
    except filelock.Timeout:
        raise RunFileError(f"{path}: another process is writing it") from None
    except OSError as error:
        raise RunFileError(f"{path}: cannot be written: {error.strerror}") from None
    try:
        yield
    finally:
        # Safe while it is held: filelock gives up a lock on a file that has been unlinked.
        with suppress(OSError):
            lock_path.unlink()
        lock.release()


def refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise RunFileError(f"{path}: exists, and is never overwritten; choose another name, or resume that run")


def refuse_oversize(size: int, source: str) -> None:
    if size > MAX_FILE_BYTES:
        raise RunFileError(
            f"{source}: the run file would take {size / 1e9:,.0f} GB; the limit is {MAX_FILE_BYTES / 1e9:.0f} GB. "
            "Lower scan.passes, disorder.realisations or the number of delays"
        )


def create(path: Path, header: Header) -> RunWriter:
    _build(path, header, lambda writer: writer.commit("starting"))
    return reopen(RunReader(path), header)


def create_whole(path: Path, header: Header, block: BlockRecord, message: str) -> None:
    """A finished file of imported counts."""

    def fill(writer: RunWriter) -> None:
        writer.add(block)
        writer.log("finished", message)
        writer.commit("finished")

    with locked(path):
        refuse_existing(path)
        _build(path, header, fill)


def reopen(reader: RunReader, header: Header) -> RunWriter:
    """Go on writing. If `header` is new or the file lacks room, the run first moves into a new file."""
    path, names = reader.path, list(growing_datasets(header.experiment, header.plan()))
    with opened(path) as file:
        extents = find_extents(file, names)
    log_is_tight = extents and extents["log"].rows - reader.head["log_bytes"] < LOG_BYTES / 2
    if extents is None or log_is_tight or header.plan_keys != reader.header.plan_keys:
        _build(path, header, partial(_copy, RunReader(path)), earlier_log_bytes=int(reader.head["log_bytes"]))
        return reopen(RunReader(path), header)
    try:
        return RunWriter(path, header, extents, reader.head)
    except OSError as error:
        raise RunFileError(f"{path}: cannot be written: {error.strerror}") from None


def _copy(earlier: RunReader, writer: RunWriter) -> None:
    for block in earlier.new_blocks():
        writer.add(block)
    for event in earlier.events:
        writer.add_event(event)
    writer.commit("starting")


def _build(path: Path, header: Header, fill: Callable[[RunWriter], None], earlier_log_bytes: int | None = None) -> None:
    """Replaces the file at `path` only if told how much that had logged."""
    replace = earlier_log_bytes is not None
    datasets = growing_datasets(header.experiment, None if header.imported else header.plan(), earlier_log_bytes or 0)
    refuse_oversize(size := file_bytes(datasets), str(path))
    if size > (free := shutil.disk_usage(path.parent).free):
        message = f"{path} will need {size / 1e6:,.1f} MB, but only {free / 1e6:,.1f} MB are free"
        warnings.warn(message, RydlabWarning, stacklevel=2)
    draft = _beside(path, ".part")
    try:
        # A kill during `_publish` can leave the draft as a second name of a run.
        draft.unlink(missing_ok=True)
        lay_out(draft, header, datasets)
        with h5py.File(draft, "r", locking=False) as file:
            extents = find_extents(file, list(datasets))
        assert extents is not None
        with closing(RunWriter(draft, header, extents, np.zeros((), dtype=HEAD))) as writer:
            fill(writer)
        _publish(draft, path.resolve(), replace=replace)
    except (OSError, RuntimeError) as error:
        reason = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
        hint = "; if another program has it open, close that" if replace and isinstance(error, PermissionError) else ""
        raise RunFileError(f"{path}: cannot be written: {reason}{hint}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _publish(draft: Path, path: Path, *, replace: bool) -> None:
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


def _beside(path: Path, suffix: str) -> Path:
    real = path.resolve()
    return real.with_name(real.name + suffix)
