"""Adding blocks, events and notes to a run file. `lifecycle` opens writers; `column` places their bytes.

Records go beyond what the head counts, are synced, and only then count, when the head is rewritten.
"""

import dataclasses
import threading
import time
import zlib
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from rydlab.inputs.notes import Note

from . import liveness
from .column import Column
from .disk import SECTOR_BYTES, Disk, Repacked, RunFileLost
from .header import Header
from .layout import growing_datasets
from .naming import Inbox
from .records import HEAD, TEXTS, BlockRecord, Event, checksum
from .streams import Stream

_LONGEST_MESSAGE = 2000
_LOOK_FOR_NOTES_S = 0.5
_LARGEST_RESERVE_BYTES = 2**26


class RunWriter:
    """Use it under the run file's lock, and close it. Its methods raise OSError if the disk fails."""

    # Both are replaced and never changed, so that the committed ones can be kept without a copy.
    _head: NDArray[Any]
    _rows: dict[str, int]

    def __init__(self, path: Path, header: Header, notes: list[Note], *, is_draft: bool = False) -> None:
        self.header, self._streams = header, Stream.all_of(header)
        self._inbox, self._note_ids = Inbox(path, header.created), {note.id for note in notes}
        self._lock, self._closing = threading.RLock(), threading.Event()
        self._is_live = False
        self._unreported: OSError | None = None
        self._disk = Disk(path, is_draft=is_draft)
        with ExitStack() as on_failure:
            on_failure.callback(self._disk.close)
            with path.open("rb", buffering=0) as raw, h5py.File(raw, "r") as file:
                self._find_places(file)
            on_failure.pop_all()
        self._committed = (self._head, self._rows, header)
        self._own_heads: tuple[bytes, ...] = (self._head.tobytes(),)

    @property
    def path(self) -> Path:
        """Where the run is, also after RunFileLost."""
        return self._disk.path

    @property
    def blocks(self) -> int:
        return int(self._head["blocks"])

    @property
    def reference_blocks(self) -> int:
        return int(self._head["reference_blocks"])

    def take_over(self, header: Header, visits: int) -> None:
        """Become the run's living writer, whose heartbeat readers look for. If that fails, the writer is closed."""
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            self.reserve(visits)
            self.revise(header)
            self._is_live = True
            self.adopt(liveness.this_writer())
            self.commit("starting")
            on_failure.pop_all()
        with suppress(RuntimeError):  # No thread starts while the interpreter exits.
            threading.Thread(target=self._beat, name="run file heartbeat", daemon=True).start()

    def adopt(self, fields: dict[str, Any]) -> None:
        """Set these fields of the head."""
        self._head = self._head.copy()
        for name, value in fields.items():
            self._head[name] = value

    def reserve(self, visits: int) -> None:
        """Make room ahead for this many visits in all, so that each dataset lies in few pieces."""
        for path, row in self._streams[0].visit_types.items():
            self._columns[path].reserve(max(1, min(visits, _LARGEST_RESERVE_BYTES // row.itemsize)))
        for path in (TEXTS["log"], self._streams[0].table):
            self._columns[path].reserve(1)

    def add(self, block: BlockRecord, *, reference: bool = False) -> None:
        """Readers see the block after the next `commit`. Raises InstrumentFault for counts that do not fit."""
        with self._lock:
            self._report()
            if unknown := [name for name in block.readings if name not in self.header.readings]:
                self.revise(dataclasses.replace(self.header, readings=dict.fromkeys(unknown, "")))
            stream = self._streams[reference]
            head = self._head.copy()
            head[stream.in_head("blocks")] += 1
            head[stream.in_head("visits")] += len(block.rows)
            self._append(stream.encode(block, list(self.header.readings), self.blocks), head)

    def log(self, kind: str, message: str) -> None:
        self.add_event(Event(time.time(), self.blocks, kind, message[:_LONGEST_MESSAGE]))

    def add_event(self, event: Event) -> None:
        self._add_line("log", event.line())

    def add_note(self, note: Note) -> None:
        self._add_line("notes", note.line())

    def revise(self, header: Header) -> None:
        """Take over this header's experiment, plan keys and details, and add its readings."""
        with self._lock:
            # Blocks name a reading by its place, so none may move.
            revision = dataclasses.replace(header, readings={**self.header.readings, **header.readings}).revision()
            if revision != self.header.revision():
                self._add_line("revisions", revision)
                self.header = self.header.revised(revision)

    def commit(self, status: str | None = None) -> None:
        """Make all that was added durable and visible. Raises RunFileLost if the file has lost its name."""
        with self._lock:
            self._commit(status, is_news=self._is_live)
            self._report()

    def close(self) -> None:
        self._closing.set()
        with self._lock:
            self._disk.close()

    def _find_places(self, file: h5py.File) -> None:
        self._head_at, self._head = file["head"].id.get_offset(), np.asarray(file["head"][()])
        in_one_sector = self._head_at and self._head_at % SECTOR_BYTES + HEAD.itemsize <= SECTOR_BYTES
        if not (self._disk.is_plain and in_one_sector and self._head.dtype == HEAD):
            raise Repacked("another program has repacked it")
        self._columns = {
            path: Column(self._disk, file, path, row) for path, row in growing_datasets(self.header).items()
        }
        if max(column.last_address for column in self._columns.values()) > self._head["file_bytes"]:
            # A copy made during a run can list room that its own superblock knows nothing of.
            raise Repacked("it grew after its last commit")
        self._rows = {path: int(self._head[f"{text}_bytes"]) for text, path in TEXTS.items()}
        for stream in self._streams:
            self._rows[stream.table] = blocks = int(self._head[stream.in_head("blocks")])
            table = file[stream.table][:blocks] if blocks else np.empty(0, dtype=stream.record)
            self._rows |= {path: int(table[count].sum()) for path, (count, _) in stream.datasets.items()}

    def _add_line(self, text: str, line: bytes) -> None:
        with self._lock:
            head = self._head.copy()
            head[f"{text}_bytes"] += len(line)
            head[f"{text}_crc"] = zlib.crc32(line, int(head[f"{text}_crc"]))
            self._append({TEXTS[text]: np.frombuffer(line, dtype=np.uint8)}, head)

    def _append(self, arrays: dict[str, NDArray[Any]], head: NDArray[Any]) -> None:
        """All of them or, after an error or an interrupt, none."""
        self._require_untouched()
        for path, values in arrays.items():
            self._columns[path].write(self._rows[path], values)
        rows = self._rows | {path: self._rows[path] + len(values) for path, values in arrays.items()}
        self._head, self._rows = head, rows

    def _commit(self, status: str | None, *, is_news: bool) -> None:
        self._require_untouched()
        notes = self._inbox.waiting()
        try:
            for note in notes:
                if note.id not in self._note_ids:
                    self.add_note(note)
        except OSError:
            notes = []  # They can wait for room on the disk, but the run's last state cannot.
        head = self._head.copy()
        head["status"] = status.encode() if status else head["status"]
        head["file_bytes"] = self._disk.end
        if is_news:
            head["updated_unix_s"] = time.time()
        if self._is_live:
            head["heartbeat_unix_s"] = time.time()
        head["crc"] = checksum(head)
        try:
            for path, column in self._columns.items():
                column.set_length(self._rows[path])
            self._disk.sync()
        except OSError:
            # The system may drop what it could not write, and report success next time.
            self._head, self._rows, self.header = self._committed
            raise
        # An interrupt may come on either side of the write.
        self._own_heads = (self._disk.read(self._head_at, HEAD.itemsize), head.tobytes())
        self._disk.write(self._head_at, head.tobytes())
        self._head, self._committed = head, (head, self._rows, self.header)
        self._own_heads = (head.tobytes(),)
        self._disk.sync()
        if notes:
            self._note_ids.update(note.id for note in notes)
            self._inbox.remove(notes)
        self._disk.require_name(self._head_at, head.tobytes())

    def _require_untouched(self) -> None:
        """A file that was overwritten in place is not the run any more, so nothing may be written into it."""
        found = self._disk.read(self._head_at, HEAD.itemsize)
        if found not in self._own_heads or self._disk.has_shrunk:
            raise RunFileLost(f"{self.path} was overwritten by another program during the run")

    def _beat(self) -> None:
        while not self._closing.wait(_LOOK_FOR_NOTES_S):
            is_due = not 0 <= time.time() - self._head["heartbeat_unix_s"] < liveness.HEARTBEAT_S
            if is_due or self._inbox.waiting():
                with self._lock:
                    if self._closing.is_set():
                        return
                    rows = self._rows
                    try:
                        self._commit(None, is_news=False)
                    except OSError as error:
                        # A missed beat harms nobody. The run must hear of it if it lost anything.
                        if isinstance(error, RunFileLost) or any(self._rows[path] < rows[path] for path in rows):
                            self._unreported = error

    def _report(self) -> None:
        error, self._unreported = self._unreported, None
        if error:
            raise error
