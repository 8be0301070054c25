"""The gate scan: when the ions of p and of s atoms arrive, and where the counter's gates belong."""

from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr

from rydlab.station.adjustment import GATE_SETTINGS, parameter
from rydlab.station.calibration import Estimate

from .fitting import CalibrationFailed, Curve, Fit, Panel, Real, count_variance, fit, require_signal
from .scans import VISITS, Scans

# No pulse, then three of which at least one excites the atoms, however wrong the AWG's scale still is.
_TURNS = np.array([0, 0.2, 0.5, 1.25])
# A gate cannot open sooner after its trigger.
_EARLIEST_NS = 25.0
_LEAST_RANGE_NS, _NARROWEST_NS = 1200.0, 5.0
_COARSE_BINS, _FINE_BINS = 32, 10
_HALF_WIDTH_SIGMAS = 4
_CLEAR_ERRORS = 5


def measure(scans: Scans, panel: Panel) -> dict[str, Any]:
    """A coarse scan finds the two peaks, and a fine one resolves them."""
    present = [float(parameter(scans.station.counter, name).get()) for name in GATE_SETTINGS]
    width = float(np.ceil(max(_LEAST_RANGE_NS, 2 * (max(present[:2]) + present[2])) / _COARSE_BINS))
    opens = _EARLIEST_NS + width * np.arange(_COARSE_BINS)
    panel.x_label, panel.y_label = "time after the trigger (ns)", "counts per shot and ns"
    coarse = _scan(scans, "gates-coarse", opens.reshape(2, -1), width)
    panel.curves = _curves(opens + width / 2, coarse / width)
    require_signal(
        coarse[:, :, 0],
        f"no peak of ions arrives from {opens[0]:g} to {opens[-1] + width:g} ns",
        "check the atoms and the detector, or set later gates in the station file to scan further",
    )
    start = _guess(opens + width / 2, width, coarse.mean(axis=0))
    fine_width = max(_NARROWEST_NS, float(np.ceil(6 * max(start["p_sigma_ns"], start["s_sigma_ns"]) / _FINE_BINS)))
    firsts = np.rint([start[f"{ion}_arrival_ns"] - fine_width * _FINE_BINS / 2 for ion in "ps"])
    fine_opens = firsts.clip(_EARLIEST_NS)[:, None] + fine_width * np.arange(_FINE_BINS)
    counts = np.concatenate([coarse, _scan(scans, "gates-fine", fine_opens, fine_width)], axis=1)
    widths = np.repeat([width, fine_width], [_COARSE_BINS, 2 * _FINE_BINS])
    opens = np.concatenate([opens, fine_opens.ravel()])

    def model(values: dict[str, float]) -> Real:
        return _counts(values, opens, widths).reshape(-1, 1)

    found = fit(model, start, counts.reshape(VISITS, -1, 1), count_variance(scans.shots))
    # Coarse bins flatten a peak, so they are drawn only where there are no fine ones.
    times = opens + widths / 2
    shown = np.abs(times[:, None] - times[_COARSE_BINS:]).min(axis=1) > width / 2
    shown[_COARSE_BINS:] = True
    panel.curves = _curves(times[shown], (counts / widths[:, None])[:, shown], found, fine_width)
    found.require_good("two Gaussian peaks", "look at the figure, and set the gates by hand")
    peaks = _peak(found, "p", fine_width) | _peak(found, "s", fine_width)
    sigmas = [peaks[f"{ion}_sigma_ns"].value for ion in "ps"]
    arrivals = [peaks[f"{ion}_arrival_ns"] for ion in "ps"]
    gates = _gates(arrivals, max(sigmas), fine_width, opens[_COARSE_BINS - 1] + width)
    # A needless move would outdate the detector's calibration.
    if np.abs(np.subtract(gates, present)).max() <= max(1, min(sigmas) / 2):
        gates = present
    panel.spans = [(delay, delay + gates[2]) for delay in gates[:2]]
    return peaks | dict(zip(GATE_SETTINGS, gates, strict=True))


def _scan(scans: Scans, name: str, opens_ns: Real, width_ns: float) -> Real:
    """(visits, bins, strengths). The two gates scan at once, each its own row of `opens_ns`."""
    counter, strongest_mhz = scans.station.file.config.name_of("counter"), scans.strongest_mhz()
    p_gate, s_gate, width = (f"station.{counter}.{setting}" for setting in GATE_SETTINGS)
    sweep = {
        p_gate: opens_ns[0].tolist(),
        s_gate: {"values": opens_ns[1].tolist(), "zip": p_gate},
        width: [width_ns],
        "rabi_mhz": (strongest_mhz * _TURNS / _TURNS[-1]).tolist(),
    }
    counts = scans.take(name, [scans.pulse(_TURNS[-1], strongest_mhz)], sweep, scans.atoms.any())[:, :, 0, :, 0]
    return counts.transpose(0, 3, 1, 2).reshape(VISITS, -1, len(_TURNS))


