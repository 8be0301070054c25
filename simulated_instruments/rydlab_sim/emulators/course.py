"""The course that the emulated AWG's sequencer takes through a `programme`, from one trigger to the next."""

from typing import NamedTuple

from .awg_assets import FOREVER
from .master import Master, Trigger
from .programme import Instruction
from .replay import Passage, endless, length, passages

# A loop that holds a wait would otherwise follow the master for ever.
_MOST_TRIGGERS_AT_ONCE = 20_000


class Position(NamedTuple):
    step: int
    """Counted from 1; 0 is the end."""
    repeats_played: int = 0


class Course:
    def __init__(self, programme: list[Instruction], position: Position, waits_each_repeat: bool) -> None:
        self._programme, self._waits_each_repeat = programme, waits_each_repeat
        self.position = position
        self.wait = ""
        """The trigger input that it stands waiting for, if any."""
        self.loop: list[Passage] = []
        """The loop without end that it has come to, if any."""

    def follow(self, master: Master | None, sample_rate_hz: float, *, triggered: bool) -> list[Passage]:
        """All that is played until the sequencer comes to rest. `triggered` ends the first wait."""
        played = latest = self._until_a_wait(triggered=triggered)
        for _ in range(_MOST_TRIGGERS_AT_ONCE):
            if not (master and self.wait == "ATR"):
                break
            if not (trigger := master.next_trigger(_duration_s(latest, sample_rate_hz))):
                return played
            played += (latest := _after(trigger, self._until_a_wait(triggered=True)))
        if master and not self.loop:
            master.now_s += _duration_s(latest, sample_rate_hz)
        return played

    def _until_a_wait(self, *, triggered: bool) -> list[Passage]:
        visited: dict[Position, Passage] = {}
        self.wait = ""
        while self.position.step and not self.loop:
            passage, wait, following = self._programme[self.position.step - 1]
            waits, then = wait in ("ATR", "BTR"), Position(following)
            if waits and not triggered:
                self.wait = wait
                break
            if waits and self._waits_each_repeat:
                repeats_played = self.position.repeats_played + 1
                then = Position(self.position.step, repeats_played) if repeats_played < passage.repeats else then
                passage = passage._replace(repeats=1)
            if self.position in visited:
                self.loop = [endless(list(visited.values())[list(visited).index(self.position) :])]
            elif passage.repeats == FOREVER:
                self.loop = [passage]
            else:
                visited[self.position], self.position, triggered = passage, then, False
        return [*passages(visited.values()), *self.loop]


def _after(trigger: Trigger, burst: list[Passage]) -> list[Passage]:
    first, *rest = (passage._replace(has_atoms=trigger.has_atoms) for passage in burst)
    return [first._replace(idle_ns=1e9 * trigger.idle_s), *rest]


def _duration_s(played: list[Passage], sample_rate_hz: float) -> float:
    return sum(length(passage.pieces) * passage.repeats for passage in played) / sample_rate_hz
