"""Mixed stations: a simulated counter learns what was set on the real instruments through simulated twins."""

from typing import Any

from rydlab_drivers import Playback

_COMMANDS = ("switch_on", "switch_off", "place")


class Twinned:
    """Passes every command to the instrument and then to its twin. Questions go to the instrument alone."""

    def __init__(self, instrument: Any, twin: Any) -> None:
        self._instrument, self._twin = instrument, twin

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._instrument, name)
        if name not in _COMMANDS:
            return member

        def both(*arguments: Any) -> None:
            member(*arguments)
            getattr(self._twin, name)(*arguments)

        return both


class TwinnedAwg(Twinned):
    _twin_is_due = False

    def load(self, playback: Playback) -> None:
        self._instrument.load(playback)
        self._twin.load(playback)
        self._twin_is_due = True

    def is_done(self) -> bool:
        """The twin plays in no time, so it waits for the real AWG's end."""
        done = bool(self._instrument.is_done())
        if done and self._twin_is_due:
            self._twin_is_due = False
            self._twin.start()
        return done
