"""The five roles of a station, and the data that they exchange with the sequencer.

A `check` method changes nothing on its instrument. It raises `LimitError` if the request cannot be met.
"""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from rydlab_sequences import PulseTable, PulseTrains, ShotTiming

from .detection import Counts as Counts
from .detection import Frames, Histograms, Reading, Readout, Tags, Traces
from .detection.storage import Keep
from .errors import LimitError


@dataclass(frozen=True)
class AwgLimits:
    """How large a block an AWG can play. A run sizes its blocks to fit."""

    max_points: int
    """Pulse trains in one load."""
    max_shots: int
    """Plays of one train in a row, extra triggers included."""
    clock_ns: float = 0.0
    """Every stated wait and length must be a whole multiple of this. Zero if any time can be played."""


@dataclass(frozen=True)
class CounterLimits:
    """How large a block a detector can count, and what it needs between points."""

    max_points: int
    """Sums that one scan holds."""
    max_shots: int
    """Shots in one sum. The sequencer only asks for numbers with one significant digit."""
    extra_triggers: int = 0
    """Uncounted triggers that each point needs."""
    gap_us: float = 0.0
    """Trigger-free time that the counter needs after each point."""
    max_block_shots: int | None = None
    """Points times shots in one scan, for a detector that holds every shot."""


@dataclass(frozen=True, eq=False, init=False)
class Playback:
    """One block as the AWG sees it: each point `shots + extra_triggers` times, then `gap_us` of silence.

    `timing` is the station's rhythm. To make one yourself, give either `pulses` or `trains`.
    """

    pulses: PulseTable
    """Phases and Rabi frequencies as the atoms shall see them."""
    shots: int
    timing: ShotTiming
    extra_triggers: int
    gap_us: float
    multiplier: int
    """The source's frequency multiplier, which multiplies the modulator's phase too."""

    def __init__(
        self,
        trains: PulseTrains | PulseTable | None = None,
        shots: int = 1,
        timing: ShotTiming = ShotTiming(),  # noqa: B008, frozen
        extra_triggers: int = 0,
        gap_us: float = 0.0,
        multiplier: int = 1,
        *,
        pulses: PulseTable | None = None,
    ) -> None:
        # `trains` wins, since `dataclasses.replace(playback, trains=...)` passes the former `pulses` too.
        if (played := trains or pulses) is None:
            raise TypeError("a Playback needs pulses")
        vars(self).update(pulses=PulseTable.of(played), shots=shots, timing=timing)
        vars(self).update(extra_triggers=extra_triggers, gap_us=gap_us, multiplier=multiplier)

    @property
    def trains(self) -> PulseTrains:
        """`pulses` for a driver that knows only equal pulses against delays. Raises `LimitError` for any others."""
        if (trains := self.pulses.as_trains() or self.pulses.folded().as_trains()) is None:
            raise LimitError(
                "the AWG's driver cannot play this sequence. It reads Playback.trains, which holds only square or tanh "
                "pulses of one length, without offsets, chirps or waits at either end, against delays. To play any "
                "sequence, let it read Playback.pulses and set plays_any_pulses = True"
            )
        return trains

    @property
    def point_durations_s(self) -> NDArray[np.float64]:
        """(rows,): how long each point of a row takes."""
        shots_us = self.timing.lab_times_us(self.pulses.durations_us)
        return ((self.shots + self.extra_triggers) * shots_us + self.gap_us) / 1e6

    @property
    def duration_s(self) -> float:
        return float(self.pulses.sets * self.point_durations_s.sum())


@dataclass(frozen=True)
class CountRequest:
    """One block as the counter sees it: `points` sums of `shots` shots each, from `replicas` aggregates at once."""

    points: int
    shots: int
    seed: int = 0
    """Depends on the run's seed and the block's index alone, so a simulated block can be repeated exactly."""
    elapsed_s: float = 0.0
    """Planned lab time before this block: the clock of simulated drift. Real counters ignore both."""
    keep: Keep = "sums"
    """What the run keeps. A detector may always return single shots, and must for "shots"."""
    atoms: int = 1
    """In one aggregate."""
    replicas: int = 1
    timing: ShotTiming = ShotTiming()  # noqa: RUF009, frozen
    """The lab's rhythm, against which the times of the shots are held."""


