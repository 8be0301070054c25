"""What the solver refuses, before it allocates anything."""

import math
from collections.abc import Callable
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
# Up to three atoms, a density matrix is so small that sharing its work wins.
_FEWEST_PURE_ATOMS = 4
# What is held at a time: state vectors, and copies of the tables over all configurations.
_PURE_STATES, _TABLE_COPIES = 512, 4
_VIBRATION_MATRICES = 128
MOST_ATOMS_FOR_MATRICES = 12
"""Beyond, state vectors go through each pulse one by one, so their number is limited."""
_MOST_AMPLITUDES = 2**29


class TooLargeError(InputError):
    """A simulation beyond the solver's size."""


def state_size(scene: Scene) -> int:
    """The real numbers in one density matrix."""
    per_atom = 5 if scene.medium.decays else 4
    return per_atom ** len(scene.arrangement.aggregate_um) * 9 ** explicit_atoms(scene) * vibrational_levels(scene) ** 2


def stays_pure(scene: Scene) -> bool:
    """Whether the scene is solved with state vectors: nothing dephases, decays or flies."""
    is_large = len(scene.arrangement.aggregate_um) >= _FEWEST_PURE_ATOMS or vibrational_levels(scene) > 1
    return is_large and _is_closed(scene)


def is_watched(scene: Scene) -> bool:
    """Whether environment atoms shift and dephase the aggregate."""
    return bool(len(scene.arrangement.environment_um) and scene.light.probe_rabi_mhz and scene.light.coupling_rabi_mhz)


def _is_closed(scene: Scene) -> bool:
    return not (is_watched(scene) or scene.medium.decays or scene.medium.flies)


def check_size(scene: Scene, pulses: PulseTable | PulseTrains) -> None:
    """Raise `TooLargeError`, with the memory that it would take, if the scene or the scan is too large to solve."""
    check_scene(scene)
    check_points(scene, pulses.points)
    check_results(pulses.points, _outcome_count(scene, len(scene.arrangement.aggregate_um)))


def check_points(scene: Scene, points: int) -> None:
    atoms = len(scene.arrangement.aggregate_um)
    if atoms > MOST_ATOMS_FOR_MATRICES and points << atoms > _MOST_AMPLITUDES:
        most_atoms = max(MOST_ATOMS_FOR_MATRICES, (_MOST_AMPLITUDES // points).bit_length() - 1)
        raise TooLargeError(
            f"{points:,} points of {atoms} aggregate atoms would take hours: use at most {most_atoms} atoms, or "
            f"{_MOST_AMPLITUDES >> atoms:,} points"
        )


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
    explicit, needed = explicit_atoms(scene), _needed_bytes(scene, atoms, explicit_atoms(scene))
    if needed <= MEMORY_BYTES:
        return
    most = _most(lambda fewer: _needed_bytes(scene, fewer, explicit), atoms)
    what, advice = f"{atoms} aggregate atoms", f"use at most {most}"
    if (levels := vibrational_levels(scene)) > 1:
        what = f"{what} with {levels:,} levels of their distance"
        most = math.isqrt(levels**2 * MEMORY_BYTES // needed)
        advice = f"{most} levels would fit, so use colder atoms, a weaker force or a shorter sequence"
    elif explicit:
        what = f"{what} with {explicit} environment atoms in the full model"
        around = _most(lambda fewer: _needed_bytes(scene, atoms, fewer), explicit)
        most = _most(lambda fewer: _needed_bytes(scene, fewer, 1), atoms)
        largest = f"{around} environment atoms" if around else f"{most} aggregate atoms with 1 environment atom"
        advice = f'use at most {largest}, or model = "effective"'
    elif medium.decays:
        what, advice = f"{what} that decay", f"{advice}, or more without lifetime_us"
    elif not _is_closed(scene):
        advice += ", or up to 18 that rest and have no environment"
    raise TooLargeError(
        f"{what} would need {_gigabytes(needed)} of memory for a usual scan, "
        f"and the limit is {_gigabytes(MEMORY_BYTES)}: {advice}"
    )


def _needed_bytes(scene: Scene, atoms: int, explicit: int) -> int:
    """If the scene had so many aggregate atoms and explicit environment atoms."""
    outcomes = _outcome_count(scene, atoms)
    if _is_closed(scene) and (levels := vibrational_levels(scene)) > 1:
        return 8 * _VIBRATION_MATRICES * (4 * levels) ** 2
    if _is_closed(scene):
        configurations = (3 if scene.medium.loses_atoms else 2) ** atoms
        tables = 8 * _TABLE_COPIES * configurations * (atoms + outcomes)
        return int(2**atoms * (6 * atoms**2 + 16 * _PURE_STATES) + tables)
    size = (5 if scene.medium.decays else 4) ** atoms * 9**explicit * vibrational_levels(scene) ** 2
    return int(8 * size * _USUAL_DELAYS * (_USUAL_SETS + outcomes))


def _most(needed_bytes: Callable[[int], int], tried: int) -> int:
    """The largest count, up to `tried`, that fits."""
    return next((count for count in range(tried) if needed_bytes(count + 1) > MEMORY_BYTES), tried)


def check_steps(steps: float, rate_per_us: float) -> None:
    if not steps <= MAX_STEPS:
        raise TooLargeError(
            f"following frequencies of up to {rate_per_us / (2 * np.pi):.3g} MHz would take {steps:.3g} time steps, "
            f"and the limit is {MAX_STEPS:,}: look for atoms that almost touch, or a detuning, drive or time in the "
            "wrong unit"
        )


def _outcome_count(scene: Scene, atoms: int) -> int:
    return math.comb(atoms + 2, 2) if scene.medium.loses_atoms else atoms + 1


def _gigabytes(nbytes: int) -> str:
    # A float would overflow at a few hundred atoms.
    gigabytes = Decimal(nbytes) / 10**9
    return f"{gigabytes:,.1f} GB" if gigabytes < 10**6 else f"{gigabytes:.1e} GB"
