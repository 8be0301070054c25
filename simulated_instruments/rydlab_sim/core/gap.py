"""How far the effective model's brightest line lies from the full model's, without solving a sequence.

The line is an eigenvalue of the coherences between the all-s state and those with one p atom. One environment atom at
a time gets its three levels back, which makes nine coherences of each; the changes of that eigenvalue are added up.
"""

from typing import NamedTuple

import numpy as np

from rydlab_drivers.sample import Scene

from .arrays import Complex, Real
from .interactions import P, S, eliminate_environment, rydberg_shifts_mhz
from .limits import is_watched
from .members import Members

# Of a larger aggregate, the atoms nearest to its middle stand for all.
_MOST_ATOMS, _MOST_ENVIRONMENT_ATOMS = 6, 24
_G, _E, _R = range(3)


class LineGap(NamedTuple):
    frequency_mhz: float
    width_mhz: float
    """The effective model's line, and its half width at half maximum."""
    shift_mhz: float
    widening_mhz: float
    """What the full model adds to each."""


def line_gap(scene: Scene) -> LineGap | None:
    """For atoms at the centres of their traps. None if no environment atom is lit, so that the models are the same."""
    if not is_watched(scene):
        return None
    aggregate_um = np.asarray(scene.arrangement.aggregate_um)
    ranks = np.linalg.norm(aggregate_um - aggregate_um.mean(axis=0), axis=1).argsort(kind="stable").argsort()
    member = Members.still(scene := scene.only(ranks < _MOST_ATOMS))
    atoms = len(scene.arrangement.aggregate_um)
    states = np.where(np.eye(atoms + 1, atoms, -1), P, S)
    own_mhz = member.couplings_mhz()[0].copy()
    energies_mhz = member.energies_mhz(states)[0]
    np.fill_diagonal(own_mhz, energies_mhz[1:] - energies_mhz[0])

    # (environment atoms, states); a line's eigenvalue is its frequency less i times its half width.
    shifts_mhz = rydberg_shifts_mhz(scene.medium, member.aggregate_um[0], member.environment_um[0], states).T
    light_shifts, jumps = eliminate_environment(shifts_mhz[..., None], scene.light, scene.medium.decay_mhz)
    ground, excited = jumps[:, :1, 0], jumps[:, 1:, 0]
    dephasing = excited * ground.conj() - (np.abs(excited) ** 2 + np.abs(ground) ** 2) / 2
    eliminated = light_shifts[:, 1:] - light_shifts[:, :1] + 1j * dephasing
    effective = own_mhz + np.diag(eliminated.sum(axis=0))
    lines, vectors = np.linalg.eig(effective)
    line = lines[np.abs(vectors.sum(axis=0)).round(9).argmax()]

    change = 0j
    for atom in np.abs(eliminated).sum(axis=1).argsort()[::-1][:_MOST_ENVIRONMENT_ATOMS]:
        others = effective - np.diag(eliminated[atom])
        found = np.linalg.eigvals(np.kron(others, np.eye(9)) + _ladders(scene, shifts_mhz[atom]))
        change += found[np.abs(found - line).argmin()] - line
    return LineGap(float(line.real), float(-line.imag), float(change.real), float(-change.imag))


def _ladders(scene: Scene, shifts_mhz: Real) -> Complex:
    """One environment atom's part: its ket sees the state with one p atom, and its bra the all-s state."""
    light, decay_mhz, one = scene.light, scene.medium.decay_mhz, np.eye(3)
    ladder = np.zeros((len(shifts_mhz), 3, 3), dtype=complex)
    ladder[:, _G, _E] = ladder[:, _E, _G] = light.probe_rabi_mhz / 2
    ladder[:, _R, _E] = ladder[:, _E, _R] = light.coupling_rabi_mhz / 2
    ladder[:, _E, _E] = -light.probe_detuning_mhz - 0.5j * decay_mhz
    ladder[:, _R, _R] = shifts_mhz - light.probe_detuning_mhz - light.coupling_detuning_mhz
    falling = np.outer(one[_G], one[_E])
    shared = 1j * decay_mhz * np.kron(falling, falling) - np.kron(one, ladder[0].conj())
    sites = np.eye(len(ladder) - 1)
    return np.sum(
        [np.kron(np.diag(at), np.kron(ket, one) + shared) for at, ket in zip(sites, ladder[1:], strict=True)], 0
    )
