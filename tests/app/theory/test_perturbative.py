import numpy as np
import pytest
import xarray as xr

import rydlab
from rydlab import theory
from tests.experiments import small

GRID = {"scan.tau_us": [0, 0.13, 0.7], "scan.waiting_us": [0, 0.3], "scan.t_prime_us": [0, 0.17, 0.5, 0.9]}
WEAK_AND_SHORT = {"pulses.shape": "square", "pulses.duration_ns": 0.01, "pulses.rabi_mhz": 150}


@pytest.mark.parametrize(
    ("preset", "changes"),
    [
        ("dimer", {"pulses.detuning_mhz": 0.7}),
        ("trimer-linear", {}),
        ("trimer-l", {"pulses.relative_areas": [1, 0.5, 0.8, 1.5]}),
        ("dimer-disorder", {"disorder.realisations": 4}),
        ("trimer-disorder", {"disorder.realisations": 2}),
    ],
)
@pytest.mark.filterwarnings("ignore:Units", "ignore:Aliasing")
def test_it_is_the_exact_result_for_weak_short_pulses(preset, changes):
    experiment = rydlab.load_experiment(preset, GRID | WEAK_AND_SHORT | changes)
    exact, predicted = rydlab.simulate(experiment), theory.perturbative(experiment)
    pairs = [(exact.signal(name), predicted.signal(name)) for name in ("rephasing", "nonrephasing", "double_quantum")]
    for expected, found in [*pairs, (exact.spectrum("absorptive"), predicted.spectrum("absorptive"))]:
        xr.testing.assert_allclose(found, expected, rtol=0, atol=2e-3 * float(abs(expected).max()))


def test_the_dimers_cross_peak_shrinks_with_the_drive():
    def ratio(result):
        diagonal, cross = result.peaks()
        assert (diagonal.f_tau_mhz, diagonal.f_t_prime_mhz) == pytest.approx((1.52, 1.50), abs=0.015)
        assert (cross.f_tau_mhz, cross.f_t_prime_mhz) == pytest.approx((1.52, -1.67), abs=0.015)
        return cross.height / diagonal.height

    weak = ratio(rydlab.simulate(small(64, pulses__rabi_mhz=4)))
    assert weak == pytest.approx(0.52, abs=0.005)
    assert ratio(theory.perturbative("dimer")) == pytest.approx(weak, rel=0.02)
    assert ratio(rydlab.simulate("dimer")) == pytest.approx(0.49, abs=0.005)


def test_it_prints_and_plots_under_its_own_name(tmp_path):
    result = theory.perturbative(small(16))
    assert str(result).startswith("dimer (perturbative): 16 tau")
    assert "(perturbative)" in result.plot(tmp_path / "spectrum.svg", part="real").get_suptitle()


def test_editing_a_signal_does_not_change_the_result():
    result = theory.perturbative(small())
    result.signal()[:] = 0
    assert np.abs(result.signal().values).min() > 0


def test_what_it_cannot_give_is_refused():
    with pytest.raises(rydlab.InputError, match="use simulate"):
        theory.perturbative(small()).uncycled_spectrum()
    with pytest.raises(rydlab.InputError, match="at most 16"):
        theory.perturbative(small(aggregate__positions_um=[[10 * n, 0] for n in range(17)]))
