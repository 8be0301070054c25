"""What lies between the emulated instruments and the atoms. No command can read or change it."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rydlab_sim.detection import Detector


@dataclass(frozen=True)
class Apparatus:
    """What lies between the emulated instruments and the atoms. Ideal by default.

    Args:
        multiplier: The factor of a frequency multiplier after the source.
        iq_swapped, gate_connected: Whether the I and Q cables are exchanged, and whether the gate's is plugged in.
        iq_gain_ratio, iq_skew_deg: The modulator makes I·cos(ωt) − ratio·Q·sin(ωt + skew).
        i_leakage_v, q_leakage_v: Carrier leakage, as volts at its inputs.
        probe_rabi_mhz_per_vpp, coupling_rabi_mhz_per_vpp: Each beam's Rabi frequency for a volt on its AOM.
        probe_detuning_mhz, coupling_detuning_mhz: With the AOMs at 80 MHz.
        p_arrival_ns, s_arrival_ns, arrival_sigma_ns: The ions' two peaks, after the ramp marker rises.
        detector: Its efficiency, cross-talk, dark counts and dead time.
    """

    rabi_mhz_per_volt: float = 512.0
    """At the atoms, for each volt at the I/Q inputs, with the source at 0 dBm."""
    multiplier: int = 1
    multiplier_exponent: float = 1.0
    """The multiplier raises its input amplitude, relative to that at 0.25 V and 0 dBm, to this power."""
    iq_swapped: bool = False
    iq_gain_ratio: float = 1.0
    iq_skew_deg: float = 0.0
    i_leakage_v: float = 0.0
    q_leakage_v: float = 0.0
    gate_connected: bool = True
    probe_rabi_mhz_per_vpp: float = 100.0
    coupling_rabi_mhz_per_vpp: float = 100.0
    probe_detuning_mhz: float = 0.0
    coupling_detuning_mhz: float = 0.0
    p_arrival_ns: float = 200.0
    s_arrival_ns: float = 500.0
    arrival_sigma_ns: float = 20.0
    detector: Detector = field(default_factory=Detector)
    aom_passes: int = 2
    """MHz of light for each MHz of drive."""


NOMINAL_V = 0.25
AOM_CENTRE_MHZ = 80.0
_SATURATION_V = 0.5


def modulated(apparatus: Apparatus, one_v: NDArray[np.float64], two_v: NDArray[np.float64]) -> NDArray[np.complex128]:
    """A·e^{+iφ} of the modulator's output A·cos(ωt − φ), in volts, from the AWG's channels 1 and 2."""
    i, q = (two_v, one_v) if apparatus.iq_swapped else (one_v, two_v)
    i, q = i + apparatus.i_leakage_v, (q + apparatus.q_leakage_v) * apparatus.iq_gain_ratio
    # The output is I·cos(ωt) − Q·sin(ωt + skew), and A·cos(ωt − φ) = A·cos(φ)·cos(ωt) + A·sin(φ)·sin(ωt).
    skew = math.radians(apparatus.iq_skew_deg)
    with_cosine, with_sine = i - q * math.sin(skew), -q * math.cos(skew)
    output = with_cosine + 1j * with_sine
    return np.asarray(output / np.maximum(np.abs(output) / _SATURATION_V, 1), dtype=complex)


def at_the_atoms_mhz(
    apparatus: Apparatus, output_v: NDArray[np.complex128], level_dbm: float
) -> NDArray[np.complex128]:
    drive = output_v * 10 ** (level_dbm / 20) / NOMINAL_V
    if (apparatus.multiplier, apparatus.multiplier_exponent) != (1, 1):
        drive = np.abs(drive) ** apparatus.multiplier_exponent * np.exp(1j * apparatus.multiplier * np.angle(drive))
    return drive * NOMINAL_V * apparatus.rabi_mhz_per_volt
