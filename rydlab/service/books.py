"""The queue and the notices, kept on disk so that they outlast a crash. `service` builds on this to take the jobs."""

import threading
import time
from contextlib import suppress
from pathlib import Path

from .channel import Message
from .folder import write_private
from .messages import Job, Notice, NoticeKind, Status

_STATE_FILE = "queue.json"
_MOST_NOTICES = 50


class Books:
    """Except for `note`, its methods are called with `_changed` held."""

    def __init__(self, folder: Path) -> None:
        self._file = folder / _STATE_FILE
        self._changed = threading.Condition()
        self._status = Status()
        self._restore()

    def note(self, kind: NoticeKind, message: str) -> None:
        with self._changed:
            notices = self._status.notices
            number = notices[-1].number + 1 if notices else 1
            notices.append(Notice(number=number, unix_s=time.time(), kind=kind, message=message))
            del notices[:-_MOST_NOTICES]
            self._save()

    def _enqueue(self, job: Message) -> None:
        status = self._status
        if not status.queue:
            status.held = status.job is None
        status.queue.append(Job.model_validate(job))

    def _open(self, id: str) -> Message | None:
        return next((job.model_dump() for job in self._status.queue if job.id == id), None)

    def _remove(self, id: str) -> None:
        self._status.queue = [job for job in self._status.queue if job.id != id]

    def _move_up(self, id: str) -> None:
        queue = self._status.queue
        if index := next((index for index, job in enumerate(queue) if job.id == id), 0):
            queue.insert(index - 1, queue.pop(index))

    def _hold(self, held: bool) -> None:
        self._status.held = bool(held)

    def _mark_seen(self, number: int) -> None:
        for notice in self._status.notices:
            notice.seen = notice.seen or notice.number <= number

    def _save(self) -> None:
        # A full disk must not end a run on another one.
        with suppress(OSError):
            write_private(self._file, self._status.model_dump_json(exclude={"instruments"}))

    def _restore(self) -> None:
        """Nothing starts by itself after a crash or a restart of the computer."""
        try:
            saved = Status.model_validate_json(self._file.read_bytes())
        except FileNotFoundError:
            return
        except (OSError, ValueError):
            self.note("warning", "The saved queue cannot be read; the queue is empty")
            return
        self._status = Status(queue=saved.queue, held=True, last_path=saved.last_path, notices=saved.notices)
        if job := saved.job:
            if job.path and Path(job.path).exists():
                self._status.last_path = job.path
            else:
                self._status.queue.insert(0, job)
            outlook = "Its outputs may still be on, unless the guard has logged that they are off"
            self.note("error", f"The acquisition process died during {job.name}. {outlook}")
