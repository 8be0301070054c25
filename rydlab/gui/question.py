"""A driver's question to the operator."""

from PySide6.QtWidgets import QLineEdit, QPlainTextEdit, QWidget

from rydlab.service.messages import Question

from .link import Link
from .widgets import STRETCH, button, column, row

_MOST_LINES = 8


class QuestionBar(QWidget):
    """Not a dialogue, which would block the button that switches the outputs off.

    Nor does it take the focus: an Enter meant for the form must not confirm that the traps are placed.
    """

    def __init__(self, link: Link) -> None:
        super().__init__()
        self._link, self._id = link, ""
        self.text = QPlainTextEdit(readOnly=True)
        self.text.setStyleSheet("color: black; background: #ffe9a8")
        self.reply = QLineEdit(placeholderText="Answer, if any")
        self.done = button("Done: go on", self._answer)
        self.reply.returnPressed.connect(self._answer)
        self.setLayout(layout := row(self.text, column(self.reply, self.done, STRETCH), grow=self.text))
        layout.setContentsMargins(0, 0, 0, 0)
        self.hide()

    def ask(self, question: Question | None) -> None:
        self.setVisible(question is not None)
        if question and question.id != self._id:
            self._id = question.id
            self.text.setPlainText(question.text)
            lines = min(max(question.text.count("\n") + 1, 3), _MOST_LINES)
            self.setFixedHeight(lines * self.fontMetrics().lineSpacing() + 20)
            self.reply.clear()

    def _answer(self) -> None:
        self._link.send("reply", id=self._id, text=self.reply.text())
