"""The Rabi oscillation: what the AWG's full scale does to the atoms."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rydlab.station.adjustment import parameter
from rydlab.station.calibration import Estimate
from rydlab_drivers import Arrangement

from .bench import Bench, duration_ns, single_pulses
from .fitting import CalibrationFailed, Curve, Panel, Real, count_variance, fit, require_signal

_TURNS, _AMPLITUDES = 3, 56
_SCALES = (0.2, 5.0)
CAUSES = "the atoms may interact, the source may be far off resonance, or the amplitude may not be linear"


@dataclass(frozen=True)
class Sweep:
    """One square pulse at many amplitudes. Its parameters are the `scale` of the true Rabi frequency to the one asked
    for, the squared `detuning` and the squared relative `spread` of the Rabi frequency. Noise may make these negative.
    """

    rabi_mhz: Real
    duration_us: float
    counts: Real
    """(visits, amplitudes, 2)"""

    @classmethod
    def play(cls, bench: Bench, arrangement: Arrangement, effort: int = 1) -> "Sweep":
        strongest_mhz = bench.strongest_mhz()
        # Uneven steps, so that a fast oscillation cannot pass for a slow one.
        rabi_mhz = strongest_mhz * np.linspace(0, 1, _AMPLITUDES) ** 1.3
        trains = single_pulses(rabi_mhz, duration_ns(_TURNS, strongest_mhz))
        return cls(rabi_mhz, trains.shape.duration_us, bench.count(trains, arrangement, effort=effort)[0, :, 0])

    def p_share(self, values: dict[str, Any], rabi_mhz: Real | None = None) -> Real:
        drive = (values["scale"] * (self.rabi_mhz if rabi_mhz is None else rabi_mhz) * self.duration_us) ** 2
        squared = drive + values["detuning"] * self.duration_us**2
        # Rabi's formula, written with sinc so that it stays smooth through zero.
        share = drive * np.pi**2 * (np.sinc(np.sqrt(squared + 0j)) ** 2).real
        centre = drive / (drive + np.abs(values["detuning"]) * self.duration_us**2 + 1e-12) / 2
        return np.asarray(centre + (share - centre) * np.exp(-2 * np.pi**2 * drive * values["spread"]))

    def search(self) -> dict[str, float]:
        """Starting values: the curve on a grid that the p counts follow best."""
        require_signal(
            self.counts[..., 0],
            "the p counts do not change with the pulse's amplitude",
            "check the gates, the atoms, and the source's frequency and power",
        )
        scales = np.arange(0.8 * _SCALES[0], 1.2 * _SCALES[1], 0.05 / _TURNS)
        detunings = (np.arange(0, 1.5, 0.15 / _TURNS) * self.rabi_mhz[-1]) ** 2
        shares = self.p_share({"scale": scales[:, None, None], "detuning": detunings[:, None], "spread": 0})
        shares = shares - shares.mean(axis=-1, keepdims=True)
        likeness = shares @ self.counts[..., 0].mean(axis=0) / np.linalg.norm(shares, axis=-1)
        scale, detuning = np.unravel_index(np.abs(likeness).argmax(), likeness.shape)
        if likeness[scale, detuning] < 0:
            raise CalibrationFailed("the p counts fall as the pulse excites the atoms: the gates are exchanged")
        return {"scale": scales[scale], "detuning": detunings[detuning], "spread": 0.0}

    def show(self, panel: Panel, gates: str) -> None:
        panel.x_label = "Rabi frequency asked for (MHz)"
        panel.curves = [Curve(f"{gate} gate", self.rabi_mhz, self.counts[..., "ps".index(gate)]) for gate in gates]


def measure(bench: Bench, panel: Panel) -> dict[str, Any]:
    sweep = Sweep.play(bench, bench.apart(1))
    sweep.show(panel, "p")
    start, p = sweep.search(), sweep.counts[..., :1]
    slope, offset = np.polyfit(sweep.p_share(start), p.mean(axis=0)[:, 0], 1)

    # A cubic stands for the detector, dead time included, so this needs no other calibration.
    def model(values: dict[str, float], rabi_mhz: Real | None = None) -> Real:
        return np.asarray(np.polyval([values[name] for name in "dcba"], sweep.p_share(values, rabi_mhz)))

    start |= {"a": offset, "b": slope, "c": 0.0, "d": 0.0}
    found = fit(lambda values: model(values)[:, None], start, p, count_variance(bench.shots))
    panel.curves[0].model = lambda rabi_mhz: model(found.values, rabi_mhz)
    found.require_good("a Rabi oscillation", f"{CAUSES}; or full_scale_rabi_mhz is over {_SCALES[1]:g} times off")
    scale, believed_mhz = found["scale"], parameter(bench.station.awg, "full_scale_rabi_mhz").get()
    if not _SCALES[0] <= scale.value <= _SCALES[1]:
        raise CalibrationFailed(
            f"the drive seems {scale.value:.2g} times as strong as asked for, outside the {_SCALES[0]:g} to "
            f"{_SCALES[1]:g} that can be trusted; give the AWG a better full_scale_rabi_mhz to start from"
        )
    if scale.error > 0.05 * scale.value:
        raise CalibrationFailed(f"the scale, {scale}, is too uncertain; take more shots")
    return {"full_scale_rabi_mhz": Estimate(value=scale.value * believed_mhz, error=scale.error * believed_mhz)}
