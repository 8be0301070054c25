"""An ideal apparatus and a sample clock that suit an experiment."""

import math

import numpy as np

from rydlab_drivers import EitLight
from rydlab_sequences import PulseTrains

from .apparatus import NOMINAL_V, Apparatus
from .smw200a import HIGHEST_HZ
from .station import AOM_MAX_VPP

_HEADROOM = 2
_SAMPLE_RATES_GSPS = (1.0, 2.0, 2.5)
# Less than the span of a double-pass AOM, so a laser locked at the nearest multiple reaches any detuning.
_LOCK_SPACING_MHZ = 100


def fitting_apparatus(trains: PulseTrains, light: EitLight, frequency_ghz: float) -> Apparatus:
    """The default one, with more power, other lock points or a multiplier where the experiment needs them."""
    usual = Apparatus()
    all_at_once_mhz = float(np.abs(trains.rabi_mhz).sum(axis=1).max())

    def per_vpp(rabi_mhz: float, usually: float) -> float:
        fits = 0.01 * usually <= rabi_mhz <= usually * AOM_MAX_VPP / _HEADROOM
        return usually if fits or not rabi_mhz else rabi_mhz

    def lock_point(detuning_mhz: float) -> float:
        return float(_LOCK_SPACING_MHZ * round(detuning_mhz / _LOCK_SPACING_MHZ))

    return Apparatus(
        rabi_mhz_per_volt=max(usual.rabi_mhz_per_volt, _HEADROOM * all_at_once_mhz / NOMINAL_V),
        multiplier=max(1, math.ceil(frequency_ghz * 1e9 / HIGHEST_HZ)),
        probe_rabi_mhz_per_vpp=per_vpp(light.probe_rabi_mhz, usual.probe_rabi_mhz_per_vpp),
        coupling_rabi_mhz_per_vpp=per_vpp(light.coupling_rabi_mhz, usual.coupling_rabi_mhz_per_vpp),
        probe_detuning_mhz=lock_point(light.probe_detuning_mhz),
        coupling_detuning_mhz=lock_point(light.coupling_detuning_mhz),
    )


def fitting_sample_rate_gsps(trains: PulseTrains) -> float:
    """The slowest clock that plays the delays, and if possible ends the pulses on a sample. Failing that, 1 GS/s."""
    delays_ns = np.unique(trains.delays_us) * 1000
    for times_ns in (np.append(delays_ns, trains.shape.duration_ns), delays_ns):
        for rate in _SAMPLE_RATES_GSPS:
            if np.allclose(times_ns * rate, np.rint(times_ns * rate), rtol=0, atol=1e-6):
                return rate
    return _SAMPLE_RATES_GSPS[0]
