"""Creating and reopening run files. A file appears under its name whole, or not at all."""

import heapq
import io
import shutil
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import h5py

from rydlab.inputs.errors import RydlabWarning
from rydlab.inputs.notes import Note

from . import format1
from .additions import carry_over
from .disk import SECTOR_BYTES, Repacked
from .header import Header
from .layout import file_bytes, growing_datasets, lay_out, own_datasets, refuse_oversize
from .liveness import this_writer
from .naming import Inbox, InUse, beside, locked, publish, refuse_existing, unwritable
from .reader import RunReader, opened
from .records import FORMAT_VERSION, HEAD, BlockRecord
from .writer import RunWriter

_WAIT_FOR_WRITER_S = 5.0
_STATE = ("status", "updated_unix_s", "heartbeat_unix_s", "writer_host", "writer_pid", "writer_start_unix_s")


def create(path: Path, header: Header, visits: int = 0) -> RunWriter:
    """Begin a run, under `locked(path)`. `visits` is how many are planned, or 0 if nobody knows."""
    _check_room(path, header, visits)
    with _draft(path, _skeleton(header, visits), header, replace=False) as draft:
        draft.reserve(visits)
        draft.adopt(_beginning("starting"))
    with _writing(path):
        writer = RunWriter(path, header, [])
        writer.take_over(header, visits)
    return writer


def create_whole(path: Path, header: Header, blocks: Iterable[BlockRecord], message: str) -> None:
    """Write a finished file, of imported data. `message` is its one event."""
    with whole_file(path, header) as draft:
        for block in blocks:
            draft.add(block)
        draft.log("finished", message)


@contextmanager
def whole_file(path: Path, header: Header) -> Iterator[RunWriter]:
    """A writer whose file appears, finished, only if all goes well."""
    with locked(path):
        refuse_existing(path)
        with _draft(path, _skeleton(header, header.points.rows), header, replace=False) as draft:
            yield draft
            draft.adopt(_beginning("finished"))


def reopen(reader: RunReader, header: Header, visits: int = 0) -> RunWriter:
    """Go on writing, under `locked`. `header` is the reader's, or its extension; `visits` are all that are planned.

    The file is rewritten only if it is of an earlier format, was repacked, or lacks the types that `header` asks for.
    """
    _check_room(reader.path, header, visits, taken=reader.path.stat().st_size)
    with _writing(reader.path):
        writer = _open(reader, header)
        writer.take_over(header, visits)
    return writer


def add_note(path: Path, text: str, sample: str = "", tags: Iterable[str] = ()) -> Note:
    """Add a note to a run file, whether or not another process is writing it. Raises InputError if it cannot."""
    reader, note = RunReader(path), Note(time.time(), text, sample, tuple(tags))
    inbox, deadline = Inbox(path, reader.header.created), time.monotonic() + _WAIT_FOR_WRITER_S
    with _writing(path), ExitStack() as on_failure:
        inbox.leave(note)
        on_failure.callback(inbox.remove, [note])
        # If the writer is too busy to take it, the note stays in the inbox, where readers see it too.
        while note in inbox.waiting() and time.monotonic() < deadline:
            with suppress(InUse), locked(path, wait_s=0.1):
                reader.refresh()
                with closing(_open(reader, reader.header)) as writer:
                    writer.commit()
        on_failure.pop_all()
    return note


def log_after_kill(path: Path, kind: str, message: str, wait_s: float = 1.0) -> bool:
    """Add an event if the run reads `killed`, and leave it so. Returns whether it did."""
    with locked(path, wait_s), _writing(path):
        if (reader := RunReader(path)).status != "killed":
            return False
        with closing(_open(reader, reader.header)) as writer:
            writer.log(kind, message)
            writer.commit()
        return True


def _beginning(status: str) -> dict[str, object]:
    return {"status": status, "updated_unix_s": time.time(), "heartbeat_unix_s": time.time(), **this_writer()}


