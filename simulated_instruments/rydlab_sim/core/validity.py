"""When a simulation's model should not be trusted."""

import numpy as np

from rydlab_drivers.sample import Scene

from .interactions import P, S, dipole_couplings_mhz, rydberg_shifts_mhz

# Elimination takes the environment atoms to be in g. Its rates are off by about twice the share that is not.
_MOST_EXCITED = 0.15
_SLOWEST_DECAY_PER_COUPLING = 2.0


def validity_concerns(scene: Scene, longest_train_us: float) -> list[str]:
    """One plain sentence for each reason to doubt a simulation of this scene."""
    concerns = _elimination_concerns(scene) if scene.medium.model == "effective" else []
    atoms, rate_per_us = len(scene.arrangement.aggregate_um), max(scene.medium.decay_rates_per_us)
    if longest_train_us * atoms * rate_per_us > 1:
        lifetime_us = 1 / rate_per_us
        concerns.append(
            f"The longest pulse train takes {longest_train_us:.3g} µs, more than the aggregate's lifetime of "
            f"{lifetime_us / atoms:.3g} µs ({lifetime_us:g} µs / {atoms}): most of those shots lose an atom."
        )
    return concerns


def _elimination_concerns(scene: Scene) -> list[str]:
    medium, light = scene.medium, scene.light
    aggregate_um, environment_um = scene.arrangement.aggregate_um, scene.arrangement.environment_um
    if not (len(environment_um) and light.probe_rabi_mhz and light.coupling_rabi_mhz):
        return []
    concerns = []
    advice = 'compare with model = "full".'
    atoms = len(aggregate_um)
    coupling_mhz = np.abs(np.triu(dipole_couplings_mhz(medium, aggregate_um), 1)).max()
    if medium.decay_mhz <= _SLOWEST_DECAY_PER_COUPLING * coupling_mhz:
        concerns.append(
            f"The effective model needs an environment that relaxes much faster than the aggregate evolves, but it "
            f"decays at {medium.decay_mhz:g} MHz and the strongest coupling is {coupling_mhz:.3g} MHz: {advice}"
        )

    states = np.vstack([np.full(atoms, S), np.where(np.eye(atoms), P, S), np.full(atoms, P)])
    shifts_mhz = rydberg_shifts_mhz(medium, aggregate_um, environment_um, states)
    two_photon = shifts_mhz - light.probe_detuning_mhz - light.coupling_detuning_mhz
    denominator = light.coupling_rabi_mhz**2 + 4 * two_photon * (light.probe_detuning_mhz + 0.5j * medium.decay_mhz)
    in_e_and_r = light.probe_rabi_mhz**2 * (4 * two_photon**2 + light.coupling_rabi_mhz**2)
    excited = (in_e_and_r / (in_e_and_r + np.abs(denominator) ** 2)).max(axis=0)
    if excited.max() > _MOST_EXCITED:
        concerns.append(
            f"The effective model needs a weak probe, but this one takes environment atom {excited.argmax() + 1} "
            f"out of its ground state {excited.max():.0%} of the time: {advice}"
        )
    return concerns
