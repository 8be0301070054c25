"""Whether a playback fits a sample clock and a modulator: the part of `Awg.check` that no vendor has a say in."""

import math

import numpy as np

from rydlab_sequences import PulseTable
from rydlab_sequences.iq import Modulation, Renderer
from rydlab_sequences.sampling import CLOCK_TOLERANCE, HIGHEST_FREQUENCY, furthest_mhz, sampled_peak_mhz
from rydlab_sequences.table import EMPTY, TIME_DECIMALS, unbroadcast

from .errors import LimitError
from .roles import Playback

_LONGEST_PULSE = 1_000_000


def require_playable(name: str, playback: Playback, renderer: Renderer, modulation: Modulation) -> None:
    """Raises `LimitError`, in the name of this instrument, with the nearest value that would do."""
    _require_lengths(name, playback.pulses, renderer.samples_per_us)
    _require_edges(name, playback.pulses, renderer.samples_per_us)
    _require_frequencies(name, playback.pulses, renderer.samples_per_us)
    _require_periods(name, playback, renderer)
    _require_headroom(name, playback.pulses, renderer.samples_per_us, modulation.max_rabi_mhz * (1 + 1e-9))


def _require_lengths(name: str, pulses: PulseTable, rate: float) -> None:
    for index in set(np.unique(unbroadcast(pulses.shape_index)).tolist()) - {EMPTY}:
        duration_ns = pulses.shapes[index].duration_ns
        if not 1 - CLOCK_TOLERANCE <= (samples := duration_ns * rate / 1000) <= _LONGEST_PULSE:
            raise LimitError(
                f"{name}: a pulse of {duration_ns:g} ns is {samples:g} samples, not 1 to {_LONGEST_PULSE}",
                value=duration_ns,
                nearest=min(max(samples, 1), _LONGEST_PULSE) * 1000 / rate,
            )


def _require_edges(name: str, pulses: PulseTable, rate: float) -> None:
    """A pulse whose length follows from its angle may push later ones off the clock. Nothing else may."""
    starts_us = np.where(pulses.shape_index == EMPTY, 0, pulses.start_us)
    unexplained = _is_between(starts_us * rate).any(axis=1) & ~_is_between(pulses.lengths_us * rate).any(axis=1)
    if unexplained.any():
        delays_us = np.diff(np.sort(starts_us[unexplained.argmax()]), prepend=0).round(TIME_DECIMALS)
        delay_us = float(delays_us[_is_between(delays_us * rate).argmax()])
        nearest = round(delay_us * rate) / rate
        raise LimitError(
            f"{name} cannot start a pulse after a delay of {delay_us:.10g} µs: its samples are {1000 / rate:.6g} ns "
            f"apart. The nearest delay is {nearest:.10g} µs",
            value=delay_us,
            nearest=nearest,
        )


def _require_frequencies(name: str, pulses: PulseTable, rate: float) -> None:
    if (wanted_mhz := float(furthest_mhz(pulses).max(initial=0))) > (most_mhz := HIGHEST_FREQUENCY * rate):
        raise LimitError(
            f"{name}: offset_mhz and chirp_mhz take a pulse {wanted_mhz:g} MHz from the source's frequency, but at "
            f"{rate / 1000:g} GS/s the limit is {most_mhz:g} MHz. Raise sample_rate_gsps, or move the source",
            value=wanted_mhz,
            nearest=most_mhz,
        )


def _require_periods(name: str, playback: Playback, renderer: Renderer) -> None:
    rate, timing, read_us = renderer.samples_per_us, playback.timing, playback.pulses.read_us
    periods = renderer.counted(timing.periods_us(read_us))
    if (periods < renderer.min_length).any():
        shortest_us = renderer.min_length / rate
        raise LimitError(
            f"{name} cannot play a shot shorter than {shortest_us:g} µs, but shot_us = {timing.shot_us:g}",
            value=timing.shot_us,
            nearest=shortest_us,
        )
    around = renderer.lead + renderer.tail
    if (periods < renderer.counted(read_us) + around).any():
        needed_us = (around + 1) / rate
        raise LimitError(
            f"{name} needs {needed_us:g} µs between sequences for prepare_ns and ramp_ns, "
            f"but dead_time_us = {timing.dead_time_us:g}",
            value=timing.dead_time_us,
            nearest=needed_us,
        )


def _require_headroom(name: str, pulses: PulseTable, rate: float, most_mhz: float) -> None:
    if (peak_mhz := sampled_peak_mhz(pulses, rate, most_mhz)) > most_mhz:
        is_played = unbroadcast(pulses.shape_index) != EMPTY
        rabi_mhz = float((np.abs(unbroadcast(pulses.rabi_mhz)).max(axis=1) * is_played).max())
        nearest = _rounded_down(rabi_mhz * most_mhz / peak_mhz)
        raise LimitError(
            f"{name}: at rabi_mhz = {rabi_mhz:g} the pulses, added where they overlap, peak at "
            f"{peak_mhz:.4g} MHz, but full scale gives {most_mhz:.4g} MHz. Drive at {nearest:g} MHz or less, "
            "or raise the source's power and calibrate full_scale_rabi_mhz again",
            value=rabi_mhz,
            nearest=nearest,
        )


def _is_between(samples: np.ndarray) -> np.ndarray:
    return np.abs(samples - np.rint(samples)) > CLOCK_TOLERANCE


def _rounded_down(value: float) -> float:
    """To four significant digits, so that the offer is within the limit as printed."""
    scale = 10.0 ** (3 - math.floor(math.log10(value)))
    return math.floor(value * scale) / scale
