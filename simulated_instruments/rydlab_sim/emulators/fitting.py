"""An ideal apparatus and a sample clock that suit an experiment.

Each function takes one table of pulses, light or frequency, or all those that a sweep goes through.
"""

import math
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

from rydlab_drivers import EitLight
from rydlab_sequences import PulseTable, PulseTrains
from rydlab_sequences.sampling import HIGHEST_FREQUENCY, furthest_mhz
from rydlab_sequences.table import EMPTY

from .apparatus import NOMINAL_V, Apparatus
from .smw200a import HIGHEST_HZ
from .station import AOM_MAX_VPP, AOM_RANGE_MHZ

T = TypeVar("T")
Pulses = PulseTable | PulseTrains

_HEADROOM = 2
_SAMPLE_RATES_GSPS = (1.0, 2.0, 2.5, 4.0, 5.0)
_WEAKEST_VPP = 0.01
# Less than the span of a double-pass AOM, so a laser locked at the nearest multiple reaches any one detuning.
_LOCK_SPACING_MHZ = 100


def fitting_apparatus(
    pulses: Pulses | Iterable[Pulses], light: EitLight | Iterable[EitLight], frequency_ghz: float | Iterable[float]
) -> Apparatus:
    """The default one, with more power, other lock points, wider AOMs or a multiplier where they are needed."""
    usual, lights = Apparatus(), list(_each(light))
    strongest_mhz = max(table.peak_mhz for table in _tables(pulses))
    beams: dict[str, Any] = {}
    furthest_from_lock_mhz = 0.0
    for beam in ("probe", "coupling"):
        lit = [light for light in lights if getattr(light, f"{beam}_rabi_mhz")] or lights
        rabis_mhz = [getattr(light, f"{beam}_rabi_mhz") for light in lit]
        detunings_mhz = [getattr(light, f"{beam}_detuning_mhz") for light in lit]
        lock_mhz = _lock_point_mhz(min(detunings_mhz), max(detunings_mhz))
        furthest_from_lock_mhz = max(furthest_from_lock_mhz, *(abs(detuning - lock_mhz) for detuning in detunings_mhz))
        per_vpp = _per_vpp(min(rabis_mhz), max(rabis_mhz), getattr(usual, f"{beam}_rabi_mhz_per_vpp"))
        beams |= {f"{beam}_detuning_mhz": lock_mhz, f"{beam}_rabi_mhz_per_vpp": per_vpp}
    return Apparatus(
        rabi_mhz_per_volt=max(usual.rabi_mhz_per_volt, _HEADROOM * strongest_mhz / NOMINAL_V),
        multiplier=max(1, math.ceil(max(_each(frequency_ghz)) * 1e9 / HIGHEST_HZ)),
        aom_passes=max(usual.aom_passes, math.ceil(furthest_from_lock_mhz / AOM_RANGE_MHZ)),
        **beams,
    )


def fitting_sample_rate_gsps(pulses: Pulses | Iterable[Pulses]) -> float:
    """The slowest clock that reaches every offset and has every edge on a sample, or at least every leading edge."""
    fast_enough, start_on_clock, end_on_clock = (set(_SAMPLE_RATES_GSPS) for _ in range(3))
    for table in _tables(pulses):
        furthest_ghz = furthest_mhz(table).max(initial=0) / 1000
        fast_enough &= {rate for rate in _SAMPLE_RATES_GSPS if furthest_ghz <= HIGHEST_FREQUENCY * rate}
        start_on_clock &= _rates_that_hit(table.start_us[table.shape_index != EMPTY])
        end_on_clock &= _rates_that_hit(np.append(table.lengths_us, table.read_us))
    choices = (fast_enough & start_on_clock & end_on_clock, fast_enough & start_on_clock, fast_enough)
    return min(next(filter(None, choices), _SAMPLE_RATES_GSPS[-1:]))


def _tables(pulses: Pulses | Iterable[Pulses]) -> Iterable[PulseTable]:
    return map(PulseTable.of, pulses if isinstance(pulses, Iterable) else [pulses])


def _each(given: T | Iterable[T]) -> Iterable[T]:
    return given if isinstance(given, Iterable) else [given]


def _rates_that_hit(times_us: np.ndarray) -> set[float]:
    times_ns = np.unique(times_us) * 1000
    return {rate for rate in _SAMPLE_RATES_GSPS if np.allclose(times_ns * rate, np.rint(times_ns * rate), 0, 1e-6)}


def _per_vpp(weakest_mhz: float, strongest_mhz: float, usually: float) -> float:
    fits = _WEAKEST_VPP * usually <= weakest_mhz and strongest_mhz <= usually * AOM_MAX_VPP / _HEADROOM
    return usually if fits or not strongest_mhz else strongest_mhz * _HEADROOM / AOM_MAX_VPP


def _lock_point_mhz(lowest_mhz: float, highest_mhz: float) -> float:
    return float(_LOCK_SPACING_MHZ * round((lowest_mhz + highest_mhz) / 2 / _LOCK_SPACING_MHZ))
