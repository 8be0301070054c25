"""From positions and lasers to energies and rates, in MHz. Positions may have leading axes, for an ensemble."""

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers import EitLight
from rydlab_drivers.sample import Medium
from rydlab_sequences import InputError

from .arrays import Complex, Real

S, P, GONE = 0, 1, 2
"""The states of an aggregate atom."""
CONTACT_UM = 1e-3


def dipole_couplings_mhz(medium: Medium, aggregate_um: Real) -> Real:
    """(..., atoms, atoms)"""
    atoms = aggregate_um.shape[-2]
    if not atoms:
        return np.zeros((*aggregate_um.shape[:-1], 0))
    if medium.couplings_mhz is not None:
        rows = medium.couplings_mhz
        if len(rows) != atoms or any(len(row) != atoms for row in rows):
            raise InputError(f"couplings_mhz must be {atoms} × {atoms}: one row and column for each aggregate atom")
        given = np.array(rows, dtype=float)
        if not np.isfinite(given).all() or np.abs(given - given.T).max() > 1e-9:
            raise InputError("couplings_mhz must be finite and symmetric")
        return np.broadcast_to((given + given.T) / 2, (*aggregate_um.shape[:-1], atoms))
    axis = np.asarray(medium.axis, dtype=float)
    if axis.shape != (3,) or not 0 < axis @ axis < np.inf:
        raise InputError(f"the axis {medium.axis} must be three finite numbers, not all zero")
    apart = aggregate_um[..., :, None, :] - aggregate_um[..., None, :, :]
    squared = (apart**2).sum(axis=-1) + np.diag(np.full(atoms, np.inf))
    if squared.min() < CONTACT_UM**2:
        first, second = np.argwhere(squared < CONTACT_UM**2)[0, -2:] + 1
        raise InputError(f"aggregate atoms {first} and {second} are in the same place")
    return medium.c3_mhz_um3 * (1 - 3 * (apart @ axis) ** 2 / (axis @ axis) / squared) / squared**1.5


def van_der_waals_mhz(medium: Medium, aggregate_um: Real, states: NDArray[np.intp]) -> Real:
    """(..., states): the sum of C6/r⁶ over the aggregate's pairs, in each (states, atoms) configuration."""
    shifts_mhz = np.zeros((*aggregate_um.shape[:-2], len(states)))
    squared = ((aggregate_um[..., :, None, :] - aggregate_um[..., None, :, :]) ** 2).sum(axis=-1)
    nearness = (1 - np.eye(aggregate_um.shape[-2])) / np.maximum(squared, CONTACT_UM**2) ** 3
    # A pair of like atoms is met twice.
    for c6, one, other in (
        (medium.c6_ss_mhz_um6 / 2, S, S),
        (medium.c6_sp_mhz_um6, S, P),
        (medium.c6_pp_mhz_um6 / 2, P, P),
    ):
        if c6:
            shifts_mhz += c6 * ((states == one).astype(float) @ nearness * (states == other)).sum(axis=-1)
    return shifts_mhz


def rydberg_shifts_mhz(medium: Medium, aggregate_um: Real, environment_um: Real, states: NDArray[np.intp]) -> Real:
    """(..., states, environment atoms): how far each (states, atoms) configuration shifts each r level."""
    apart = aggregate_um[..., :, None, :] - environment_um[..., None, :, :]
    squared = np.maximum((apart**2).sum(axis=-1), CONTACT_UM**2)
    by_s = medium.c6_rs_mhz_um6 / squared**3
    by_p = medium.c4_rp_mhz_um4 / squared**2 + medium.c6_rp_mhz_um6 / squared**3
    return (states == S).astype(float) @ by_s + (states == P).astype(float) @ by_p


def eliminate_environment(shifts_mhz: Real, light: EitLight, decay_mhz: float) -> tuple[Real, Complex]:
    """The diagonals of H_eff, (..., states), and of the jump operators, (..., states, environment atoms)."""
    if not (light.coupling_rabi_mhz and light.probe_rabi_mhz):
        # No atom reaches r, so whatever light is scattered says nothing about the aggregate.
        return np.zeros(shifts_mhz.shape[:-1]), np.zeros(shifts_mhz.shape, dtype=complex)
    two_photon = shifts_mhz - light.probe_detuning_mhz - light.coupling_detuning_mhz
    denominator = light.coupling_rabi_mhz**2 + 4 * two_photon * (light.probe_detuning_mhz + 0.5j * decay_mhz)
    if not denominator.all():
        raise InputError("the probe drives an undamped resonance of an environment atom: decay_mhz must be positive")
    response = two_photon / denominator
    probe = light.probe_rabi_mhz
    return probe**2 * response.real.sum(axis=-1), -2 * probe * np.sqrt(decay_mhz) * response


def dephasing_mhz(jumps: Complex, damping_scale: float) -> Complex:
    """(..., states, states): the factor by which diagonal jump operators multiply each element of ρ in dρ/dt."""
    half = (np.abs(jumps) ** 2).sum(axis=-1) / 2
    rates = jumps @ jumps.conj().swapaxes(-1, -2) - half[..., :, None] - half[..., None, :]
    rates.real *= damping_scale
    return rates
