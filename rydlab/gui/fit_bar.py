"""The running fit under a live curve. `feed` fits, and `findings` says what can go into the set-up."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from rydlab.fitting.curves import CURVES

from .choices import Choice
from .feed import Frame
from .findings import Offer, offers
from .widgets import RED, STRETCH, button, column, label, restyle, row

_MOST_LINES = 8


class FitBar(QWidget):
    changed = Signal()
    adopted = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.curve: str | None = None
        """None for the experiment's own, and empty for no fit."""
        self.may_offer = False
        self._offers: list[Offer] = []
        self.choice, self.numbers = (
            Choice(self._choose, "The curve that is fitted as the points come"),
            label(wrap=True),
        )
        self.buttons = [button("", lambda at=at: self.adopted.emit(self._offers[at])) for at in (0, 1)]  # type: ignore[misc]
        self.buttons[0].setToolTip("Put it in the form on the page Set up")
        self.buttons[1].setToolTip("Scale the form's Rabi frequency, so that the atoms get what it now says")
        self.setLayout(layout := column(row("Fit", self.choice, STRETCH, *self.buttons), self.numbers))
        layout.setContentsMargins(0, 0, 0, 0)

    def show_frame(self, frame: Frame | None) -> None:
        self.setVisible(frame is not None and frame.picture.view.kind == "curve" and bool(frame.picture.view.over))
        if frame is None:
            return
        fitted = frame.fitted
        self.choice.offer([("none", ""), *zip(CURVES, CURVES, strict=True)], fitted.curve)
        lines = fitted.text.replace("+/-", "±").splitlines()
        # A number stays on one line with its name.
        whole = [line.replace(" ", "\xa0") if " = " in line else line for line in lines]
        self.numbers.setText(";  ".join(whole) if len(fitted.fits) == 1 else "\n".join(lines[:_MOST_LINES]))
        restyle(self.numbers, "" if all(fit.is_good for fit in fitted.fits) else f"color: {RED}")
        self._offers = offers(frame.run, fitted.fits[0]) if self.may_offer and len(fitted.fits) == 1 else []
        for place, each in enumerate(self.buttons):
            each.setVisible(is_offered := place < len(self._offers))
            each.setText(self._offers[place].text if is_offered else "")

    def _choose(self, curve: str) -> None:
        self.curve = curve
        self.changed.emit()
