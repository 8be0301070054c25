"""The simulated microwave source."""

from rydlab_drivers import LimitError
from rydlab_sim.flaws import Drift, Modulator, require_between
from rydlab_sim.world import Carrier, World

from .base import SimulatedInstrument


class SimulatedMicrowave(SimulatedInstrument):
    """A source with an I/Q modulator. Ideal by default.

    Args:
        name, world: Its name in the station, and the simulated atoms that it acts on. A station supplies both.
        multiplier: The factor of a frequency multiplier after it.
        frequency_error_mhz, frequency_drift_mhz_per_hour: How far it plays above the frequency that was set.
        iq_gain_imbalance, iq_phase_error_deg: Of the Q arm against the I arm.
        carrier_leakage_mhz: The Rabi frequency that leaks while a pulse's gate is open.
        power_drift: The share by which the power swings down and back.
        drift_period_s: The lab time of one such swing.
        flicker_seed: Turns the swing into 1/f noise.
    """

    def __init__(
        self,
        name: str,
        world: World | None = None,
        *,
        multiplier: int = 1,
        frequency_error_mhz: float = 0.0,
        iq_gain_imbalance: float = 0.0,
        iq_phase_error_deg: float = 0.0,
        carrier_leakage_mhz: float = 0.0,
        frequency_drift_mhz_per_hour: float = 0.0,
        power_drift: float = 0.0,
        drift_period_s: float = 3600.0,
        flicker_seed: int | None = None,
    ) -> None:
        require_between("multiplier", multiplier, 1, 100)
        require_between("frequency_error_mhz", frequency_error_mhz, -1e3, 1e3)
        require_between("frequency_drift_mhz_per_hour", frequency_drift_mhz_per_hour, -1e9, 1e9)
        require_between("iq_gain_imbalance", iq_gain_imbalance, -1, 1)
        require_between("iq_phase_error_deg", iq_phase_error_deg, -180, 180)
        require_between("carrier_leakage_mhz", carrier_leakage_mhz, 0, 100)
        require_between("power_drift", power_drift, 0, 0.5)
        require_between("drift_period_s", drift_period_s, 1e-3, 1e12)
        super().__init__(name, world)
        self.multiplier = multiplier
        self._error_ghz = frequency_error_mhz / 1000
        modulator = Modulator(iq_gain_imbalance, iq_phase_error_deg, carrier_leakage_mhz)
        self._flaws = modulator, Drift(power_drift, drift_period_s, flicker_seed), frequency_drift_mhz_per_hour
        self._carrier: Carrier | None = None
        self.frequency_ghz = self._setting("frequency_ghz", 0.0, "GHz")
        self.output = self.add_parameter("output", get_cmd=lambda: self.world.carrier is not None)

    def check(self, frequency_ghz: float) -> None:
        if not 0 < frequency_ghz <= 1e5:
            raise LimitError(f"no source plays {frequency_ghz} GHz", value=frequency_ghz)

    def switch_on(self, frequency_ghz: float) -> None:
        self.check(frequency_ghz)
        self.frequency_ghz(frequency_ghz)
        self.world.carrier = self._carrier = Carrier(frequency_ghz + self._error_ghz, self.multiplier, *self._flaws)
        self._remember("frequency_ghz")

    def read_back(self) -> list[str]:
        if self._carrier is None or self.world.carrier == self._carrier:
            return super().read_back()
        return ["the carrier has changed" if self.world.carrier else "the output is off"]

    def switch_off(self) -> None:
        self.world.carrier = self._carrier = None
        self._as_set = {}

    def is_off(self) -> bool:
        return not self.output()
