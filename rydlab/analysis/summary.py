"""A result's peaks as text."""

from typing import TYPE_CHECKING

from .spectroscopy.peaks import Peak
from .spectroscopy.transform import DEFAULT_WIDTH

if TYPE_CHECKING:
    from .result import Result

_MOST_LINES = 12
# Still down to 6% at the longest delay, so it does not ring.
_WIDER_WINDOW = 2 * DEFAULT_WIDTH


def peak_lines(result: "Result") -> list[str]:
    """For the first pathway that the cycle separates, at the first waiting time."""
    scan = result.experiment.scan
    if not (separated := scan.cycle().separated()):
        return ["The phase cycle separates no pathway; only uncycled spectra exist."]
    heading = f"{separated[0]} peaks at waiting time {scan.grid().axes_us[1][0]:g} us"
    if not (peaks := result.peaks(separated[0])):
        return [f"No {heading} stand clear of the noise."]
    lines = [f"{heading.capitalize()}:", *_table(peaks)]
    # The default window follows the longest delay, so it merges the peaks of a short scan. Gaps would feign more.
    is_whole = not result.signal(separated[0]).isnull().any()
    if is_whole and len(sharper := result.peaks(separated[0], window_width=_WIDER_WINDOW)) > len(peaks):
        lines += [f"A window width of {_WIDER_WINDOW:g} in place of {DEFAULT_WIDTH:g} resolves more:", *_table(sharper)]
    return lines


def _table(peaks: list[Peak]) -> list[str]:
    lines = ["  f_tau (MHz)  f_t' (MHz)  height" + ("      SNR" if peaks[0].snr else "")]
    for peak in peaks[:_MOST_LINES]:
        line = f"  {peak.f_tau_mhz:11.2f}  {peak.f_t_prime_mhz:10.2f}  {peak.height / peaks[0].height:6.2f}"
        lines.append(line + (f"  {peak.snr:7.1f}" if peak.snr else ""))
    return lines + [f"  and {len(peaks) - _MOST_LINES} more"] * (len(peaks) > _MOST_LINES)
