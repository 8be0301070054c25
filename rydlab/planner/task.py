"""What a user asks of the optimiser, checked once, and the freedom that this leaves to `search`."""

import math
from dataclasses import dataclass
from typing import Any

from rydlab.inputs.errors import InputError
from rydlab.station.config import StationSource

from .apparatus import Apparatus, apparatus_of
from .costs import check_load_time

DEFAULT_DISTORTION = 0.1
_LEAST_DISTORTION = 0.001
_MOST_HOURS = 10_000


@dataclass(frozen=True)
class Task:
    """With both `snr` and `hours`, the SNR is the goal and the hours are its ceiling."""

    apparatus: Apparatus
    snr: float | None = None
    hours: float | None = None
    max_distortion: float = DEFAULT_DISTORTION
    pathway: str | None = None
    equal_areas: bool = False
    one_drive: bool = False
    reshape: bool = False
    """Whether the pulses' length, the phase cycle and the grid may change."""
    load_s: float | None = None

    def __post_init__(self) -> None:
        if self.snr is None and self.hours is None:
            raise InputError("a plan needs a goal: snr, the SNR to reach, or hours, the lab time to spend")
        if self.snr is not None and not 0 < self.snr < math.inf:
            raise InputError(f"snr = {self.snr} must be a finite number above 0")
        if self.hours is not None and not 0 < self.hours <= _MOST_HOURS:
            raise InputError(f"hours = {self.hours} must be above 0 and at most {_MOST_HOURS:,}")
        if not _LEAST_DISTORTION <= self.max_distortion < 1:
            raise InputError(
                f"max_distortion = {self.max_distortion} must be from {_LEAST_DISTORTION} to below 1; 0.1 is 10%"
            )
        check_load_time(self.load_s)

    @property
    def seconds(self) -> float:
        return 3600 * (self.hours or math.inf)


def task_of(
    station: StationSource,
    snr: float | None,
    hours: float | None,
    max_distortion: float | None,
    observable: str | int | None,
    reshape: bool | None,
    **choices: Any,
) -> Task:
    """From the arguments of `optimise`, where None stands for the default."""
    if reshape is None:
        reshape = hours is not None or observable is not None
    limit = DEFAULT_DISTORTION if max_distortion is None else max_distortion
    return Task(apparatus_of(station), snr, hours, limit, reshape=reshape, **choices)
