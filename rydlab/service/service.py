"""The acquisition process's queue: it takes jobs in turn, and obeys consoles meanwhile."""

import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from rydlab.acquisition.control import ENDINGS, RunControl
from rydlab.acquisition.task import Dropped, unsafe
from rydlab.inputs.errors import InputError, RunFailed
from rydlab.station import emergency
from rydlab.station.config import load_station
from rydlab_drivers import InstrumentFault

from . import jobs
from .channel import Message
from .ending import draw_run
from .folder import write_private
from .messages import Job, Notice, NoticeKind, Question, Request, Status

_STATE_FILE = "queue.json"
_MOST_NOTICES = 50
_LINGER_S = 20.0
_URGENCY: tuple[Request, ...] = ("", "pause", "outputs off", "stop", "abort")


class Service:
    """`serve` takes the runs, on the thread that gets signals; `answer` is called on any other."""

    def __init__(self, folder: Path) -> None:
        self._file = folder / _STATE_FILE
        self._changed = threading.Condition()
        self._control = RunControl()
        self._status = Status()
        self._reply = ""
        self._to_switch_off: list[str | None] = []
        self._leave_at = time.monotonic() + _LINGER_S
        self._has_left = False
        self._restore()

    def serve(self) -> None:
        """Returns once there is nothing to do and no console is left."""
        while task := self._next_task():
            task()

    def answer(self, request: Message) -> Message:
        commands: dict[str, Callable[..., object]] = {
            "status": lambda: None,
            "start": self._start,
            "enqueue": self._enqueue,
            "remove": self._remove,
            "move_up": self._move_up,
            "hold": self._hold,
            "pause": lambda: self._steer("pause"),
            "stop": lambda: self._steer("stop"),
            "abort": lambda: self._steer("abort"),
            "resume": self._resume,
            "outputs_off": self._outputs_off,
            "reply": self._take_reply,
            "seen": self._mark_seen,
            "leave": self._leave,
        }
        arguments = dict(request)
        if (name := arguments.pop("command", None)) not in commands:
            raise InputError(f"the acquisition process knows no command {name!r}")
        with self._changed:
            if self._has_left:
                raise InputError("the acquisition process is just ending; try again")
            self._leave_at = time.monotonic() + _LINGER_S
            commands[name](**arguments)
            if name != "status":
                self._save()
                self._changed.notify_all()
            self._status.state = self._control.state if self._status.job else "idle"
            return self._status.model_dump(exclude={"job": {"experiment"}, "queue": {"__all__": {"experiment"}}})

    def ask_operator(self, prompt: object = "") -> str:
        """Stands in for `input`. A pause or a stop withdraws the question, so that the outputs need not wait for it."""
        with self._changed:
            status = self._status
            status.question = Question(text=str(prompt))
            try:
                while status.question:
                    if status.request:
                        raise Dropped
                    self._changed.wait(0.2)
            finally:
                status.question = None
            return self._reply

    def note(self, kind: NoticeKind, message: str) -> None:
        with self._changed:
            notices = self._status.notices
            number = notices[-1].number + 1 if notices else 1
            notices.append(Notice(number=number, unix_s=time.time(), kind=kind, message=message))
            del notices[:-_MOST_NOTICES]
            self._save()

    def _next_task(self) -> Callable[[], None] | None:
        with self._changed:
            status = self._status
            while True:
                if self._to_switch_off:
                    stations, self._to_switch_off = list(dict.fromkeys(self._to_switch_off)), []
                    return partial(self._switch_off, stations)
                if not status.job and status.queue and not status.held:
                    self._begin(status.queue.pop(0))
                if status.job:
                    return partial(self._see_through, status.job)
                if time.monotonic() >= self._leave_at:
                    self._has_left = True
                    return None
                self._changed.wait(0.2)

    def _see_through(self, job: Job) -> None:
        finished = False
        try:
            finished = self._take(job)
        finally:
            with self._changed:
                status = self._status
                status.held = status.held or not finished or bool(status.request)
                status.job, status.request = None, ""
                status.last_path = job.path if job.path and Path(job.path).exists() else status.last_path
                self._save()

    def _begin(self, job: Job) -> None:
        self._status.job, self._control = job, RunControl()

    def _take(self, job: Job) -> bool:
        try:
            with self._changed:
                job.path = str(jobs.run_path(job))
                self._save()
            run = jobs.take(job, self._control)
        except Exception as error:
            self.note("error", f"{job.name}: {_describe(error)}")
            # The run ended before its sequencer could obey.
            if self._status.request in ("outputs off", "abort") and self._control.state in ("starting", "failed"):
                self._to_switch_off.append(job.station)
            return False
        try:
            if not self._to_switch_off:
                figure = run.path.with_name(f"{run.path.name.removesuffix('.h5')}.png")
                if fit := draw_run(run, figure, partial(self.note, "warning")):
                    self.note("note", f"{job.name}: {fit}")
        except Exception as error:
            self.note("warning", f"{job.name}: the run is safe, but its figure is missing: {_describe(error)}")
        return run.status == "finished"

    def _start(self, job: Message) -> None:
        if self._status.job:
            raise InputError(f"{self._status.job.name} is being taken; add this run to the queue instead")
        self._begin(Job.model_validate(job))

    def _enqueue(self, job: Message) -> None:
        status = self._status
        if not status.queue:
            status.held = status.job is None
        status.queue.append(Job.model_validate(job))

    def _remove(self, id: str) -> None:
        self._status.queue = [job for job in self._status.queue if job.id != id]

    def _move_up(self, id: str) -> None:
        queue = self._status.queue
        if index := next((index for index, job in enumerate(queue) if job.id == id), 0):
            queue.insert(index - 1, queue.pop(index))

    def _hold(self, held: bool) -> None:
        self._status.held = bool(held)

    def _steer(self, request: Request) -> None:
        if not self._status.job:
            return
        self._status.request = max(self._status.request, request, key=_URGENCY.index)
        if request in ("pause", "outputs off"):
            self._control.pause(now=request == "outputs off")
        elif request == "stop":
            self._control.stop()
        else:
            self._control.abort()

    def _resume(self) -> None:
        if self._status.request in ("pause", "outputs off"):
            self._status.request = ""
            self._control.resume()

    def _outputs_off(self, stations: list[str]) -> None:
        """Those of the run, and of these station files."""
        job = self._status.job
        others: list[str | None]
        if job and self._control.state not in ENDINGS:
            others = [path for path in stations if Path(path).resolve() != Path(job.station or "").resolve()]
            self._steer("outputs off")
            # QCoDeS gives each name to one instrument, so a dry run must end before the lab can be reached.
            if others:
                self._steer("abort")
        else:
            self._status.held, others = True, [*stations] or [None]
        self._to_switch_off += others

    def _switch_off(self, stations: list[str | None]) -> None:
        """One notice for all, so that one station's success cannot hide another's failure."""
        problems = []
        for station in stations:
            try:
                problems += emergency.switch_off(load_station(station))
            except Exception as error:
                problems.append(_describe(error))
        names = " and ".join(Path(station).name if station else "the simulator" for station in stations)
        if problems:
            self.note("error", unsafe([f"{names}: {'; '.join(problems)}"]))
        else:
            self.note("note", f"Outputs confirmed off on {names}")

    def _take_reply(self, id: str, text: str) -> None:
        # By its id, so that a double click cannot answer the next question too.
        if self._status.question and self._status.question.id == id:
            self._status.question, self._reply = None, str(text)

    def _mark_seen(self, number: int) -> None:
        for notice in self._status.notices:
            notice.seen = notice.seen or notice.number <= number

    def _leave(self) -> None:
        self._leave_at = time.monotonic()

    def _save(self) -> None:
        # A full disk must not end a run on another one.
        with suppress(OSError):
            write_private(self._file, self._status.model_dump_json())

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


def _describe(error: Exception) -> str:
    if isinstance(error, InputError | RunFailed | InstrumentFault):
        return str(error)
    traceback.print_exception(error)
    return f"{type(error).__name__}: {error}"
