"""A lab whose AWG has one real channel ahead of a mixer, and whose driver may be wrong about the sideband."""

from dataclasses import replace

import numpy as np
import pytest

from rydlab.calibration import CalibrationFailed
from rydlab_sequences.waveforms import m4i, sample_pulses
from rydlab_sim import SimulatedAwg
from tests.app.calibration.stations import quietly
from tests.app.station.parts import tables_with
from tests.sequences.mixer import mixed_down


class MixedAwg(SimulatedAwg):
    """Its filter passes the upper sideband. The atoms get each pulse with the mean field that comes out of it."""

    believed = "upper"

    def load(self, playback):
        pulses = playback.pulses
        waveforms = sample_pulses(pulses, m4i(), 40, intermediate_mhz=300, sideband=self.believed)
        fields = np.zeros(pulses.phases_rad.shape, dtype=complex)
        for point, (row, phase_set) in enumerate(np.ndindex(pulses.rows, pulses.sets)):
            times_us, field = mixed_down(waveforms.joined(point).samples, 1250, 300, "upper", 1, waveforms.start_us)
            for slot, pulse in enumerate(pulses.pulses(row, phase_set)):
                during = abs(times_us - pulse.start_us - pulse.duration_us / 2) < pulse.duration_us / 2
                fields[row, phase_set, slot] = 40 * field[during].mean()
        super().load(replace(playback, pulses=replace(pulses, rabi_mhz=abs(fields), phases_rad=np.angle(fields))))


def test_calibration_notices_a_wrong_sideband(tmp_path):
    awg = MixedAwg("mixed_awg")
    source = {"type": "rydlab_sim.SimulatedMicrowave", "init": {"frequency_error_mhz": 0.4}}
    station = tables_with({"calibration": tmp_path / "lab.calibration.json"}, awg=awg, microwave=source)
    try:
        assert quietly(station, "rabi", only="ramsey").carrier_offset_mhz == pytest.approx(-0.4, abs=0.005)
        awg.believed = "lower"
        with pytest.raises(CalibrationFailed, match=r"would be mirrored.*the other sideband"):
            quietly(station, "rabi", only="ramsey")
    finally:
        awg.close()
