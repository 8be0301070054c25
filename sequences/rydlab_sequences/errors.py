"""The root of every error that is the user's to mend."""


class PlainMessage(Exception):
    """Prints as its message even after a QCoDeS parameter has appended to its arguments."""

    def __str__(self) -> str:
        return str(self.args[0]) if self.args else ""


class InputError(PlainMessage, ValueError):
    """A mistake in what the user asked for. The message names the cause; the command line exits with status 2."""
