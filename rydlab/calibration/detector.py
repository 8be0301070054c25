"""Efficiency, cross-talk, background and dead time, from a Rabi oscillation seen in both gates.

A camera's two sums are the p and the s atoms of its fully loaded replicas. It has no background and no dead time.
"""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from rydlab.analysis.correction import Gate, gates
from rydlab.station.calibration import SLACK, Estimate

from .fitting import CalibrationFailed, Panel, Real, count_variance, fit
from .rabi import CAUSES, Sweep
from .scans import VISITS, Scans

# Dead time shows only in the oscillation's small second harmonic.
_EFFORT = 10
# More would only slow a simulated station down.
_MOST_ATOMS = 4
_BACKGROUND_POINTS = 20
_WORST_CROSS_TALK_ERROR = 0.05
_MEND = "calibrate resonance and rabi, or take more shots"


def measure(scans: Scans, panel: Panel) -> dict[str, Any]:
    """The oscillation's scale, detuning and damping are fitted too, so that their errors enter the detector's."""
    experiment, readout = scans.experiment, scans.readout
    arrangement = scans.atoms.apart(1 if readout.is_camera else _MOST_ATOMS)
    atoms = len(arrangement.aggregate_um) * experiment.scan.replicas
    sweep, backgrounds = Sweep.play(scans, "detector", arrangement, _EFFORT), _backgrounds(scans)
    sweep.show(panel, "ps")
    medium = experiment.sample().medium
    present = medium.rydberg_share if readout.is_camera else medium.taking_part
    alive = present * np.exp(-sweep.duration_us * np.mean(medium.decay_rates_per_us))
    counted = Gate.counts if readout.reports == "sums" else Gate.counts_of_ions

    def model(values: dict[str, float], rabi_mhz: Real | None = None) -> Real:
        share, seen = alive * sweep.p_share(values, rabi_mhz), alive
        if readout.is_camera:
            # An atom that has decayed is trapped again, and looks like the state that is not lost.
            share, seen = share + (1 - alive) * (readout.lost == "s"), 1.0
        return np.stack([counted(gate, gate.chance(share, seen)) for gate in gates(values, atoms)], axis=-1)

    def with_backgrounds(values: dict[str, float]) -> Real:
        """Empty traps are more points of the same fit, since dead time thins the background too."""
        return np.vstack([model(values), np.tile([counted(g, 0.0) for g in gates(values, atoms)], (empty_points, 1))])

    empty_points = backgrounds.shape[1]
    oscillation = sweep.search()
    # Saturation can mislead the search, so the oscillation that was asked for is tried too.
    trials = [oscillation, dict.fromkeys(oscillation, 0.0) | {"scale": 1.0}]
    guesses = [one | other for one in trials for other in _guesses(sweep, sweep.p_share(one), backgrounds, atoms)]
    if readout.is_camera:
        guesses = [{name: value for name, value in guess.items() if name != "dead_time_loss"} for guess in guesses]
    start = min(guesses, key=lambda guess: float(np.sum((model(guess) - sweep.counts.mean(axis=0)) ** 2)))
    data = np.concatenate([sweep.counts, backgrounds], axis=1)
    found = fit(with_backgrounds, start, data, count_variance(_EFFORT * scans.shots, atoms))
    for index, curve in enumerate(panel.curves):
        curve.model = partial(lambda index, rabi_mhz: model(found.values, rabi_mhz)[:, index], index)
    found.require_good("a Rabi oscillation of independent atoms", f"{CAUSES}; or the detector is saturated")
    results = {name: found[name] for name in start if name not in oscillation}
    for gate, other in ("ps", "sp"):
        if (talk := results[f"{gate}_to_{other}"]).error > _WORST_CROSS_TALK_ERROR:
            raise CalibrationFailed(f"{gate}_to_{other}, {talk}, is too uncertain; {_MEND}")
        _check_efficiency(gate, results[f"{gate}_efficiency"], atoms)
        if background := results.get(f"{gate}_background"):
            # No count at all still leaves room for one.
            least = 1 / (scans.shots_per_visit(_EFFORT) * VISITS * empty_points)
            results[f"{gate}_background"] = Estimate(value=max(background.value, 0), error=max(background.error, least))
    sweep.require_resonant(found.values)
    return results | ({"of_camera": True} if readout.is_camera else {})


def _backgrounds(scans: Scans) -> Real:
    """(visits, points, 2), without points if the traps cannot be emptied, and for a camera."""
    if scans.readout.is_camera or (empty := scans.atoms.none()) is None:
        return np.zeros((VISITS, 0, 2))
    steps, sweep = [{"pulse_ns": scans.on_clock_ns(100), "rabi_mhz": 0}], {"point": list(range(_BACKGROUND_POINTS))}
    return scans.take("detector-empty-traps", steps, sweep, empty, effort=_EFFORT)[:, :, 0]


def _guesses(sweep: Sweep, shares: Real, backgrounds: Real, atoms: int) -> Iterator[dict[str, float]]:
    """First for a linear detector, then for ones that dead time has bent beyond recognition."""
    dark = backgrounds.mean(axis=(0, 1)) if backgrounds.size else np.zeros(2)
    slopes, offsets = np.polyfit(shares, sweep.counts.mean(axis=0) - dark, 1) / atoms
    from_p, from_s = (offsets + slopes).clip(1e-9), offsets.clip(1e-9)
    start = {"p_efficiency": from_p.sum(), "s_efficiency": from_s.sum()}
    start |= {"p_to_s": from_p[1] / from_p.sum(), "s_to_p": from_s[0] / from_s.sum()}
    if backgrounds.size:
        start |= {"p_background": dark[0], "s_background": dark[1]}
    yield start | ({"dead_time_loss": 0.0} if atoms > 1 else {})
    for efficiency, hidden in product(np.geomspace(0.02, 1, 12), np.geomspace(0.5, 6, 8)):
        if (loss := hidden / (efficiency * atoms)) < 0.5 and atoms > 1:
            keys = {"p_efficiency": efficiency, "s_efficiency": efficiency, "p_to_s": 0.03, "s_to_p": 0.03}
            yield start | keys | {"dead_time_loss": loss}


def _check_efficiency(state: str, efficiency: Estimate, atoms: int) -> None:
    if efficiency.value > 1 + min(5 * efficiency.error + 0.02, SLACK):
        raise CalibrationFailed(
            f"the efficiency for {state} atoms, {efficiency}, is above 1: the gates overlap, the background is large, "
            f"or each shot has more than the {atoms} atoms that the experiment's scan.replicas implies"
        )
    if efficiency.value < 10 * efficiency.error:
        raise CalibrationFailed(
            f"the efficiency for {state} atoms, {efficiency}, is too uncertain; calibrate the gates, or take more shots"
        )
