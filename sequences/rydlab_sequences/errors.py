"""The root of every error that is the user's to mend."""

from typing import Any


class PlainMessage(Exception):
    """The base of every error with a constructor of its own, and of every error that users see.

    It prints as its message even after a QCoDeS parameter has appended to its arguments, and it survives pickling with
    its attributes, so that it can leave a worker process.
    """

    def __str__(self) -> str:
        return str(self.args[0]) if self.args else ""

    def __reduce__(self) -> tuple[Any, ...]:
        # Python would call the constructor with `args`, which are the message and not what the constructor takes.
        return _rebuild, (type(self), self.args), vars(self)


class InputError(PlainMessage, ValueError):
    """A mistake in what the user asked for. The message names the cause; the command line exits with status 2."""


def _rebuild(kind: type[PlainMessage], args: tuple[Any, ...]) -> PlainMessage:
    error = kind.__new__(kind)
    error.args = args
    return error
