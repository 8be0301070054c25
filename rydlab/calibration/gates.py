"""The gate scan: when the ions of p and of s atoms arrive, and where the counter's gates belong."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from rydlab.station.adjustment import GATE_SETTINGS, parameter
from rydlab.station.calibration import Estimate
from rydlab.store import Keeping, RunReader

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


class _Bins(NamedTuple):
    """Time bins, which may overlap, with the ions that arrived in them."""

    opens_ns: Real
    widths_ns: Real
    counts: Real
    """(visits, bins, strengths), per shot."""

    @property
    def times_ns(self) -> Real:
        return self.opens_ns + self.widths_ns / 2

    @property
    def rates(self) -> Real:
        return self.counts / self.widths_ns[:, None]


def measure(scans: Scans, panel: Panel) -> dict[str, Any]:
    """A detector of arrival times shows both peaks at once. A gated counter finds them, then scans them finely."""
    present = [float(parameter(scans.station.counter, name).get()) for name in GATE_SETTINGS]
    sees_arrivals = scans.readout.reports in ("arrivals", "traces")
    panel.x_label, panel.y_label = "time after the trigger (ns)", "counts per shot and ns"
    bins = coarse = _histogram(scans) if sees_arrivals else _coarse_scan(scans, present)
    width, end_ns = float(coarse.widths_ns[0]), float(coarse.opens_ns[-1] + coarse.widths_ns[-1])
    panel.curves = _curves(coarse.times_ns, coarse.rates)
    remedy = "lengthen record_ns" if sees_arrivals else "set later gates"
    require_signal(
        coarse.counts[:, :, 0],
        f"no peak of ions arrives from {coarse.opens_ns[0]:g} to {end_ns:g} ns",
        f"check the atoms and the detector, or {remedy} in the station file to scan further",
    )
    start, shown = _guess(coarse.times_ns, width, coarse.counts.mean(axis=0)), np.ones(len(coarse.opens_ns), bool)
    if not sees_arrivals:
        fine = _fine_scan(scans, start)
        bins = _Bins(*(np.concatenate(pair, axis=axis) for *pair, axis in zip(coarse, fine, (0, 0, 1), strict=True)))
        # Coarse bins flatten a peak, so they are drawn only where there are no fine ones.
        is_apart = np.abs(coarse.times_ns[:, None] - fine.times_ns).min(axis=1) > width / 2
        shown = np.append(is_apart, np.ones(len(fine.opens_ns), bool))
    fine_width = float(bins.widths_ns[-1])

    def model(values: dict[str, float]) -> Real:
        return _counts(values, bins.opens_ns, bins.widths_ns).reshape(-1, 1)

    found = fit(model, start, bins.counts.reshape(VISITS, -1, 1), count_variance(scans.shots))
    panel.curves = _curves(bins.times_ns[shown], bins.rates[:, shown], found, fine_width)
    found.require_good("two Gaussian peaks", "look at the figure, and set the gates by hand")
    peaks = _peak(found, "p", fine_width) | _peak(found, "s", fine_width)
    sigmas = [peaks[f"{ion}_sigma_ns"].value for ion in "ps"]
    arrivals = [peaks[f"{ion}_arrival_ns"] for ion in "ps"]
    gates = _gates(arrivals, max(sigmas), fine_width, end_ns, remedy)
    # A needless move would outdate the detector's calibration.
    if np.abs(np.subtract(gates, present)).max() <= max(1, min(sigmas) / 2):
        gates = present
    panel.spans = [(delay, delay + gates[2]) for delay in gates[:2]]
    return peaks | dict(zip(GATE_SETTINGS, gates, strict=True))


def _histogram(scans: Scans) -> _Bins:
    pulse, sweep = _drive(scans)
    scans.take("gates", [pulse], sweep, scans.atoms.any())
    reader, edges_ns = RunReader(scans.taken[-1]), scans.readout.edges_ns
    keeping: Any = Keeping.of(reader.header)
    by_strength: list[list[Real]] = [[] for _ in _TURNS]
    for block in reader.new_blocks(extras=True):
        for row, arrivals in zip(block.rows, keeping.restored(block).arrivals, strict=True):
            by_strength[row].append(arrivals / block.shots)
    return _Bins(edges_ns[:-1], np.diff(edges_ns), np.array(by_strength).transpose(1, 2, 0))


def _coarse_scan(scans: Scans, present: list[float]) -> _Bins:
    width = float(np.ceil(max(_LEAST_RANGE_NS, 2 * (max(present[:2]) + present[2])) / _COARSE_BINS))
    return _scan(scans, "gates-coarse", (_EARLIEST_NS + width * np.arange(_COARSE_BINS)).reshape(2, -1), width)


def _fine_scan(scans: Scans, guess: dict[str, float]) -> _Bins:
    width = max(_NARROWEST_NS, float(np.ceil(6 * max(guess["p_sigma_ns"], guess["s_sigma_ns"]) / _FINE_BINS)))
    firsts = np.rint([guess[f"{ion}_arrival_ns"] - width * _FINE_BINS / 2 for ion in "ps"])
    return _scan(scans, "gates-fine", firsts.clip(_EARLIEST_NS)[:, None] + width * np.arange(_FINE_BINS), width)


def _drive(scans: Scans) -> tuple[dict[str, Any], dict[str, Any]]:
    """The pulse, and the sweep of its strength."""
    strongest_mhz = scans.strongest_mhz()
    return scans.pulse(_TURNS[-1], strongest_mhz), {"rabi_mhz": (strongest_mhz * _TURNS / _TURNS[-1]).tolist()}


def _scan(scans: Scans, name: str, opens_ns: Real, width_ns: float) -> _Bins:
    """The two gates scan at once, each its own row of `opens_ns`."""
    counter, (pulse, strengths) = scans.station.file.config.name_of("counter"), _drive(scans)
    p_gate, s_gate, width = (f"station.{counter}.{setting}" for setting in GATE_SETTINGS)
    sweep = {p_gate: opens_ns[0].tolist(), s_gate: {"values": opens_ns[1].tolist(), "zip": p_gate}, width: [width_ns]}
    counts = scans.take(name, [pulse], sweep | strengths, scans.atoms.any())[:, :, 0, :, 0]
    by_bin = counts.transpose(0, 3, 1, 2).reshape(VISITS, -1, len(_TURNS))
    return _Bins(opens_ns.ravel(), np.full(opens_ns.size, width_ns), by_bin)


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


def _gates(arrivals: list[Estimate], sigma: float, bin_ns: float, scan_end_ns: float, remedy: str) -> list[float]:
    """Centred on the peaks; if they would overlap, moved outwards until they touch."""
    early, late = sorted(arrival.value for arrival in arrivals)
    if max(arrival.error for arrival in arrivals) > max(sigma, bin_ns) / 2:
        raise CalibrationFailed(
            f"no two clear peaks arrive by {scan_end_ns:g} ns; take more shots, or {remedy} in the station file"
        )
    if early < _EARLIEST_NS + sigma or late > scan_end_ns - sigma:
        raise CalibrationFailed(
            f"a peak lies at an end of the scan, {_EARLIEST_NS:g} to {scan_end_ns:g} ns; delay the ramp if it is "
            f"early, or {remedy} in the station file if it is late"
        )
    if late - early < 2 * sigma:
        raise CalibrationFailed(
            f"the peaks at {early:.0f} and {late:.0f} ns are {sigma:.0f} ns wide, too wide to tell p from s; if "
            f"one kind of ion arrives after {scan_end_ns:g} ns, {remedy} in the station file"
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
