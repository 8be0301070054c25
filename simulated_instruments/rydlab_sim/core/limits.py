"""What the solver refuses, before it allocates anything."""

import math
from decimal import Decimal

import numpy as np

from rydlab_drivers.sample import Scene
from rydlab_sequences import InputError, PulseTable, PulseTrains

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
    per_atom = 4 if scene.medium.lifetime_us is None else 5
    return per_atom ** len(scene.arrangement.aggregate_um) * 9 ** explicit_atoms(scene)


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
    if medium.lifetime_us is not None and not medium.lifetime_us > 0:
        raise InputError(f"lifetime_us = {medium.lifetime_us} must be positive")
    numbers = vars(scene.light) | vars(medium) | {"detuning_mhz": scene.detuning_mhz}
    for name, value in numbers.items():
        if isinstance(value, float) and not math.isfinite(value) and name != "lifetime_us":
            raise InputError(f"{name} = {value} must be finite")
    for name in ("decay_mhz", "jitter_um", "dephasing_scale"):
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
        if medium.lifetime_us is not None:
            what, advice = f"{what} that decay", "use at most 7, or 8 without lifetime_us"
        if explicit_atoms(scene):
            what = f"{what} with {explicit_atoms(scene)} environment atoms in the full model"
            advice = 'use fewer atoms or model = "effective"'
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
    return atoms + 1 if scene.medium.lifetime_us is None else math.comb(atoms + 2, 2)


def _gigabytes(nbytes: int) -> str:
    # A float would overflow at a few hundred atoms.
    gigabytes = Decimal(nbytes) / 10**9
    return f"{gigabytes:,.1f} GB" if gigabytes < 10**6 else f"{gigabytes:.1e} GB"
