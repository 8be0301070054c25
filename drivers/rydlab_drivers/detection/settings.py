"""The station file's keys that detectors share, so that a real one and its simulated twin are written alike.

This module needs QCoDeS, so the package does not import it.
"""

from qcodes.instrument import InstrumentBase

from rydlab_drivers.errors import LimitError
from rydlab_drivers.roles import CounterLimits, CountRequest
from rydlab_drivers.settings import Setting, require_between

from .readout import Window

GATES = ("p_gate_delay_ns", "s_gate_delay_ns", "gate_width_ns")
_HIGHEST = {"dark_counts": 100}


def gate_settings(p_gate_delay_ns: float, s_gate_delay_ns: float, gate_width_ns: float) -> dict[str, Setting]:
    """As an SR400 has them, so that `rydlab calibrate` moves the gates of any ion detector."""
    settings = Setting(p_gate_delay_ns, 0, 1e9), Setting(s_gate_delay_ns, 0, 1e9), Setting(gate_width_ns, 1, 1e9)
    return dict(zip(GATES, settings, strict=True))


def gates_of(detector: InstrumentBase) -> tuple[Window, Window]:
    """The p gate and the s gate, as they are set."""
    p_delay_ns, s_delay_ns, width_ns = (getattr(detector, key)() for key in GATES)
    return (p_delay_ns, p_delay_ns + width_ns), (s_delay_ns, s_delay_ns + width_ns)


def stated_errors(owner: str, **flaws: float | None) -> dict[str, float]:
    """Those that are given, for `Readout.errors`."""
    stated = {key: value for key, value in flaws.items() if value is not None}
    for key, value in stated.items():
        require_between(f"{owner}: {key}", value, 0, _HIGHEST.get(key, 1))
    return stated


def require_room(owner: str, request: CountRequest, limits: CounterLimits) -> None:
    if not 1 <= request.points <= limits.max_points:
        raise LimitError(f"{owner} holds 1 to {limits.max_points} points, not {request.points}", value=request.points)
    if limits.max_block_shots and (shots := request.points * request.shots) > limits.max_block_shots:
        raise LimitError(f"{owner} holds {limits.max_block_shots} shots in one block, not {shots}", value=shots)
