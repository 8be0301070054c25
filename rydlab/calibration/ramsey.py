"""Ramsey fringes: how far the source is from the atoms' transition, and to which side."""

from functools import partial
from typing import Any

import numpy as np

from rydlab.station.adjustment import parameter
from rydlab.station.calibration import Estimate
from rydlab_sequences import PulseShape, PulseTrains

from .bench import Bench, duration_ns
from .fitting import CalibrationFailed, Curve, Panel, Real, fit, require_signal

# Five phases of the second pulse reject the harmonics that dead time adds.
_PHASES_RAD = 2 * np.pi * np.arange(5) / 5
_DELAYS, _LONGEST_US = 20, 3.0
_WIDEST_MHZ = 30.0
_STEP_MHZ = 1.0


def measure(bench: Bench, panel: Panel) -> dict[str, Any]:
    """The fringes' phase gives the sign, unless I and Q are exchanged, which a step of the source reveals."""
    trains, atoms = _trains(bench), bench.apart(1)
    delays_us, detunings = trains.delays_us[:, 0], []
    panel.x_label, panel.y_label = "delay (µs)", "in-phase fringe, counts per shot"
    for step_mhz in (-_STEP_MHZ, _STEP_MHZ):
        p = bench.count(trains, atoms, detuning_mhz=step_mhz)[0, ..., 0]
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
        raise CalibrationFailed(f"the fringes' frequency is uncertain by {error:.2g} MHz; take more shots")
    if abs(moved + 2 * _STEP_MHZ) < _STEP_MHZ / 2:
        raise CalibrationFailed(
            "the fringes move against the source's frequency, so every phase has the wrong sign and spectra would "
            "be mirrored: I and Q are exchanged, or one of them is inverted"
        )
    if abs(moved - 2 * _STEP_MHZ) > 5 * error + _STEP_MHZ / 20:
        raise CalibrationFailed(
            f"the fringes moved by {moved:.3g} MHz when the source moved by {2 * _STEP_MHZ:g}; check the multiplier, "
            "and that the atoms do not interact"
        )
    earlier = bench.station.calibration.ramsey
    offset_mhz = (earlier.carrier_offset_mhz.value if earlier else 0.0) - (below.value + above.value) / 2
    return {"carrier_offset_mhz": Estimate(value=offset_mhz, error=error / 2)}


def _trains(bench: Bench) -> PulseTrains:
    strongest_mhz = bench.strongest_mhz()
    # Less than a quarter turn, so that fringes remain if the drive is twice as strong as believed.
    shape = PulseShape("square", duration_ns(0.2, strongest_mhz))
    clock = parameter(bench.station.awg, "sample_rate_gsps")
    samples_per_us = 1000 * (clock.get() if clock is not None else 1)
    # Growing steps suit any coherence time, and let no frequency pass for another.
    delays_us = shape.duration_us + _LONGEST_US * np.linspace(0, 1, _DELAYS) ** 2.3
    phases_rad = np.stack([0 * _PHASES_RAD, _PHASES_RAD], axis=1)
    whole_us = np.ceil(delays_us * samples_per_us) / samples_per_us
    return PulseTrains(shape, whole_us[:, None], phases_rad, np.array(strongest_mhz))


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
    found.require_good("one fringe", f"the atoms may interact, or the source is over {_WIDEST_MHZ:g} MHz off")
    return found["detuning_mhz"]
