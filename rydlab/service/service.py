"""The acquisition process's queue: it takes jobs in turn, and obeys consoles meanwhile."""

import time
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from rydlab.acquisition.control import ENDINGS, RunControl
from rydlab.acquisition.task import Dropped, unsafe
from rydlab.inputs.errors import InputError, RunFailed
from rydlab.station import emergency
from rydlab.station.config import load_station
from rydlab_drivers import InstrumentFault

from . import instruments, jobs
from .books import Books
from .channel import Message
from .ending import draw_run
from .messages import Instruments, Job, Question, Request

_LINGER_S = 20.0
_URGENCY: tuple[Request, ...] = ("", "pause", "outputs off", "stop", "abort")


class Service(Books):
    """`serve` takes the runs, on the thread that gets signals; `answer` is called on any other."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._control = RunControl()
        self._reply = ""
        self._to_switch_off: list[str | None] = []
        self._visits: list[Callable[[], None]] = []
        self._leave_at = time.monotonic() + _LINGER_S
        self._has_left = False

    def serve(self) -> None:
        """Returns once there is nothing to do and no console is left."""
        while task := self._next_task():
            task()

    def answer(self, request: Message) -> Message:
        commands: dict[str, Callable[..., object]] = {
            "status": lambda: None,
            "start": self._start,
            "enqueue": self._enqueue,
            "open": self._open,
            "instruments": self._ask_instruments,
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
            status = self._status
            opened = commands[name](**arguments)
            if name != "status":
                jobs.tell_apart([*filter(None, [status.job]), *status.queue])
                self._save()
                self._changed.notify_all()
            status.state = self._control.state if status.job else "idle"
            if status.job and status.job.routines and status.state == "finished":
                status.state = "running"
            reply = status.model_dump(exclude={"job": {"experiment"}, "queue": {"__all__": {"experiment"}}})
            return reply | {"opened": opened}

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

    def _next_task(self) -> Callable[[], None] | None:
        with self._changed:
            status = self._status
            while True:
                if self._to_switch_off:
                    stations, self._to_switch_off = list(dict.fromkeys(self._to_switch_off)), []
                    return partial(self._switch_off, stations)
                if self._visits:
                    return self._visits.pop(0)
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
            finished = self._calibrate(job) if job.routines else self._take(job)
        finally:
            with self._changed:
                status = self._status
                status.held = status.held or not finished or bool(status.request)
                status.job, status.request = None, ""
                status.last_path = job.path if job.path and Path(job.path).exists() else status.last_path
                self._save()

    def _begin(self, job: Job) -> None:
        self._status.job, self._control = job, RunControl()
        self._status.instruments = None

    def _calibrate(self, job: Job) -> bool:
        def on_scan(path: Path) -> RunControl:
            # One control for all scans, so that a request made between two of them reaches the next.
            with self._changed:
                job.path, self._control.state = str(path), "starting"
                self._save()
            return self._control

        try:
            jobs.calibrate_for(job, on_scan)
        except Exception as error:
            is_asked_for = self._control.state in ("stopped", "aborted")
            self.note("warning" if is_asked_for else "error", f"{job.name}: {_describe(error)}")
            return False
        finally:
            if self._status.request in ("outputs off", "abort") and self._control.state in ("starting", "failed"):
                self._to_switch_off.append(job.station)
        self.note("note", f"{job.name} is stored: see the page Calibrate. Later runs on this station use it")
        return True

    def _ask_instruments(self, station: str | None, settings: dict[str, Any]) -> None:
        if job := self._status.job:
            raise InputError(f"the instruments are read-only while {job.name} is being taken")
        self._visits.append(partial(self._visit, station, settings))

    def _visit(self, station: str | None, settings: dict[str, Any]) -> None:
        try:
            found = instruments.visit(load_station(station), settings)
        except Exception as error:
            self.note("error", _describe(error))
            return
        self._status.instruments = Instruments(station=station, unix_s=time.time(), parameters=found)
        for name, value in settings.items():
            self.note("note", f"{name} was set to {value}")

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
        self._visits.clear()
        others: list[str | None]
        if job and (job.routines or self._control.state not in ENDINGS):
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

    def _leave(self) -> None:
        self._leave_at = time.monotonic()


def _describe(error: Exception) -> str:
    if isinstance(error, InputError | RunFailed | InstrumentFault):
        return str(error)
    traceback.print_exception(error)
    return f"{type(error).__name__}: {error}"
