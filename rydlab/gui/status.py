"""How a run stands: its progress, its instruments and its events."""

import time
from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QApplication, QFormLayout, QGroupBox, QLabel, QPlainTextEdit, QProgressBar

from rydlab.analysis.run import Run
from rydlab.inputs.wording import duration

from .widgets import AMBER, RED, label, restyle

_MOST_LINES = 500


def unsafe_message(run: Run) -> str:
    """Why the outputs of a run that is not running may be on, if they may."""
    if run.status == "killed":
        return "Not switched off by this run: it was killed"
    for event in reversed(run.events):
        if event.kind == "running" or "outputs confirmed off" in event.message:
            break
        if event.kind == "unsafe":
            return event.message
    return ""


def alarm_of(run: Run | None) -> tuple[str, str]:
    """A word for what is wrong with a run, and why; empty if nothing is."""
    if run is None:
        return "", ""
    unsafe = unsafe_message(run) if run.status != "running" else ""
    if run.status == "killed":
        return "KILLED", "its outputs may still be on. The blocks so far are safe, and it can be resumed"
    if run.status in ("suspended", "failed") or unsafe:
        reasons = [event.message for event in run.events if event.kind == run.status][-1:]
        return "UNSAFE" if unsafe else run.status.upper(), "; ".join(filter(None, [unsafe, *reasons]))
    doubts = list(dict.fromkeys(event.message for event in run.events if event.kind == "warning"))
    return (
        ("WARNING", doubts[-1] + f" (and {len(doubts) - 1} more in the log)" * (len(doubts) > 1))
        if doubts
        else ("", "")
    )


class AlarmBanner(QLabel):
    """It stays for as long as its cause, on every page, and marks the window's title."""

    def __init__(self, title: str) -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText, wordWrap=True)
        self.setSizePolicy(label(wrap=True).sizePolicy())
        self._title, self._word = title, ""
        self.hide()

    def show_run(self, run: Run | None) -> None:
        word, why = alarm_of(run)
        is_grave = word not in ("", "WARNING")
        self.setText(f"{word}: {run.layout.name[:40]}: {why[:300]}" if run and word else "")
        grave = f"color: white; background: {RED}; font-size: 13pt; font-weight: bold; padding: 7px"
        restyle(self, grave if is_grave else f"color: black; background: {AMBER}; padding: 3px")
        self.setVisible(bool(word))
        if word != self._word:
            self._word = word
            self.window().setWindowTitle(f"{word} – {self._title}" if is_grave else self._title)
            if is_grave:
                QApplication.alert(self.window())


class RunProgress(QProgressBar):
    def __init__(self) -> None:
        super().__init__(maximum=1000)
        self.setMinimumWidth(260)
        self.show_run(None, "No run")

    def show_run(self, run: Run | None, state: str = "") -> None:
        parts = [state or (run.status.capitalize() if run else "")]
        if run:
            percent = f"{int(run.progress * 1000) / 10:g} %"
            parts.append(f"{percent} of a round, repeated until stopped" if run.endless else percent)
            if run.time_left_s is not None:
                parts.append(f"{duration(run.time_left_s)} left")
        self.setValue(int(run.progress * 1000) if run else 0)
        self.setFormat("  ·  ".join(parts))


class RunFacts(QGroupBox):
    def __init__(self) -> None:
        super().__init__("Run")
        form = QFormLayout(self, verticalSpacing=2)
        form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        names = ("File", "Shots", "Rate", "Last write", "Instruments", "Outputs", "Interlocks")
        self.values = {name: label(wrap=True) for name in names}
        for name, value in self.values.items():
            form.addRow(name, value)

    def show_run(self, run: Run | None) -> None:
        facts, alarms = dict.fromkeys(self.values, "–"), set()
        if run:
            roles: dict[str, list[str]] = {}
            for role, kind in run.station["roles"].items():
                roles.setdefault(kind, []).append(role)
            facts |= {
                "File": run.path.name,
                "Shots": f"{run.total_shots:.3g} ({duration(run.lab_time_s)} of lab time)",
                "Rate": f"{run.shots_per_s:.3g} shots/s" if run.shots_per_s else "–",
                "Last write": run.updated.astimezone().strftime("%d %b %H:%M:%S"),
                "Instruments": "\n".join(
                    f"{kind}: {', '.join(names)}" if len(roles) > 1 else f"all {kind}" for kind, names in roles.items()
                ),
                "Outputs": {"running": "on", "starting": "not switched on yet"}.get(run.status, "switched off"),
                "Interlocks": "clear" if run.status == "running" else "checked only while running",
            }
            if run.status == "suspended":
                reasons = [event.message for event in run.events if event.kind == "suspended"]
                facts["Interlocks"] = f"TRIPPED: {''.join(reasons[-1:])}"
                alarms.add("Interlocks")
            if run.status != "running" and (unsafe := unsafe_message(run)):
                facts["Outputs"] = unsafe[:200]
                alarms.add("Outputs")
            if run.status == "running" and run.events and run.events[-1].kind == "fault":
                fault = run.events[-1]
                if fault.block == run.blocks:
                    facts["Instruments"] = f"FAULT: {fault.message[:200]}"
                    alarms.add("Instruments")
        for name, value in self.values.items():
            value.setText(facts[name])
            restyle(value, f"color: white; background: {RED}; font-weight: bold" if name in alarms else "")


class EventLog(QPlainTextEdit):
    """The run file's events, and among them the acquisition process's notices."""

    def __init__(self) -> None:
        super().__init__(readOnly=True, placeholderText="Events appear here")
        self._entries: dict[str, list[tuple[float, str, str]]] = {}

    def show_entries(self, source: str, entries: Sequence[tuple[float, str, str]]) -> None:
        """Each is a time, a kind and a message."""
        if self._entries.get(source) == (latest := list(entries[-_MOST_LINES:])):
            return
        self._entries[source] = latest
        merged = sorted((entry for known in self._entries.values() for entry in known), key=lambda entry: entry[0])
        lines, day = [], time.strftime("%d %b %Y")
        for unix_s, kind, message in merged:
            moment = time.localtime(unix_s)
            if day != (day := time.strftime("%d %b %Y", moment)):
                lines.append(f"— {day} —")
            lines.append(f"{time.strftime('%H:%M:%S', moment)} {kind}: {message}")
        bar = self.verticalScrollBar()
        was_at, was_at_end = bar.value(), bar.value() == bar.maximum()
        self.setPlainText("\n".join(lines))
        if was_at_end:
            self.moveCursor(self.textCursor().MoveOperation.End)
        else:
            bar.setValue(was_at)
