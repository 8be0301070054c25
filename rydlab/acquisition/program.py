"""All that the sequencer is to play, and its check against a station's limits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from rydlab.experiment import Experiment
from rydlab_drivers import Arrangement, EitLight, LimitError, Playback
from rydlab_sequences import PulseTrains

from .capacity import Capacity

if TYPE_CHECKING:
    from rydlab.station.connected import Station


@dataclass(frozen=True)
class Program:
    trains: PulseTrains
    """The whole grid, whose rows a plan's blocks pick from."""
    frequency_ghz: float
    light: EitLight
    arrangement: Callable[[int], Arrangement]
    """Of a realisation."""
    realisations: int = 1

    @classmethod
    def of(cls, experiment: Experiment, arrangement: Callable[[int], Arrangement] | None = None) -> "Program":
        return cls(
            experiment.trains(),
            experiment.frequency_ghz,
            experiment.light(),
            arrangement or experiment.arrangement,
            experiment.realisations,
        )

    def playback(self, station: "Station", shots: int, rows: NDArray[np.intp] | None = None) -> Playback:
        counter = station.counter.limits
        return Playback(
            self.trains if rows is None else replace(self.trains, delays_us=self.trains.delays_us[rows]),
            shots,
            station.file.config.timing.of_shots(),
            counter.extra_triggers,
            counter.gap_us,
            station.microwave.multiplier,
        )

    def rows_per_block(self, station: "Station", shots: int) -> int:
        return Capacity.of(station).rows_per_block(self.playback(station, shots))

    def check(self, station: "Station", shots: int, rows_per_block: int) -> None:
        """Raise `LimitError` if any part of the run cannot be played. Switches nothing on."""
        capacity = Capacity.of(station)
        if rows_per_block > capacity.most_rows(self.trains.sets) or shots > capacity.most_shots:
            raise LimitError(
                f"blocks of {rows_per_block * self.trains.sets} points and {shots} shots are too large for this station"
            )
        station.microwave.check(self.frequency_ghz)
        station.lasers.check(self.light)
        for realisation in range(self.realisations):
            station.traps.check(self.arrangement(realisation))
        station.awg.check(self.playback(station, shots))
