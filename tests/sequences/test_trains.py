import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from rydlab_sequences import DelayGrid, InputError, PulseShape, PulseTrains


def test_the_papers_pulse_peaks_well_below_one_and_ends_with_its_duration():
    shape = PulseShape("tanh", 50, 10)
    assert shape.envelope(0) == pytest.approx(0.27, abs=0.002)
    assert shape.envelope([-0.0251, 0.0251]).tolist() == [0, 0]


@given(st.floats(10, 500), st.floats(0.5, 30))
def test_the_area_is_the_envelopes_integral(duration_ns, rise_ns):
    shape = PulseShape("tanh", duration_ns, rise_ns)
    assert shape.area_us == pytest.approx(2 * quad(shape.envelope, 0, shape.duration_us / 2, limit=200)[0], rel=1e-6)


def test_delays_run_from_centre_to_centre_for_any_number_of_pulses():
    grid = DelayGrid((np.array([0.1, 0.2]), np.array([0.0]), np.array([0.3]), np.array([0.5, 0.7])))
    trains = PulseTrains(PulseShape("square", 40), grid.delays_us([2]), np.zeros((3, 5)), 1.0)
    np.testing.assert_allclose(trains.centres_us, [[0.02, 0.22, 0.22, 0.52, 1.02]])
    np.testing.assert_allclose(trains.durations_us, [1.04])


@pytest.mark.parametrize("delays", [[[-0.1]], [[np.nan]], [[0.1, 0.1]]])
def test_unplayable_delays_are_refused(delays):
    with pytest.raises(InputError):
        PulseTrains(PulseShape("square", 40), delays, np.zeros((1, 2)), 1.0)
