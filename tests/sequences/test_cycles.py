import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rydlab_sequences import CYCLES, PATHWAYS, PathwayError, PhaseCycle
from rydlab_sequences.pathways import population_pathways

REPHASING = PATHWAYS["rephasing"]


def test_the_27_steps_are_numbered_in_base_three():
    np.testing.assert_allclose(CYCLES["27"].phases_rad[9 * 2 + 3 * 0 + 1], np.array([2, 0, 1, 0]) * 2 * np.pi / 3)


@pytest.mark.parametrize(("name", "clean_through"), [("27", 4), ("18", 4), ("cogwheel-20", 4), ("cogwheel-45", 6)])
def test_rephasing_is_isolated_through_its_order_and_no_further(name, clean_through):
    assert CYCLES[name].leaks(REPHASING, clean_through) == []
    assert CYCLES[name].leaks(REPHASING, clean_through + 2)


def test_a_pathway_that_cannot_be_separated_names_its_leak():
    with pytest.raises(PathwayError, match=r"nonrephasing.*conjugate of double_quantum") as refused:
        CYCLES["cogwheel-20"].weights(PATHWAYS["nonrephasing"])
    assert (-1, -1, 1, 1) in refused.value.leaks


@given(st.sampled_from(["27", "cogwheel-20", "cogwheel-45"]), st.integers(0, 2**32))
def test_weights_pick_one_coefficient_out_of_any_fourth_order_response(name, seed):
    cycle = CYCLES[name]
    pathways = [tuple(pathway) for order in range(5) for pathway in population_pathways(4, order).tolist()]
    coefficients = np.random.default_rng(seed).normal(size=(len(pathways), 2)) @ [1, 1j]
    counts = np.exp(1j * cycle.phases_rad @ np.transpose(pathways)) @ coefficients
    for pathway in map(PATHWAYS.get, cycle.separated()):
        assert counts @ cycle.weights(pathway) == pytest.approx(coefficients[pathways.index(pathway)])


def test_a_cycle_may_have_any_number_of_pulses():
    echo = PhaseCycle.cogwheel(3, (1, 0))
    assert echo.leaks((1, -1)) == []
    assert PhaseCycle.cogwheel(2, (1, 0)).leaks((1, -1)) == [(-1, 1)]


def test_a_six_pulse_cycle_separates_its_sixth_order_pathway_from_all_others():
    wanted, cycle = (-1, -1, 1, 1, 1, -1), PhaseCycle.nested((3, 3, 3, 3, 3, 1))
    rivals = [quanta for quanta in itertools.product(range(-3, 4), repeat=6) if not sum(quanta)]
    rivals = [quanta for quanta in rivals if sum(map(abs, quanta)) <= 6]
    assert sorted(rivals) == sorted(tuple(p) for order in range(7) for p in population_pathways(6, order).tolist())
    passed = cycle.weights(wanted) @ np.exp(1j * cycle.phases_rad @ np.transpose(rivals))
    assert passed == pytest.approx([float(quanta == wanted) for quanta in rivals], abs=1e-12)
    with pytest.raises(PathwayError, match="leaks in"):
        PhaseCycle.nested((3, 3, 3, 3, 1, 1)).weights(wanted)
    with pytest.raises(PathwayError, match="add up to zero"):
        cycle.weights((1, 1, 1, 1, 1, -1))
