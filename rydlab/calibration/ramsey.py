"""Ramsey fringes: how far the source is from the atoms' transition, and to which side."""

from functools import partial
from typing import Any

import numpy as np

from rydlab.inputs.wording import rounded
from rydlab.station.calibration import Estimate

from .fitting import CalibrationFailed, Curve, Panel, Real, fit, require_signal
from .scans import Scans, Steps

# Five phases of the second pulse reject the harmonics that dead time adds.
_PHASES_RAD = 2 * np.pi * np.arange(5) / 5
_DELAYS, _LONGEST_US = 20, 3.0
# An AWG may count two pulses that touch as one of twice the strength.
_SHORTEST_WAIT_NS = 2.0
_WIDEST_MHZ = 30.0
_STEP_MHZ = 1.0


def measure(scans: Scans, panel: Panel) -> dict[str, Any]:
    """The fringes' phase gives the sign, unless I and Q are exchanged, which a step of the source reveals."""
    delays_us, counts = _scan(scans)
    detunings = []
    panel.x_label, panel.y_label = "delay (µs)", "in-phase fringe, counts per shot"
    for step_mhz, p in zip((-_STEP_MHZ, _STEP_MHZ), counts.swapaxes(0, 1), strict=True):
        # The p share goes as cos(2π·detuning·delay − phase).
        fringes = 2 * (p * np.exp(1j * _PHASES_RAD)).mean(axis=-1)
        panel.curves.append(Curve(f"source {step_mhz:+g} MHz", delays_us, fringes.real))
        require_signal(
            p.reshape(len(p), -1), "there are no fringes", "check the gates, the atoms, the AWG's scale and the carrier"
        )
        detunings.append(_detuning(delays_us, fringes, panel.curves[-1]))
    below, above = detunings
    moved, error = above.value - below.value, float(np.hypot(below.error, above.error))
    if error > _STEP_MHZ / 10:
        raise CalibrationFailed(f"the fringes' frequency is uncertain by {rounded(error)} MHz; take more shots")
    if abs(moved + 2 * _STEP_MHZ) < _STEP_MHZ / 2:
        raise CalibrationFailed(
            "the fringes move against the source's frequency, so every phase has the wrong sign and spectra would "
            "be mirrored: I and Q are exchanged, or one of them is inverted, or the atoms get the other sideband"
        )
    if abs(moved - 2 * _STEP_MHZ) > 5 * error + _STEP_MHZ / 20:
        raise CalibrationFailed(
            f"the fringes moved by {moved:.3g} MHz when the source moved by {2 * _STEP_MHZ:g}; check the multiplier, "
            "and that the atoms do not interact"
        )
    offset_mhz = scans.station.calibration.carrier_offset_mhz - (below.value + above.value) / 2
    return {"carrier_offset_mhz": Estimate(value=offset_mhz, error=error / 2)}


def _scan(scans: Scans) -> tuple[Real, Real]:
    """The delays from one pulse's centre to the other's, and the p counts: (visits, 2 frequencies, delays, phases)."""
    strongest_mhz = scans.strongest_mhz()
    # Less than a quarter turn, so that fringes remain if the drive is twice as strong as believed.
    pulse = scans.pulse(0.2, strongest_mhz) | {"rabi_mhz": strongest_mhz}
    # Growing steps suit any coherence time, and let no frequency pass for another.
    waits_ns = _SHORTEST_WAIT_NS + 1000 * _LONGEST_US * np.linspace(0, 1, _DELAYS) ** 2.3
    waits_us = [scans.on_clock_ns(wait_ns) / 1000 for wait_ns in waits_ns]
    steps: Steps = [pulse, {"wait_us": "wait"}, pulse]
    cycle = {"counts": [1, len(_PHASES_RAD)]}
    sweep = {"pulses.detuning_mhz": [-_STEP_MHZ, _STEP_MHZ], "wait": waits_us}
    counts = scans.take("ramsey", steps, sweep, scans.atoms.apart(1), phase_cycle=cycle)
    return np.array(waits_us) + pulse["pulse_ns"] / 1000, counts[..., 0]


def _fringe(values: dict[str, float], delays_us: Real) -> Real:
    """(delays, 2): the real and the imaginary part."""
    angle = 2 * np.pi * values["detuning_mhz"] * delays_us + values["phase"]
    size = values["size"] * np.exp(-values["decay"] * delays_us - values["spread"] * delays_us**2)
    return np.stack([size * np.cos(angle), size * np.sin(angle)], axis=-1)


def _detuning(delays_us: Real, fringes: Any, curve: Curve) -> Estimate:
    """The source's frequency minus the atoms'. The phase that the pulses add is fitted, so their area is no matter."""
    trials_mhz = np.arange(-_WIDEST_MHZ, _WIDEST_MHZ, 0.05 / _LONGEST_US)
    spectrum = np.exp(-2j * np.pi * np.outer(trials_mhz, delays_us)) @ fringes.mean(axis=0) / len(delays_us)
    best = np.abs(spectrum).argmax()
    start = {"detuning_mhz": trials_mhz[best], "phase": np.angle(spectrum[best]), "size": abs(spectrum[best])}
    data = np.stack([fringes.real, fringes.imag], axis=-1)
    found = fit(partial(_fringe, delays_us=delays_us), start | {"decay": 0.0, "spread": 0.0}, data, np.ones_like)
    curve.model = lambda delays_us: _fringe(found.values, delays_us)[:, 0]
    found.require_good(
        "one fringe", f"the atoms may interact, or the source is over {_WIDEST_MHZ:g} MHz off: calibrate resonance"
    )
    return found["detuning_mhz"]
