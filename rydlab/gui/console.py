"""The operator console. It holds no state of a run: that is in the acquisition process and the run file."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QWidget

from rydlab.analysis.run import Run
from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError
from rydlab.service.client import Client
from rydlab.service.messages import Job, Notice, Status
from rydlab.store import RunReader

from .link import Link
from .pages import Pages
from .question import QuestionBar
from .queue_panel import QueuePanel
from .status import AlarmBanner, RunProgress, unsafe_message
from .watch import WatchWindow, show_fitted
from .widgets import AMBER, RED, MessageBar, StationBadge, button, column, confirm, file_to_open, restyle, row

_INTERRUPTED = ("stopped", "aborted", "failed", "killed")
_PENDING = {
    "pause": "Pausing after this block",
    "outputs off": "Switching the outputs off",
    "stop": "Stopping after this block",
    "abort": "Stopping",
}


class Console(QWidget):
    def __init__(self, client: Client, experiment: Experiment | None = None) -> None:
        """Without an experiment, the form is as it was left."""
        super().__init__()
        self.setWindowTitle("rydlab console")
        self.status: Status | None = None
        """None without contact."""
        self._last_notice: int | None = None
        self._starting: str | None = None
        self._unsafe = ""
        self.other_windows: list[WatchWindow] = []
        self._link = link = Link(client)
        self.pages, self.alarm = Pages(link, client.folder, experiment), AlarmBanner(self.windowTitle())
        self.setup, self.monitor, self.queue = self.pages.setup, self.pages.monitor, QueuePanel(link)
        self.badge, self.progress = StationBadge(), RunProgress()
        self.messages, self.question = MessageBar(), QuestionBar(link)
        self.start = button("Start", lambda: self._submit("start"), "Take the run that is set up")
        self.enqueue = button("Add to queue", lambda: self._submit("enqueue"), "Take it after the others")
        self.pause = button("Pause", lambda: link.send("pause"), "Switch the outputs off after the block in flight")
        self.resume = button("Resume", self._resume, "Go on with the paused or interrupted run that is shown")
        self.stop = button("Stop", self._stop, "End the run after the block in flight; it can be resumed")
        self.open = button("Open run…", self._open, "Look at a run file, or reopen one to resume it")
        self.outputs_off = button("OUTPUTS OFF", self._outputs_off, "Switch microwaves, AWG and lasers off at once")
        self.outputs_off.setStyleSheet(f"color: white; background: {RED}; font-weight: bold; padding: 6px 16px")
        self.monitor.side.insertWidget(1, self.queue)
        buttons = (self.start, self.enqueue, self.pause, self.resume, self.stop, self.open)
        top = row(*buttons, self.badge, self.progress, self.outputs_off, grow=self.progress)
        self.setLayout(layout := column(top, self.alarm, self.question, self.messages, self.pages, grow=self.pages))
        layout.setContentsMargins(6, 6, 6, 4)

        self.pages.said.connect(self.messages.say)
        self.pages.history.opened.connect(self.open_run)
        self.pages.calibration.asked.connect(lambda command: self._submit(command, self.pages.calibration_job))
        for signal in (self.setup.changed, self.monitor.updated, self.pages.currentChanged):
            signal.connect(self._refresh)
        link.heard.connect(self._heard)
        link.failed.connect(self._link_failed)
        self._refresh()
        self.has_its_size = self.pages.recall_layout()
        link.open()

    def open_run(self, path: Path) -> None:
        """During a run it gets a window of its own, so that the buttons always belong to what the console shows."""
        try:
            RunReader(path)
        except InputError as error:
            self.messages.say("error", str(error))
            return
        if self._job:
            self.other_windows.append(window := WatchWindow(path))
            window.monitor.watch(path)
            show_fitted(window)
        else:
            self.monitor.watch(path.absolute())
            self.pages.setCurrentWidget(self.monitor)

    def closeEvent(self, event: QCloseEvent) -> None:
        if job := self._job:
            question = (
                f"{job.name} is being taken. It goes on without this window, and so does the queue.\n"
                "Open the console again to take control of it."
            )
            if not confirm(self, question, "Close the window"):
                event.ignore()
                return
        self.pages.remember()
        self._link.blockSignals(True)
        self._link.close()
        self.status = None
        self.setup.rest()
        self.monitor.watch(None)
        for window in self.other_windows:
            window.close()

    @property
    def _job(self) -> Job | None:
        return self.status.job if self.status else None

    @property
    def _run(self) -> Run | None:
        return self.monitor.frame.run if self.monitor.frame else None

    def _heard(self, status: Status | None) -> None:
        before, self.status = self.status, status
        if status:
            if status.job and status.job.id == self._starting:
                self._starting = None
            self._follow(before, status)
            if before and before.state != status.state:
                self.monitor.read_now()
            self._tell(status.notices)
            self.queue.show_status(status)
        self.question.ask(status.question if status else None)
        self._refresh()
        if status and status.opened:
            self.pages.open_job(status.opened)

    def _follow(self, before: Status | None, status: Status) -> None:
        if status.job:
            path = Path(status.job.path) if status.job.path else None
            if path != self.monitor.path:
                self.monitor.watch(path)
            if before and not before.job:
                # "Outputs confirmed off" must not stand beside a run that switches them on.
                self.messages.hide()
            if before is None:
                self.pages.setCurrentWidget(self.monitor)
        elif before and before.last_path != status.last_path:
            if Path(status.last_path) != self.monitor.path:
                self.monitor.watch(Path(status.last_path))
        elif before and before.job and not self._run and not (before.job.path and before.job.path == status.last_path):
            # The job was refused before it had a file.
            self.monitor.watch(None)
            self.pages.setCurrentWidget(self.setup)
        elif self._last_notice is None and status.last_path and not self.monitor.path:
            self.monitor.watch(Path(status.last_path))
            if any(notice.kind == "error" and not notice.seen for notice in status.notices):
                self.pages.setCurrentWidget(self.monitor)

    def _tell(self, notices: list[Notice]) -> None:
        """A new console shows what went wrong while none was open."""
        first = self._last_notice is None
        new = [notice for notice in notices if notice.number > (self._last_notice or 0) and not (first and notice.seen)]
        if new:
            worst = max(reversed(new), key=lambda notice: ("note", "warning", "error").index(notice.kind))
            self.messages.say(worst.kind, worst.message)
            self._link.send("seen", number=new[-1].number)
        self._last_notice = notices[-1].number if notices else 0
        self.monitor.log.show_entries("process", [(notice.unix_s, notice.kind, notice.message) for notice in notices])

    def _link_failed(self, message: str) -> None:
        self._starting = None
        self.messages.say("error", message)
        self._refresh()

    def _refresh(self) -> None:
        job, run = self._job, self._run
        request = self.status.request if self.status else ""
        idle = job is None and self._starting is None
        self.start.setEnabled(idle and self.setup.ready)
        # The badge may be that of an earlier run.
        real = "real" in self.setup.destination.kinds
        self.start.setText("Start (REAL)" if real else "Start")
        restyle(self.start, f"color: black; background: {AMBER}" if real and self.start.isEnabled() else "")
        self.enqueue.setEnabled(self.setup.ready)
        may_calibrate = self.setup.ready and self.setup.destination.station is not None
        self.pages.calibration.start.setEnabled(idle and may_calibrate)
        self.pages.calibration.enqueue.setEnabled(may_calibrate)
        self.pages.show_status(self.status)
        self.alarm.show_run(run)
        self.pause.setEnabled(job is not None and not request)
        interrupted = run is not None and run.status in _INTERRUPTED and self.pages.currentWidget() is self.monitor
        self.resume.setEnabled(request in ("pause", "outputs off") or (idle and interrupted))
        self.stop.setEnabled(job is not None and request != "abort")
        self.stop.setText("Stop now" if request == "stop" else "Stop")
        self.badge.show_kinds(self._kinds())
        self.progress.show_run(run, self._state())
        unsafe = unsafe_message(run) if run and run.status != "killed" else ""
        if job and unsafe and unsafe != self._unsafe:
            self.messages.say("error", unsafe)
        self._unsafe = unsafe

    def _kinds(self) -> set[str]:
        """Of the run being taken; without one, of the page in front."""
        job, run = self._job, self._run
        if run and (job or self.pages.currentWidget() is self.monitor):
            return set(run.station["roles"].values())
        return {"simulated" if job.simulated else "real"} if job else self.setup.destination.kinds

    def _state(self) -> str:
        status, frame = self.status, self.monitor.frame
        if self._starting:
            return "Starting"
        if status is None:
            return "Connecting to the acquisition process"
        if status.question:
            return "Waiting for you"
        if status.job:
            if status.request and (status.state != "paused" or status.request in ("stop", "abort")):
                return _PENDING[status.request]
            is_safe = frame and frame.run.status in ("paused", "suspended") and not unsafe_message(frame.run)
            return status.state.capitalize() + (", outputs off" if is_safe and status.state != "running" else "")
        if frame is None:
            return "No run"
        if frame.behind:
            return "Reading"
        is_live = frame.run.status not in (*_INTERRUPTED, "finished") and str(frame.run.path) != status.last_path
        return f"{frame.run.status.capitalize()} in another program" if is_live else ""

    def _submit(self, command: str, make_job: Callable[[], Job] | None = None) -> None:
        try:
            job = (make_job or self.setup.job)()
        except InputError as error:
            self.messages.say("error", str(error))
            return
        self._send(command, job)

    def _send(self, command: str, job: Job) -> None:
        verb = "Start" if command == "start" else "Queue"
        where = f", as set out in {Path(job.station).name}" if job.station else ""
        if not job.simulated and not confirm(self, f"{job.name} will drive REAL HARDWARE{where}.", f"{verb} it"):
            return
        self._link.send(command, job=job.model_dump())
        if job.experiment and not job.routines:
            self.setup.keep()
        if command == "start":
            self._starting = job.id
            self.messages.hide()
            self.pages.setCurrentWidget(self.monitor)
            self._refresh()
        else:
            self.messages.say("note", f"{job.name} is in the queue, on the page Live.")

    def _resume(self) -> None:
        if self._job:
            self.messages.hide()
            self._link.send("resume")
        elif run := self._run:
            station = run.station["path"]
            job = Job(
                name=run.layout.name,
                path=str(run.path),
                station=station if station and Path(station).is_file() else None,
                simulated=run.station_kind == "simulated",
                pace_s=self.setup.destination.pace.value() * (1 - run.progress),
            )
            self._send("start", job)

    def _stop(self) -> None:
        self._link.send("abort" if self.status and self.status.request == "stop" else "stop")

    def _outputs_off(self) -> None:
        # A killed run's station may be on, whichever station is chosen for the next.
        run, where = self._run, self.setup.destination
        chosen = None if self._job and where.simulated else where.path
        left_on = run.station["path"] if run and not self._job and unsafe_message(run) else None
        self._link.send("outputs_off", stations=[path for path in (left_on, chosen) if path])
        if not self._job:
            self.messages.say("warning", "Switching the outputs off…")

    def _open(self) -> None:
        if path := file_to_open(self, "Open a run", "Run files (*.h5)", self.setup.destination.folder.text()):
            self.open_run(path)