def _guess(times_ns: Real, width_ns: float, counts: Real) -> dict[str, float]:
    """Without a pulse every atom is in s; what a pulse adds is p."""
    dark = float(np.median(counts[:, 0]))
    undriven, driven = counts[:, 0] - dark, counts[:, 1:].mean(axis=1) - dark
    added = (driven - undriven).clip(0)
    if added.max() < 0.02 * undriven.max():
        raise CalibrationFailed(
            "the microwaves move no ions to a second peak; check the source's frequency and power, and the ramp"
        )
    start = {"dark": dark / width_ns}
    for ion, profile in (("p", added), ("s", undriven)):
        peak = int(profile.argmax())
        weights = profile * (profile > 0.1 * profile[peak])
        sigma = max(width_ns * weights.sum() / profile[peak] / np.sqrt(2 * np.pi), _NARROWEST_NS)
        near = np.abs(times_ns - times_ns[peak]) <= 3 * sigma
        start |= {f"{ion}_arrival_ns": np.average(times_ns[near], weights=weights[near]), f"{ion}_sigma_ns": sigma}
        start |= {f"{ion}{index}": total for index, total in enumerate((counts[near] - dark).sum(axis=0))}
    return start


def _counts(values: dict[str, float], opens_ns: Real, widths_ns: Any) -> Real:
    """(bins, sets)"""
    counts = np.outer(values["dark"] * (widths_ns + 0 * opens_ns), np.ones(len(_TURNS)))
    for ion in "ps":
        early, sigma = opens_ns - values[f"{ion}_arrival_ns"], abs(values[f"{ion}_sigma_ns"])
        totals = [values[f"{ion}{index}"] for index in range(len(_TURNS))]
        counts += np.outer(ndtr((early + widths_ns) / sigma) - ndtr(early / sigma), totals)
    return counts


def _peak(found: Fit, ion: str, bin_ns: float) -> dict[str, Estimate]:
    sigma = abs(found.values[f"{ion}_sigma_ns"])
    values = {f"{ion}_arrival_ns": found.values[f"{ion}_arrival_ns"], f"{ion}_sigma_ns": sigma}
    totals = [f"{ion}{index}" for index in range(len(_TURNS))]
    is_clear = any(found.values[total] > _CLEAR_ERRORS * found.errors[total] for total in totals)
    # A peak that fits into one bin could be anywhere in it, so the fit's own errors mean nothing.
    is_in_one_bin = is_clear and sigma < bin_ns / 3
    return {
        name: Estimate(value=value, error=bin_ns / np.sqrt(12) if is_in_one_bin else found[name].error)
        for name, value in values.items()
    }


def _gates(arrivals: list[Estimate], sigma: float, bin_ns: float, scan_end_ns: float) -> list[float]:
    """Centred on the peaks; if they would overlap, moved outwards until they touch."""
    early, late = sorted(arrival.value for arrival in arrivals)
    if max(arrival.error for arrival in arrivals) > max(sigma, bin_ns) / 2:
        raise CalibrationFailed(
            f"no two clear peaks arrive by {scan_end_ns:g} ns; take more shots, or set later gates in the station file"
        )
    if early < _EARLIEST_NS + sigma or late > scan_end_ns - sigma:
        raise CalibrationFailed(
            f"a peak lies at an end of the scan, {_EARLIEST_NS:g} to {scan_end_ns:g} ns; delay the ramp if it is "
            "early, or set later gates in the station file if it is late"
        )
    if late - early < 2 * sigma:
        raise CalibrationFailed(
            f"the peaks at {early:.0f} and {late:.0f} ns are {sigma:.0f} ns wide, too wide to tell p from s; if "
            f"one kind of ion arrives after {scan_end_ns:g} ns, set later gates in the station file"
        )
    half, middle = np.ceil(_HALF_WIDTH_SIGMAS * max(sigma, bin_ns / 3)), np.rint((early + late) / 2)
    width = min(2 * half, middle - _EARLIEST_NS)
    first = np.clip(np.rint(early - width / 2), _EARLIEST_NS, middle - width)
    delays = [float(first), float(max(np.rint(late - width / 2), middle))]
    return [*(delays if arrivals[0].value == early else delays[::-1]), float(width)]


def _curves(times_ns: Real, rates: Real, found: Fit | None = None, width_ns: float = 1.0) -> list[Curve]:
    def line(sets: slice, times_ns: Real) -> Real:
        assert found
        return np.asarray(_counts(found.values, times_ns - width_ns / 2, width_ns)[:, sets].mean(axis=1) / width_ns)

    return [
        Curve(label, times_ns, rates[:, :, sets].mean(axis=2), partial(line, sets) if found else None)
        for label, sets in (("with pulses", np.s_[1:]), ("without", np.s_[:1]))
    ]
