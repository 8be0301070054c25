"""What an operator's hands do."""

from contextlib import contextmanager
from unittest import mock

from PySide6.QtCore import Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QFileDialog, QMessageBox


def click(button):
    assert button.isEnabled() and button.isVisible()
    QTest.mouseClick(button, Qt.MouseButton.LeftButton)


def type_in(editor, text):
    QTest.keyClick(editor, Qt.Key.Key_A, Qt.KeyboardModifier.ControlModifier)
    QTest.keyClick(editor, Qt.Key.Key_Delete)
    QTest.keyClicks(editor, text)


def edit(console, key, text):
    type_in(console.setup.form.fields[key].editor, text)


@contextmanager
def answering(*, agree):
    """Answers the dialogue that must appear, and yields a list that gets its text."""
    asked = []

    def answer():
        if isinstance(box := QApplication.activeModalWidget(), QMessageBox):
            asked.append(box.text())
            cancel = box.button(QMessageBox.StandardButton.Cancel)
            next(button for button in box.buttons() if (button is not cancel) == agree).click()

    timer = QTimer(interval=5)
    timer.timeout.connect(answer)
    timer.start()
    yield asked
    timer.stop()
    assert len(asked) == 1


def choosing(path):
    """The file dialogues are the system's own, so they are stood in for."""
    choice = mock.Mock(return_value=(str(path), ""))
    return mock.patch.multiple(QFileDialog, getOpenFileName=choice, getSaveFileName=choice)
