"""What rydlab raises and warns."""

from rydlab_sequences import InputError
from rydlab_sequences.errors import PlainMessage

__all__ = ["InputError", "RunFailed", "RunFileError", "RydlabWarning"]


class RunFileError(InputError):
    """A run file is missing, damaged, foreign, too new, in use or in the way."""


class RunFailed(PlainMessage, RuntimeError):
    """An instrument or the disk ended the run. Every committed block is in the run file."""


class RydlabWarning(UserWarning):
    """The work goes on, but its result may not mean what the user thinks."""
