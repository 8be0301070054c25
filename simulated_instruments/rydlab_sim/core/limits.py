"""What the solver refuses, before it allocates anything."""

import math
from decimal import Decimal

import numpy as np

from rydlab_drivers.sample import Scene
from rydlab_sequences import InputError, PulseTable, PulseTrains

from .oscillators import vibrational_levels
from .system import explicit_atoms

MEMORY_BYTES = 4 * 10**9
MAX_STEPS = 10**6
_USUAL_DELAYS, _USUAL_SETS = 64, 27
# The table of results, the rows picked from it, and the answer.
_RESULT_COPIES = 3


class TooLargeError(InputError):
    """A simulation beyond the solver's size."""


def state_size(scene: Scene) -> int:
    """The real numbers in one density matrix."""
    per_atom = 5 if scene.medium.decays else 4
    return per_atom ** len(scene.arrangement.aggregate_um) * 9 ** explicit_atoms(scene) * vibrational_levels(scene) ** 2


def check_size(scene: Scene, pulses: PulseTable | PulseTrains) -> None:
    """Raise `TooLargeError`, with the memory that it would take, if the scene or the scan is too large to solve."""
    check_scene(scene)
    check_results(pulses.points, _outcome_count(scene))


def check_results(points: int, numbers_each: int) -> None:
    needed = 8 * _RESULT_COPIES * points * numbers_each
    if needed > MEMORY_BYTES:
        raise TooLargeError(
            f"{numbers_each:,} results for each of {points:,} points would need {_gigabytes(needed)} of memory, and "
            f"the limit is {_gigabytes(MEMORY_BYTES)}: scan at most {points * MEMORY_BYTES // needed:,} at a time"
        )


def check_values(scene: Scene) -> None:
    medium, arrangement = scene.medium, scene.arrangement
    if not len(arrangement.aggregate_um):
        raise InputError("the aggregate has no atoms")
    if medium.model not in ("effective", "full"):
        raise InputError(f"the model {medium.model!r} is neither 'effective' nor 'full'")
    numbers = vars(scene.light) | vars(medium) | {"detuning_mhz": scene.detuning_mhz}
    for name, value in numbers.items():
        if name.startswith("lifetime"):
            if value is not None and not value > 0:
                raise InputError(f"{name} = {value} must be positive")
        elif isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{name} = {value} must be finite")
    for name in ("aggregate_filling", "environment_filling", "rydberg_share"):
        if not 0 <= numbers[name] <= 1:
            raise InputError(f"{name} = {numbers[name]} must lie between 0 and 1")
    for name in ("decay_mhz", "jitter_um", "dephasing_scale", "detuning_noise_mhz", "rabi_noise_share"):
        if numbers[name] < 0:
            raise InputError(f"{name} = {numbers[name]} must not be negative")
    for name, positions in vars(arrangement).items():
        if len(positions) and (np.shape(positions)[1:] != (3,) or not np.isfinite(positions).all()):
            raise InputError(f"{name} must hold three finite coordinates for each atom")


def check_scene(scene: Scene) -> None:
    check_values(scene)
    medium, atoms = scene.medium, len(scene.arrangement.aggregate_um)
    needed = 8 * state_size(scene) * _USUAL_DELAYS * (_USUAL_SETS + _outcome_count(scene))
    if needed > MEMORY_BYTES:
        what, advice = f"{atoms} aggregate atoms", "use at most 8"
        if medium.decays:
            what, advice = f"{what} that decay", "use at most 7, or 8 without lifetime_us"
        if explicit_atoms(scene):
            what = f"{what} with {explicit_atoms(scene)} environment atoms in the full model"
            advice = 'use fewer atoms or model = "effective"'
        if (levels := vibrational_levels(scene)) > 1:
            what = f"{what} with {levels:,} levels of their distance"
            most = math.isqrt(levels**2 * MEMORY_BYTES // needed)
            advice = f"{most} levels would fit, so use colder atoms, a weaker force or a shorter sequence"
        raise TooLargeError(
            f"{what} would need {_gigabytes(needed)} of memory for a scan of {_USUAL_DELAYS} × {_USUAL_DELAYS} delays, "
            f"and the limit is {_gigabytes(MEMORY_BYTES)}: {advice}"
        )


def check_steps(steps: float, rate_per_us: float) -> None:
    if not steps <= MAX_STEPS:
        raise TooLargeError(
            f"following frequencies of up to {rate_per_us / (2 * np.pi):.3g} MHz would take {steps:.3g} time steps, "
            f"and the limit is {MAX_STEPS:,}: look for atoms that almost touch, or a detuning, drive or time in the "
            "wrong unit"
        )


def _outcome_count(scene: Scene) -> int:
    atoms = len(scene.arrangement.aggregate_um)
    return math.comb(atoms + 2, 2) if scene.medium.loses_atoms else atoms + 1


def _gigabytes(nbytes: int) -> str:
    # A float would overflow at a few hundred atoms.
    gigabytes = Decimal(nbytes) / 10**9
    return f"{gigabytes:,.1f} GB" if gigabytes < 10**6 else f"{gigabytes:.1e} GB"