def _open(reader: RunReader, header: Header) -> RunWriter:
    reader.refresh()
    if reader.version == FORMAT_VERSION and growing_datasets(header) == growing_datasets(reader.header):
        with suppress(Repacked):
            return RunWriter(reader.path, reader.header, reader.stored_notes)
    _rewrite(RunReader(reader.path), header)
    rewritten = RunReader(reader.path)
    return RunWriter(reader.path, rewritten.header, rewritten.stored_notes)


def _rewrite(old: RunReader, header: Header) -> None:
    """Move the run, and all that users added, into a new file of the same name."""
    visits, version = int(old.head["visits"]), old.version
    migration = f"from format {version} to format {FORMAT_VERSION}, which earlier releases of rydlab cannot read"
    if version != FORMAT_VERSION:
        # Said first: where warnings are errors, the file then stays as it was.
        warnings.warn(f"{old.path} is being migrated {migration}; nothing is lost", RydlabWarning, stacklevel=2)

    def keep_additions(file: h5py.File) -> None:
        alias = f"visits/{format1.INDEX_NAME}"
        with opened(old.path) as (source, _, _):
            own = {path for path in {alias, *own_datasets(old.header)} if version > 1 or not path.startswith("rydlab/")}
            carry_over(source, file, {path for path in own if path in file})

    with _draft(old.path, _skeleton(header, visits, keep_additions), header, replace=True) as draft:
        draft.reserve(visits)
        references = ((block, True) for block in RunReader(old.path).new_reference_blocks(extras=True))
        blocks = ((block, False) for block in old.new_blocks(extras=True))
        for block, is_reference in heapq.merge(references, blocks, key=lambda entry: entry[0].after_blocks):
            draft.add(block, reference=is_reference)
        for event in old.events:
            draft.add_event(event)
        for note in old.stored_notes:
            draft.add_note(note)
        if version != FORMAT_VERSION:
            draft.log("migrated", migration)
        draft.adopt({name: old.head[name] for name in _STATE})


def _skeleton(header: Header, visits: int, finish: Callable[[h5py.File], None] = lambda _: None) -> bytes:
    """A file without records. It is made in memory, because the HDF5 library can crash on a full disk."""
    image = io.BytesIO()
    # This puts the head within one sector, and in the first page with the superblock.
    packing = {"alignment_threshold": 1, "alignment_interval": HEAD.itemsize, "meta_block_size": SECTOR_BYTES}
    with h5py.File(image, "w", libver="earliest", **packing) as file:
        lay_out(file, header, visits)
        format1.keep_index_name(file, header)
        finish(file)
    return image.getvalue()


@contextmanager
def _draft(path: Path, skeleton: bytes, header: Header, *, replace: bool) -> Iterator[RunWriter]:
    """A writer whose file takes the name `path` if all goes well."""
    draft = beside(path, ".part")
    try:
        # A kill while it is published can leave the draft as a second name of a run.
        draft.unlink(missing_ok=True)
        draft.write_bytes(skeleton)
        with closing(RunWriter(draft, header, [], is_draft=True)) as writer:
            yield writer
            writer.commit()
        publish(draft, path.resolve(), replace=replace)
    except OSError as error:
        in_use = replace and isinstance(error, PermissionError)
        raise unwritable(path, error, "; if another program has it open, close that" if in_use else "") from None
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise unwritable(path, error) from None


def _check_room(path: Path, header: Header, visits: int, taken: int = 0) -> None:
    refuse_oversize(size := file_bytes(header.points, visits), str(path))
    with _writing(path):
        free = shutil.disk_usage(path.parent).free
    # With no room at all, the refusal that follows says enough.
    if size - taken > free > file_bytes(header.points, 0):
        message = f"{path} will need {size / 1e6:,.1f} MB, but only {free / 1e6:,.1f} MB are free"
        warnings.warn(message, RydlabWarning, stacklevel=3)
