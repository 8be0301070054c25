import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rydlab_sequences import InputError
from rydlab_sim.core import TooLargeError, levels
from tests.sim.core.qutip_model import QutipModel, qutip
from tests.sim.core.scenes import chain, random_scene, reference_case, with_medium

# Frequency and dipole magnitude at a 4 MHz drive, in MHz, from the table of Mukherjee et al.
TRIMER_TABLE = [
    *[(-2.29, 1.42), (-0.09, 2.83), (2.29, 1.40)],
    *[(-0.03, 0.99), (2.17, 2.01), (4.55, 1.00)],
    *[(-2.23, 2.01), (-0.03, 2.00), (2.35, 1.99)],
    *[(-4.61, 1.00), (-2.41, 1.99), (-0.03, 1.01)],
]


def test_dimer_matches_the_papers_table():
    found = levels(chain(2))
    assert [manifold.labels for manifold in found.manifolds] == [("ss",), ("ps", "sp"), ("pp",)]
    np.testing.assert_allclose(found.manifolds[1].vectors, np.array([[1, 1], [-1, 1]]) / np.sqrt(2))
    assert [(t.manifold, t.lower, t.upper) for t in found.transitions] == [(0, 0, 0), (0, 0, 1), (1, 0, 0), (1, 1, 0)]
    assert [t.frequency_mhz for t in found.transitions] == pytest.approx([-1.68, 1.56, 1.56, -1.68], abs=0.005)
    bright = found.transitions[1::2]
    assert [t.frequency_mhz for t in bright] == pytest.approx([1.561, -1.676], abs=5e-4)
    assert [2 * t.dipole for t in found.transitions] == pytest.approx([0, 2.828, 0, 2.828], abs=5e-4)
    assert [t.width_mhz for t in bright] == pytest.approx([0.2152, 0.2150], abs=5e-5)
    # The table's ∓0.04 is cut short, and its second sign belongs to the opposite coherence.
    assert [t.shift_mhz for t in bright] == pytest.approx([-0.04, -0.04], abs=0.01)


def test_trimer_matches_the_papers_table():
    couplings = ((0, 1.619, -0.062), (1.619, 0, -1.619), (-0.062, -1.619, 0))
    found = levels(with_medium(reference_case("trimer_waiting")[0], couplings_mhz=couplings), max_p=2)
    table = [(t.frequency_mhz, abs(2 * t.dipole)) for t in found.transitions]
    np.testing.assert_allclose(table, TRIMER_TABLE, atol=0.0075)


@given(seed=st.integers(0, 10**6), atoms=st.integers(1, 4), environment=st.integers(0, 3))
def test_transitions_are_the_diagonal_of_qutips_liouvillian(seed, atoms, environment):
    scene = random_scene(np.random.default_rng(seed), atoms, environment)
    found, model = levels(scene), QutipModel(scene)
    states = []
    for manifold in found.manifolds:
        vectors = np.zeros((2**atoms, len(manifold.labels)))
        vectors[[int(label.replace("s", "0").replace("p", "1"), 2) for label in manifold.labels]] = manifold.vectors
        energies = manifold.energies_mhz + model.hamiltonian[0, 0] / (2 * np.pi)
        np.testing.assert_allclose(model.hamiltonian.full() @ vectors, 2 * np.pi * energies * vectors, atol=1e-10)
        states.append(vectors.T)
    liouvillian = qutip.liouvillian(model.hamiltonian, model.jumps).full() / (2 * np.pi)
    for t in found.transitions:
        lower, upper = states[t.manifold][t.lower], states[t.manifold + 1][t.upper]
        coherence = np.outer(upper, lower).ravel(order="F")
        rate = -t.width_mhz - 1j * (t.frequency_mhz + t.shift_mhz)
        assert coherence @ liouvillian @ coherence == pytest.approx(rate, abs=1e-10)
        assert upper @ model.raising.full() @ lower == pytest.approx(t.dipole, abs=1e-10)


def test_a_long_chain_needs_a_highest_manifold():
    assert sum(t.dipole**2 for t in levels(chain(100), max_p=1).transitions) == pytest.approx(100)
    with pytest.raises(TooLargeError, match="transitions"):
        levels(chain(100))
    with pytest.raises(InputError, match="max_p"):
        levels(chain(2), max_p=-1)
