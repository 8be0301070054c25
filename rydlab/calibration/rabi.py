"""The Rabi oscillation: what the AWG's full scale does to the atoms."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rydlab.station.adjustment import parameter
from rydlab.station.calibration import Estimate
from rydlab_drivers import Arrangement

from .fitting import CalibrationFailed, Curve, Panel, Real, count_variance, fit, require_signal
from .scans import Scans

_TURNS, _AMPLITUDES = 3, 56
# With fewer turns the scale cannot be told from the detuning; with more, the amplitudes are too far apart.
_LEAST_TURNS, _MOST_TURNS = 1.5, 15
_STRETCH = 4
# As shares of the strongest pulse's Rabi frequency.
_WORST_DETUNING, _WORST_LEAK = 0.7, 0.15
# An oscillation that grows with the drive, by more than e^0.6, is one far from resonance.
_WORST_GROWTH = -0.03
CAUSES = "the atoms may interact, the source may be far off resonance, or the amplitude may not be linear"


@dataclass(frozen=True)
class Sweep:
    """One square pulse at many amplitudes.

    The true Rabi frequency is `scale` times the one asked for, plus the modulator's `leak`. `detuning` and `spread`,
    the Rabi frequency's relative scatter, stand for their squares, which noise may make negative.
    """

    rabi_mhz: Real
    duration_us: float
    counts: Real
    """(visits, amplitudes, 2)"""

    @classmethod
    def play(cls, scans: Scans, name: str, arrangement: Arrangement, effort: int = 1, stretch: float = 1) -> "Sweep":
        strongest_mhz = scans.strongest_mhz()
        # Uneven steps, so that a fast oscillation cannot pass for a slow one.
        rabi_mhz = strongest_mhz * np.linspace(0, 1, _AMPLITUDES) ** 1.3
        pulse = scans.pulse(stretch * _TURNS, strongest_mhz)
        counts = scans.take(name, [pulse], {"rabi_mhz": rabi_mhz.tolist()}, arrangement, effort=effort)
        return cls(rabi_mhz, pulse["pulse_ns"] / 1000, counts[:, :, 0])

    def p_share(self, values: dict[str, Any], rabi_mhz: Real | None = None) -> Real:
        true_mhz = values["scale"] * (self.rabi_mhz if rabi_mhz is None else rabi_mhz) + values["leak"]
        drive = (true_mhz * self.duration_us) ** 2
        squared = drive + values["detuning"] * self.duration_us**2
        # Rabi's formula, written with sinc so that it stays smooth through zero.
        share = drive * np.pi**2 * (np.sinc(np.emath.sqrt(squared)) ** 2).real
        centre = drive / (drive + np.abs(values["detuning"]) * self.duration_us**2 + 1e-12) / 2
        return np.asarray(centre + (share - centre) * np.exp(-2 * np.pi**2 * drive * values["spread"]))

    def turns(self, values: dict[str, float]) -> float:
        """Of the strongest pulse."""
        return float(values["scale"] * self.rabi_mhz[-1] * self.duration_us)

    def require_resonant(self, values: dict[str, float]) -> None:
        """Off resonance, a weak drive looks like a strong one seen by a poor detector, and no error shows it."""
        strongest_mhz = abs(values["scale"]) * self.rabi_mhz[-1]
        if (
            abs(values["detuning"]) > (_WORST_DETUNING * strongest_mhz) ** 2
            or abs(values["leak"]) > _WORST_LEAK * strongest_mhz
            or values["spread"] * self.turns(values) ** 2 < _WORST_GROWTH
        ):
            raise CalibrationFailed(
                "the counts fit no oscillation near resonance, so the carrier may be off; calibrate resonance first"
            )

    def search(self) -> dict[str, float]:
        """Starting values: the curve on a grid that the p counts follow best."""
        require_signal(
            self.counts[..., 0],
            "the p counts do not change with the pulse's amplitude",
            "check the gates, the atoms, and the source's frequency and power",
        )
        scales = np.arange(0.1, 1.2 * _MOST_TURNS, 0.05) / (self.rabi_mhz[-1] * self.duration_us)
        detunings = (np.arange(0, 4 * _TURNS, 0.15) / self.duration_us) ** 2
        start = {"spread": 0.0, "leak": 0.0}
        shares = self.p_share(start | {"scale": scales[:, None, None], "detuning": detunings[:, None]})
        shares = shares - shares.mean(axis=-1, keepdims=True)
        likeness = shares @ self.counts[..., 0].mean(axis=0) / np.linalg.norm(shares, axis=-1)
        scale, detuning = np.unravel_index(np.abs(likeness).argmax(), likeness.shape)
        if likeness[scale, detuning] < 0:
            raise CalibrationFailed("the p counts fall as the pulse excites the atoms: the gates are exchanged")
        return start | {"scale": scales[scale], "detuning": detunings[detuning]}

    def show(self, panel: Panel, gates: str) -> None:
        panel.x_label = "Rabi frequency asked for (MHz)"
        panel.curves = [Curve(f"{gate} gate", self.rabi_mhz, self.counts[..., "ps".index(gate)]) for gate in gates]


def measure(scans: Scans, panel: Panel) -> dict[str, Any]:
    for stretch in (1, _STRETCH):
        sweep = Sweep.play(scans, "rabi", scans.atoms.apart(1), stretch=stretch)
        sweep.show(panel, "p")
        if sweep.turns(start := sweep.search()) >= _LEAST_TURNS:
            break
    p = sweep.counts[..., :1]
    slope, offset = np.polyfit(sweep.p_share(start), p.mean(axis=0)[:, 0], 1)

    # A cubic stands for the detector, dead time included, so this needs no other calibration.
    def model(values: dict[str, float], rabi_mhz: Real | None = None) -> Real:
        return np.asarray(np.polyval([values[name] for name in "dcba"], sweep.p_share(values, rabi_mhz)))

    start |= {"a": offset, "b": slope, "c": 0.0, "d": 0.0}
    found = fit(lambda values: model(values)[:, None], start, p, count_variance(scans.shots))
    panel.curves[0].model = lambda rabi_mhz: model(found.values, rabi_mhz)
    found.require_good(
        "a Rabi oscillation", f"{CAUSES}; or full_scale_rabi_mhz is over {_MOST_TURNS / _TURNS:g} times too low"
    )
    sweep.require_resonant(found.values)
    scale, believed_mhz = found["scale"], parameter(scans.station.awg, "full_scale_rabi_mhz").get()
    if not _LEAST_TURNS / 2 <= sweep.turns(found.values) <= _MOST_TURNS:
        raise CalibrationFailed(
            f"the drive seems {scale.value:.2g} times as strong as asked for, too far off to be trusted; "
            "give the AWG a better full_scale_rabi_mhz to start from"
        )
    if scale.error > 0.03 * scale.value:
        raise CalibrationFailed(f"the scale, {scale}, is too uncertain; take more shots, or calibrate ramsey first")
    return {"full_scale_rabi_mhz": Estimate(value=scale.value * believed_mhz, error=scale.error * believed_mhz)}
