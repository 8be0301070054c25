"""The resonance search: a short pulse against the source's frequency. `ramsey` refines what it finds."""

from functools import partial
from typing import Any

import numpy as np

from rydlab.station.calibration import Estimate
from rydlab_drivers import LimitError

from .fitting import CalibrationFailed, Curve, Panel, Real, count_variance, fit, require_signal
from .scans import Scans

_REACH_MHZ = 500.0
# Each visit to a frequency retunes the source, which costs more than its shots.
_VISITS = 3
# A pulse of length T has a line at least 0.8/T wide, whatever its strength.
_STEP_TIMES_LENGTH = 0.35
_LONGEST_NS = 100.0
# At the right scale, half a turn. The weaker pulse finds the line where the stronger makes a whole turn.
_TURNS, _STRENGTHS = 0.5, np.array([0.35, 1.0])
_TRIAL_SCALES = np.geomspace(0.1, 6, 40)
_CAUSES = "check the atoms, the gates, the source's power, and the experiment's pulses.carrier_ghz"


def measure(scans: Scans, panel: Panel) -> dict[str, Any]:
    """Both gates are fitted, each with a free response, so that gates which are still wrong do no harm."""
    strongest_mhz = scans.strongest_mhz()
    pulse = scans.pulse(min(_TURNS, _LONGEST_NS * strongest_mhz / 1000), strongest_mhz)
    length_us, rabi_mhz = pulse["pulse_ns"] / 1000, strongest_mhz * _STRENGTHS
    earlier_mhz = scans.station.calibration.carrier_offset_mhz
    offsets_mhz = _reachable_offsets(scans, _STEP_TIMES_LENGTH / length_us, earlier_mhz)
    sweep = {"pulses.detuning_mhz": (offsets_mhz - earlier_mhz).tolist(), "rabi_mhz": rabi_mhz.tolist()}
    counts = scans.take("resonance", [pulse], sweep, scans.atoms.apart(1), visits=_VISITS)[..., 0, :]
    data = counts.reshape(_VISITS, -1, 2)
    gate = int(np.ptp(data.mean(axis=0), axis=0).argmax())
    panel.x_label, panel.y_label = "source's offset from the carrier (MHz)", f"{'ps'[gate]} counts per shot"
    panel.curves = [Curve(f"{mhz:.3g} MHz", offsets_mhz, counts[:, :, n, gate]) for n, mhz in enumerate(rabi_mhz)]
    nothing = f"no line lies from {offsets_mhz[0]:.0f} to {offsets_mhz[-1]:+.0f} MHz"
    # A line holds few of the points, so it is judged by those that stand out most.
    order = np.abs(data[..., gate].mean(axis=0) - np.median(data[..., gate])).argsort()
    require_signal(data[:, np.r_[order[:10], order[-5:]], gate], nothing, _CAUSES)

    def excited(values: dict[str, Any], at_mhz: Real = offsets_mhz) -> Real:
        """(offsets, strengths): Rabi's formula."""
        drive = np.multiply.outer(values["scale"], rabi_mhz)[..., None, :] * length_us
        return np.asarray(
            (np.pi * drive * np.sinc(np.hypot(drive, (at_mhz[:, None] - values["centre"]) * length_us))) ** 2
        )

    def model(values: dict[str, float], at_mhz: Real = offsets_mhz) -> Real:
        """The square stands for dead time."""
        shares = excited(values, at_mhz)
        return np.stack([np.polyval([values[f"{name}_{power}"] for power in "210"], shares) for name in "ps"], axis=-1)

    start = _search(excited, offsets_mhz, data.mean(axis=0), gate)
    found = fit(lambda values: model(values).reshape(-1, 2), start, data, count_variance(scans.shots))
    for index, curve in enumerate(panel.curves):
        curve.model = partial(lambda index, at_mhz: model(found.values, at_mhz)[:, index, gate], index)
    found.require_good("one line", "there may be several, or the atoms may interact; look at the figure")
    centre, step_mhz = found["centre"], offsets_mhz[1] - offsets_mhz[0]
    if not offsets_mhz[1] < centre.value < offsets_mhz[-2]:
        raise CalibrationFailed(f"{nothing}, but one seems to lie beyond; correct the experiment's pulses.carrier_ghz")
    if centre.error > step_mhz / 4:
        raise CalibrationFailed(f"the line's centre, {centre} MHz, is too uncertain; take more shots")
    return {"carrier_offset_mhz": Estimate(value=centre.value, error=centre.error)}


def _reachable_offsets(scans: Scans, step_mhz: float, earlier_mhz: float) -> Real:
    """A little beyond the reach, so that a line at its end is seen whole; but only what the source can play."""
    steps, offsets_mhz = int(np.ceil(_REACH_MHZ / step_mhz)) + 2, []
    for offset_mhz in (step_mhz * np.arange(-steps, steps + 1)).tolist():
        try:
            scans.station.microwave.check(scans.experiment.pulses.carrier_ghz + (offset_mhz - earlier_mhz) / 1000)
        except LimitError:
            continue
        offsets_mhz.append(offset_mhz)
    if len(offsets_mhz) < 10:
        raise CalibrationFailed(f"the source can play only {len(offsets_mhz)} of the search's frequencies")
    return np.array(offsets_mhz)


def _search(excited: Any, offsets_mhz: Real, means: Real, gate: int) -> dict[str, float]:
    """Starting values: of the lines near the point that stands out most, the one that the counts follow best."""
    signal = means[:, gate] - means[:, gate].mean()
    strongest = offsets_mhz[np.abs(means[:, gate] - np.median(means[:, gate])).argmax() // len(_STRENGTHS)]
    trials = []
    for centre in strongest + (offsets_mhz[1] - offsets_mhz[0]) * np.arange(-8, 8.1, 0.25):
        shares = excited({"scale": _TRIAL_SCALES, "centre": centre}).reshape(len(_TRIAL_SCALES), -1)
        shares = shares - shares.mean(axis=1, keepdims=True)
        likeness = np.abs(shares @ signal) / np.linalg.norm(shares, axis=1)
        trials.append((likeness.max(), centre, _TRIAL_SCALES[likeness.argmax()]))
    _, centre, scale = max(trials)
    start = {"centre": float(centre), "scale": float(scale)}
    slopes, floors = np.polyfit(excited(start).ravel(), means, 1)
    for name, slope, floor in zip("ps", slopes, floors, strict=True):
        start |= {f"{name}_0": floor, f"{name}_1": slope, f"{name}_2": 0.0}
    return start
