import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import wofz

import rydlab
from rydlab.analysis.result import Exact
from rydlab_sequences import PATHWAYS, PathwayError
from tests.experiments import small


def with_signal(experiment, pathway, signal_of):
    """A result whose counts hold this one pathway."""
    trains = experiment.trains()
    means = 2 * np.outer(signal_of(*trains.delays_us.T), np.exp(1j * trains.phases_rad @ PATHWAYS[pathway])).real
    return Exact(experiment, means, np.zeros_like(means))


@pytest.fixture(scope="module")
def dimer():
    return rydlab.simulate(rydlab.load_experiment("dimer", {"pulses.rabi_mhz": 4}))


def test_the_dimers_peaks(dimer):
    diagonal, cross = dimer.peaks()
    assert (diagonal.f_tau_mhz, diagonal.f_t_prime_mhz) == pytest.approx((1.52, 1.50), abs=0.01)
    assert (cross.f_tau_mhz, cross.f_t_prime_mhz) == pytest.approx((1.52, -1.67), abs=0.01)
    assert cross.height / diagonal.height == pytest.approx(0.52, abs=0.005)


@pytest.mark.parametrize("pathway", ["nonrephasing", "double_quantum", "absorptive"])
def test_every_pathway_puts_the_transition_at_the_same_f_tau(dimer, pathway):
    assert dimer.peaks(pathway)[0].f_tau_mhz == pytest.approx(1.52, abs=0.05)


def test_the_absorptive_spectrum_has_no_dispersive_tails(dimer):
    def tail(spectrum):
        cut = abs(spectrum[0].sel(f_t_prime_mhz=1.5, method="nearest"))
        return float(cut.sel(f_tau_mhz=3.5, method="nearest") / cut.max())

    assert np.isrealobj(dimer.spectrum("absorptive"))
    assert tail(dimer.spectrum("absorptive")) < tail(dimer.spectrum()) / 4


def test_a_damped_line_transforms_to_the_closed_form():
    delays = {"start": 0, "step": 0.01, "count": 500}
    experiment = small(scan__tau_us=delays, scan__t_prime_us=delays)
    result = with_signal(experiment, "rephasing", lambda tau, _, t: np.exp(2j * np.pi * (tau + 2 * t) - tau - t))
    spectrum = result.spectrum(zero_fill=1)[0].sel(f_tau_mhz=slice(-3, 3), f_t_prime_mhz=slice(-3, 3))
    sigma = 0.3 * 4.99

    def line(detuning_mhz):
        return sigma * np.sqrt(np.pi) / 2 * wofz(sigma / 2 * (2 * np.pi * detuning_mhz.values + 1j))

    expected = np.outer(line(1 - spectrum.f_tau_mhz), line(2 + spectrum.f_t_prime_mhz))
    np.testing.assert_allclose(spectrum, expected, atol=2e-4)


@given(st.lists(st.integers(0, 60), min_size=2, max_size=8, unique=True), st.floats(0, 1), st.integers(1, 3))
def test_the_spectrum_does_not_depend_on_the_order_of_the_delays(steps, start_us, zero_fill):
    def spectrum(steps):
        experiment = small(scan__tau_us=[start_us + 0.05 * step for step in steps])
        result = with_signal(experiment, "rephasing", lambda tau, _, t: np.exp(5j * tau - t))
        return result.spectrum(zero_fill=zero_fill)

    for grid in (steps, list(range(len(steps)))):
        np.testing.assert_allclose(spectrum(sorted(grid)), spectrum(sorted(grid)[::-1]), atol=1e-10)


def test_a_beat_in_the_waiting_time_shows_in_the_3d_spectrum():
    experiment = small(16, scan__waiting_us={"step": 0.05, "count": 20})
    result = with_signal(experiment, "rephasing", lambda tau, wait, t: np.exp(2j * np.pi * (tau - 3 * wait - 2 * t)))
    cube = abs(result.spectrum_3d())
    top = cube[cube.argmax(...)]
    assert [float(top[axis]) for axis in cube.dims] == pytest.approx([3, 1, 2], abs=0.13)


def test_the_uncycled_spectrum_is_ruled_by_what_cycling_removes(dimer):
    uncycled = abs(dimer.uncycled_spectrum(0)[0])
    top = uncycled[uncycled.argmax(...)]
    assert float(top) > 20 * float(abs(dimer.spectrum()).max())
    assert min(abs(top.f_tau_mhz), abs(top.f_t_prime_mhz)) < 0.1


def test_changing_a_returned_array_changes_no_spectrum():
    exact = rydlab.simulate(small())
    before = exact.spectrum()
    exact.signal().values[:] = 0
    np.testing.assert_array_equal(exact.spectrum(), before)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda result: result.signal("rephazing"), "did you mean 'rephasing'"),
        (lambda result: result.spectrum(window="hamm"), "window"),
        (lambda result: result.spectrum(zero_fill=0), "zero_fill"),
        (lambda result: result.peaks(waiting_us=7), "not scanned"),
        (lambda result: result.uncycled_spectrum(27), "0 to 26"),
        (lambda result: result.spectrum_3d(), "series of waiting times"),
    ],
)
def test_wrong_choices_are_named(dimer, ask, words):
    with pytest.raises(rydlab.InputError, match=words):
        ask(dimer)


def test_a_cycle_refuses_a_pathway_that_it_does_not_separate():
    with pytest.raises(PathwayError, match="double_quantum"):
        rydlab.simulate(small(scan__phase_cycle="cogwheel-20")).spectrum("absorptive")


def test_a_name_stays_text_in_the_figure(tmp_path):
    figure = rydlab.simulate(small(name=r"cost $\oops{ and $5")).plot(tmp_path / "figure.png")
    assert figure.get_suptitle().startswith(r"cost $\oops{ and $5")
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
