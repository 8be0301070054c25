"""What an instrument raises."""

from rydlab_sequences.errors import InputError, PlainMessage


class LimitError(InputError):
    """The instrument cannot do what was asked, so trying again is pointless.

    `message` is what the user reads, and `context` is for QCoDeS to add to. `value` is the refused number and `nearest`
    the closest that would do, both in the message's unit.
    """

    def __init__(
        self, message: str, *context: object, value: float | None = None, nearest: float | None = None
    ) -> None:
        # QCoDeS appends context to an error's arguments, and unpickling passes them all back in.
        super().__init__(message, *context)
        self.value = value
        self.nearest = nearest


class InstrumentFault(PlainMessage, RuntimeError):
    """Something failed that may work next time: a timeout, a lost link, a wrong read-back, a lost trigger."""
