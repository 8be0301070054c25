"""The root of every error that is the user's to mend."""


class InputError(ValueError):
    """A mistake in what the user asked for. The message names the cause; the command line exits with status 2."""
