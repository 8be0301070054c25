"""What an instrument raises."""

from rydlab_sequences.errors import InputError, PlainMessage


class LimitError(InputError):
    """The instrument cannot do what was asked, so trying again is pointless."""

    def __init__(self, message: str, *, value: float | None = None, nearest: float | None = None) -> None:
        super().__init__(message)
        self.value = value
        self.nearest = nearest


class InstrumentFault(PlainMessage, RuntimeError):
    """Something failed that may work next time: a timeout, a lost link, a wrong read-back, a lost trigger."""