@dataclass(frozen=True)
class EitLight:
    """The two beams at the atoms, in ordinary MHz.

    A `probe_rabi_mhz` or `coupling_rabi_mhz` of zero is a dark beam. `probe_detuning_mhz` and `coupling_detuning_mhz`
    count from each beam's own transition.
    """

    probe_rabi_mhz: float = 0.0
    coupling_rabi_mhz: float = 0.0
    probe_detuning_mhz: float = 0.0
    coupling_detuning_mhz: float = 0.0


@dataclass(frozen=True, eq=False)
class Arrangement:
    """Trap centres in µm. `aggregate_um` and `environment_um` each have the shape (atoms, 3)."""

    aggregate_um: NDArray[np.float64]
    environment_um: NDArray[np.float64]


@runtime_checkable
class Switchable(Protocol):
    def switch_off(self) -> None:
        """Stop all output. Works in any state, after a fault too. Leaves laser locks alone."""

    def is_off(self) -> bool:
        """Ask the instrument, never a cache."""


@runtime_checkable
class ReadsBack(Protocol):
    """What an instrument in any role should add. Without it, a knob that is turned during a run goes unnoticed."""

    def read_back(self) -> list[str]:
        """One line for each setting that shapes the counts and is no longer as this driver last set it.

        Asks the instrument, never a cache, and changes nothing. It is called after every block, before the commit.
        """


@runtime_checkable
class Awg(Switchable, Protocol):
    """Plays the pulses. With `plays_any_pulses = True`, it also gets sequences that `Playback.trains` cannot hold."""

    @property
    def limits(self) -> AwgLimits: ...

    def check(self, playback: Playback) -> None:
        """Raise `LimitError` unless `playback` can be played. Gets every point, in parts that may exceed one load."""

    def load(self, playback: Playback) -> None:
        """Get ready to play `playback`, in place of the block before."""

    def start(self) -> None:
        """Switch the outputs on and play what was loaded, once. Does not wait for the end."""

    def is_done(self) -> bool:
        """Whether the last shot has been played."""


@runtime_checkable
class MicrowaveSource(Switchable, Protocol):
    """Makes the carrier. Its `multiplier` is the factor of any frequency multiplier after it."""

    @property
    def multiplier(self) -> int: ...

    def check(self, frequency_ghz: float) -> None:
        """Raise `LimitError` unless the atoms can get `frequency_ghz`."""

    def switch_on(self, frequency_ghz: float) -> None:
        """`frequency_ghz` is the frequency at the atoms, after any multiplier."""


@runtime_checkable
class EitLasers(Switchable, Protocol):
    """The probe and the coupling beam. A run is suspended while `is_locked()` is false."""

    def check(self, light: EitLight) -> None:
        """Raise `LimitError` unless the atoms can get this `light`."""

    def switch_on(self, light: EitLight) -> None:
        """Give the atoms this `light`."""

    def is_locked(self) -> bool: ...


@runtime_checkable
class Traps(Protocol):
    """Holds the atoms. With the attribute `moved_by_hand = True`, every output is switched off before `place`."""

    def check(self, arrangement: Arrangement) -> None:
        """Raise `LimitError` unless the traps can reach `arrangement`."""

    def place(self, arrangement: Arrangement) -> None:
        """Move the traps to `arrangement`, and return once they are there."""


@runtime_checkable
class Counter(Protocol):
    """Detects the atoms after each shot."""

    @property
    def limits(self) -> CounterLimits: ...

    def arm(self, request: CountRequest) -> None:
        """Forget any earlier scan, and wait for the triggers of `request`."""

    def is_done(self) -> bool:
        """Whether every point has had all its triggers."""

    def read(self) -> Reading:
        """`Counts`, from a gated counter."""


@runtime_checkable
class ArrivalDetector(Counter, Protocol):
    """A time tagger or an oscilloscope, in the role `counter`."""

    @property
    def readout(self) -> Readout: ...

    def read(self) -> Tags | Traces | Histograms: ...


@runtime_checkable
class Camera(Counter, Protocol):
    """In the role `counter`. With the attribute `sites`, a run checks their number before it starts."""

    @property
    def readout(self) -> Readout: ...

    def read(self) -> Frames | Histograms: ...


ROLES: dict[str, type] = {
    "awg": Awg,
    "microwave": MicrowaveSource,
    "lasers": EitLasers,
    "traps": Traps,
    "counter": Counter,
}
