"""Small pieces that every panel uses. Labels never read text as markup, since much of it is the user's."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QFontDatabase, QPainter, QPaintEvent, QPixmap, QWheelEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QLayout,
    QMessageBox,
    QPlainTextEdit,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

RED, BLUE, AMBER, GREEN, GREY = "#b3261e", "#1a5fb4", "#ffb300", "#26734d", "#5e6470"
PINK, SWEEP_SIGN = "#ffc9c4", "↔"
STRETCH = None
_KINDS = {
    "simulated": ("SIMULATED", "white", BLUE),
    "emulated": ("EMULATED instruments", "white", BLUE),
    "real": ("REAL HARDWARE", "black", AMBER),
    "mixed": ("REAL HARDWARE, partly simulated", "black", AMBER),
    "imported": ("IMPORTED counts", "white", GREY),
    "": ("Station not known", "white", GREY),
}


def label(text: str = "", *, wrap: bool = False) -> QLabel:
    made = QLabel(text, textFormat=Qt.TextFormat.PlainText, wordWrap=wrap)
    if wrap:
        # A long path must not widen the window.
        policy = made.sizePolicy()
        policy.setHorizontalPolicy(QSizePolicy.Policy.Ignored)
        made.setSizePolicy(policy)
        made.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return made


def button(text: str, action: Callable[[], object], tip: str = "") -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tip)
    made.clicked.connect(lambda: action())
    return made


def restyle(widget: QWidget, style: str) -> None:
    # Setting even the same style sheet lays the window out again.
    if widget.styleSheet() != style:
        widget.setStyleSheet(style)


def mark(editor: QWidget, is_wrong: bool) -> None:
    restyle(editor, f"color: black; background: {PINK}" if is_wrong else "")


def report() -> QPlainTextEdit:
    """For text whose columns line up."""
    made = QPlainTextEdit(readOnly=True, lineWrapMode=QPlainTextEdit.LineWrapMode.NoWrap)
    made.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
    return made


class SteadyChoice(QComboBox):
    """Scrolling the form must not change a value."""

    def __init__(self) -> None:
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


class FigureView(QWidget):
    """A saved figure, as large as fits."""

    def __init__(self) -> None:
        super().__init__()
        self.pixmap = QPixmap()
        self.setMinimumSize(100, 100)

    def show_png(self, png: bytes) -> None:
        self.pixmap = QPixmap()
        self.pixmap.loadFromData(png)
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        if not self.pixmap.isNull():
            ratio, smooth = self.devicePixelRatioF(), Qt.TransformationMode.SmoothTransformation
            fitted = self.pixmap.scaled(self.size() * ratio, Qt.AspectRatioMode.KeepAspectRatio, smooth)
            fitted.setDevicePixelRatio(ratio)
            with QPainter(self) as painter:
                painter.drawPixmap(round(self.width() - fitted.width() / ratio) // 2, 0, fitted)


Item = QWidget | QLayout | str | None


def row(*items: Item, grow: Item = STRETCH) -> QBoxLayout:
    return _filled(QHBoxLayout(), items, grow)


def column(*items: Item, grow: Item = STRETCH) -> QBoxLayout:
    return _filled(QVBoxLayout(), items, grow)


def panel(layout: QLayout, margin: int = 0) -> QWidget:
    made = QWidget()
    layout.setContentsMargins(margin, margin, margin, margin)
    made.setLayout(layout)
    return made


def _filled(layout: QBoxLayout, items: tuple[Item, ...], grow: Item) -> QBoxLayout:
    for item in items:
        if item is STRETCH:
            layout.addStretch(1)
        elif isinstance(item, QLayout):
            layout.addLayout(item, int(item is grow))
        else:
            layout.addWidget(label(item) if isinstance(item, str) else item, int(item is grow))
    return layout


class StationBadge(QLabel):
    """Amber whenever any instrument is real."""

    def __init__(self) -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText, alignment=Qt.AlignmentFlag.AlignCenter)
        self.show_kinds(set())

    def show_kinds(self, kinds: set[str]) -> None:
        if "real" in kinds:
            kind = "real" if len(kinds) == 1 else "mixed"
        else:
            kind = next((kind for kind in ("emulated", "simulated", "imported") if kind in kinds), "")
        text, ink, ground = _KINDS[kind]
        self.setText(text)
        restyle(self, f"color: {ink}; background: {ground}; font-weight: bold; padding: 4px 14px; border-radius: 3px")


class MessageBar(QWidget):
    """A message that, unlike a dialogue, leaves every button within reach."""

    def __init__(self) -> None:
        super().__init__()
        self.text = label(wrap=True)
        self.setLayout(layout := row(self.text, button("Dismiss", self.hide), grow=self.text))
        layout.setContentsMargins(0, 0, 0, 0)
        self.hide()

    def say(self, kind: str, message: str) -> None:
        ink, ground = {"error": ("white", RED), "warning": ("black", "#ffe9a8"), "note": ("white", GREEN)}[kind]
        restyle(self.text, f"color: {ink}; background: {ground}; padding: 5px; border-radius: 3px")
        message = ";  ".join(message.splitlines())
        self.text.setText(message if len(message) < 600 else f"{message[:600]} …")
        self.show()


def confirm(parent: QWidget, question: str, yes: str) -> bool:
    box = QMessageBox(QMessageBox.Icon.Question, "rydlab", question, QMessageBox.StandardButton.Cancel, parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    agreed = box.addButton(yes, QMessageBox.ButtonRole.AcceptRole)
    box.setDefaultButton(QMessageBox.StandardButton.Cancel)
    box.exec()
    return box.clickedButton() is agreed


def file_to_open(parent: QWidget, title: str, kinds: str, folder: str = "") -> Path | None:
    name, _ = QFileDialog.getOpenFileName(parent, title, folder, f"{kinds};;All files (*)")
    return Path(name) if name else None


def file_to_save(
    parent: QWidget, title: str, suggested: Path, kinds: dict[str, str], *, replaces: bool = True
) -> Path | None:
    """`kinds` names each suffix."""
    filters = {f"{name} (*{suffix})": suffix for suffix, name in kinds.items()}
    options = QFileDialog.Option(0) if replaces else QFileDialog.Option.DontConfirmOverwrite
    name, chosen = QFileDialog.getSaveFileName(parent, title, str(suggested), ";;".join(filters), options=options)
    if not name:
        return None
    if (path := Path(name)).suffix.lower() in kinds:
        return path
    # The dialogue has asked about replacing a file of another name.
    path = path.with_name(path.name + filters.get(chosen, next(iter(kinds))))
    return path if not (replaces and path.exists()) or confirm(parent, f"{path.name} exists.", "Replace it") else None
