"""The lines that a `Result` prints: its axes, and then its peaks, or the course of its curve."""

import itertools
import math

import numpy as np
import xarray as xr

from rydlab.inputs.wording import with_error

from .layout import PHASE_SET, Layout
from .spectroscopy.peaks import Peak
from .spectroscopy.request import default_width
from .spectroscopy.spectral import Spectral
from .spectroscopy.transform import DEFAULT_WIDTH, is_even

_MOST_LINES, _MOST_SPECTRA = 12, 6
# Still down to 6% at the longest delay, so it does not ring.
_WIDER_WINDOW = 2 * DEFAULT_WIDTH
# The wider window lets in more noise, and is worth a mention only where that does not matter.
_SNR_TO_RESOLVE = 7.0
_HEADINGS = {"f_tau_mhz": "f_tau (MHz)", "f_t_prime_mhz": "f_t' (MHz)"}
_FOUR_PULSE_AXES = 3


def axes_line(layout: Layout) -> str:
    """Such as "2 turn x 17 n values"."""
    swept = layout.axes[:-_FOUR_PULSE_AXES] if layout.is_four_pulse else layout.axes
    words = [f"{len(axis)} {axis.name}" for axis in swept]
    if layout.is_four_pulse:
        words.append("{} tau x {} waiting x {} t' delays".format(*layout.shape[-_FOUR_PULSE_AXES:]))
    elif words:
        words[-1] += " values"
    return (" x ".join(words) or "one point") + f", {layout.sets} phase sets" * bool(layout.cycle)


def course_lines(values: xr.DataArray, errors: xr.DataArray | None = None) -> list[str]:
    """Where the values are lowest and highest."""
    if np.isnan(values.values).all():
        return ["Nothing is measured yet."]

    def described(flat_index: np.intp) -> str:
        place = np.unravel_index(flat_index, values.shape)
        point = values[place]
        where = ", ".join(_at(point[dim]) for dim, size in values.sizes.items() if size > 1)
        number = f"{float(point):.4g}" if errors is None else with_error(float(point), float(errors[place]))
        return number + f" at {where}" * bool(where)

    lowest, highest = described(np.nanargmin(values.values)), described(np.nanargmax(values.values))
    return [f"{values.name} is {lowest}" if lowest == highest else f"{values.name} runs from {lowest} to {highest}"]


def _at(coordinate: xr.DataArray) -> str:
    name, unit = str(coordinate.name), coordinate.attrs["units"]
    return f"{name} = {float(coordinate):.8g}" + f" {unit}" * (unit != "1" and f"_{unit.lower()}" not in name)


def series_lines(result: Spectral) -> list[str]:
    """The peaks of the default pathway, in each of the first spectra of a sweep."""
    layout = result.layout
    if not result.pathways:
        return ["The phase cycle separates no pathway; only uncycled spectra exist."]
    over = (layout.delays[0], layout.delays[-1])
    skipped = {*over, PHASE_SET, *(["waiting_us"] if layout.is_four_pulse else [])}
    others = [layout.axis(name) for name in layout.dims if name not in skipped]
    lines = []
    for values in itertools.islice(itertools.product(*(axis.values.tolist() for axis in others)), _MOST_SPECTRA):
        lines += _peak_lines(result, over, {axis.name: value for axis, value in zip(others, values, strict=True)})
    left = math.prod(map(len, others)) - _MOST_SPECTRA
    lines += [f"and {left:,} more spectra"] * (left > 0)
    if uneven := [name for name in over if not is_even(layout.axis(name).values)]:
        lines.append(f"The uneven steps of {' and '.join(uneven)} give each line ghosts, which are not listed.")
        lines.append("They can also move a weak peak, or hide it.")
    return lines


def _peak_lines(result: Spectral, over: tuple[str, str], at: dict[str, float]) -> list[str]:
    pathway, where = result.pathways[0], [f"{name} = {value:.8g}" for name, value in at.items()]
    if result.layout.is_four_pulse:
        where.append(f"waiting time {result.layout.axis('waiting_us').values[0]:g} us")
    heading = f"{pathway} peaks" + f" at {', '.join(where)}" * bool(where)
    if not (peaks := result.peaks(pathway, over=over, at=at)):
        return [f"No {heading} stand clear of the noise."]
    lines = [f"{heading[0].upper()}{heading[1:]}:", *_table(peaks)]
    # The default window follows the longest delay, so it merges the peaks of a short scan. Gaps would feign more.
    width = default_width(result.layout, over)
    if width < _WIDER_WINDOW and not result.signal(pathway).isnull().any():
        sharper = result.peaks(pathway, over=over, at=at, window_width=_WIDER_WINDOW)
        if sum((peak.snr or np.inf) >= _SNR_TO_RESOLVE for peak in sharper) > len(peaks):
            lines += [f"A window width of {_WIDER_WINDOW:g} in place of {width:.2g} resolves more:"]
            lines += _table(sharper)
    return lines


def _table(peaks: list[Peak]) -> list[str]:
    headings = [_HEADINGS.get(name) or name.removesuffix("_mhz") + " (MHz)" for name in peaks[0].frequencies]
    lines = ["  ".join(["", *headings, "height"]) + ("      SNR" if peaks[0].snr else "")]
    for peak in peaks[:_MOST_LINES]:
        cells = [f"{f:z{len(heading)}.2f}" for heading, f in zip(headings, peak.frequencies.values(), strict=True)]
        cells += [f"{peak.height / peaks[0].height:6.2f}", *([f"{peak.snr:7.1f}"] if peak.snr else [])]
        lines.append("  ".join(["", *cells]) + "  made by the strong drive" * peak.strong_drive)
    return lines + [f"  and {len(peaks) - _MOST_LINES} more"] * (len(peaks) > _MOST_LINES)
