import numpy as np
import pytest
from scipy.linalg import expm

import rydlab
from rydlab.fitting import peak_table
from rydlab_sequences import PATHWAYS
from rydlab_sim.core import levels, weak_drive_signal
from tests.experiments import small
from tests.sim.core.qutip_model import QutipModel, qutip

SCALE = "environment.dephasing_scale"


def test_only_the_real_part_of_qutips_dissipator_is_scaled():
    delays = {"scan.tau_us": [0.2], "scan.waiting_us": [0.1], "scan.t_prime_us": [0.15], "pulses.shape": "square"}
    experiment = small(lasers__probe_detuning_mhz=2).with_changes(delays | {SCALE: 3, "pulses.rabi_mhz": 3})
    model = QutipModel(experiment.scene())
    dissipator = sum(qutip.lindblad_dissipator(jump).full() for jump in model.jumps)
    assert np.abs(dissipator.imag).max() > 0.1

    def evolve(field_mhz, time_us):
        drive = np.pi * field_mhz * model.raising
        unitary = qutip.liouvillian(model.hamiltonian + drive + drive.dag()).full()
        return expm((unitary + 3 * dissipator.real + 1j * dissipator.imag) * time_us)

    rho = model.start.full().ravel("F")
    for phase, gap_us in zip(experiment.scan.cycle().phases_rad[5], (0, 0.15, 0.05, 0.1), strict=True):
        rho = evolve(3 * np.exp(1j * phase), 0.05) @ evolve(0, gap_us) @ rho
    expected = (model.p_count.full().ravel() @ rho).real
    assert rydlab.simulate(experiment).mean_p[0, 5].item() == pytest.approx(expected, abs=1e-8)


@pytest.mark.filterwarnings("ignore:Units")
def test_levels_and_pathway_sums_follow_the_scale():
    plain = small(pulses__rabi_mhz=20, pulses__duration_ns=0.2, pulses__shape="square", scan__waiting_us=[0.1])
    scaled = plain.with_changes({SCALE: 3})
    for before, after in zip(levels(plain.scene()).transitions, levels(scaled.scene()).transitions, strict=True):
        assert (after.frequency_mhz, after.shift_mhz) == (before.frequency_mhz, before.shift_mhz)
        assert after.width_mhz == pytest.approx(3 * before.width_mhz)
    trains, signal = scaled.trains(), rydlab.simulate(scaled).signal().values.ravel()
    summed = weak_drive_signal(scaled.scene(), trains.shape, 20, PATHWAYS["rephasing"], trains.delays_us)
    np.testing.assert_allclose(summed, signal, atol=0.01 * np.abs(signal).max())


def test_the_full_model_has_no_scale():
    with pytest.raises(rydlab.InputError, match=r"dephasing_scale = 10 needs model"):
        small(environment__model="full", environment__dephasing_scale=10)


def test_ten_times_the_dephasing_widens_only_the_anti_diagonal():
    delays = {"start": 0.1, "step": 0.16, "count": 20}
    changes = {"disorder.realisations": 100, "scan.tau_us": delays, "scan.t_prime_us": delays}
    experiment = rydlab.load_experiment("dimer-disorder", changes | {"scan.phase_cycle": "cogwheel-20"})
    bright = [levels(experiment.scene(realisation), 1).transitions[1] for realisation in range(100)]
    spread_mhz = np.sqrt(8 * np.log(2)) * np.std([line.frequency_mhz + line.shift_mhz for line in bright])
    width_mhz = 2 * np.mean([line.width_mhz for line in bright])
    plain, tenfold = (
        peak_table(rydlab.simulate(experiment.with_changes({SCALE: scale}), workers=1)).peaks[0] for scale in (1, 10)
    )
    assert plain.assignment.during_t_prime == ("0:1", "1:2")
    assert plain.inhomogeneous_fwhm_mhz.value == pytest.approx(spread_mhz, rel=0.1)
    assert tenfold.inhomogeneous_fwhm_mhz.value == pytest.approx(plain.inhomogeneous_fwhm_mhz.value, rel=0.03)
    assert plain.homogeneous_fwhm_mhz.value == pytest.approx(width_mhz, rel=0.2)
    assert tenfold.homogeneous_fwhm_mhz.value == pytest.approx(10 * width_mhz, rel=0.2)
