"""An experiment's eigenstates and transitions, as data and as text."""

import math
import numbers
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rydlab.analysis.drawing import figures
from rydlab.experiment import ExperimentSource, load_experiment
from rydlab.inputs.errors import InputError
from rydlab_sim import core

from .scope import check_scope, drive_mhz

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Up to two p atoms in an aggregate of 34, or every state of 8.
_MOST_TRANSITIONS = 20_000
_MOST_PRINTED_STATES, _MOST_PRINTED_TRANSITIONS, _MOST_PRINTED_AMPLITUDES = 40, 60, 4
_FAINTEST_PRINTED_AMPLITUDE = 5e-4


@dataclass(frozen=True)
class State:
    name: str
    """As in "1:2", the second lowest state with one p atom."""
    p_atoms: int
    energy_mhz: float
    """Above the all-s state, less one microwave photon for each p atom."""
    amplitudes: dict[str, float]
    """By product state: "sp" has the first atom in s and the second in p."""


@dataclass(frozen=True)
class Transition:
    lower: str
    upper: str
    frequency_mhz: float
    """The difference of the two energies."""
    dipole_mhz: float
    """The magnitude of the drive's matrix element between the two states, at an envelope of 1."""
    width_mhz: float
    """The dephasing rate: the line's half width at half maximum."""
    shift_mhz: float
    """Dephasing moves the line to `frequency_mhz + shift_mhz`."""


@dataclass(frozen=True, repr=False)
class LevelTable:
    """The `states` of the experiment `name`, which has `atoms` atoms. Dipoles are for a drive of `rabi_mhz`."""

    name: str
    atoms: int
    rabi_mhz: float
    states: tuple[State, ...]
    transitions: tuple[Transition, ...]
    """Between all states of neighbouring manifolds, dark pairs too."""

    def to_dict(self) -> dict[str, Any]:
        """Plain data that JSON can hold."""
        return vars(self) | {key: [vars(row).copy() for row in vars(self)[key]] for key in ("states", "transitions")}

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the level diagram, into a PNG, PDF or SVG file if `path` is given. Raises InputError for another."""
        return figures().levels_figure(self, path)

    @property
    def heading(self) -> str:
        """Such as "dimer: 2 atoms, without disorder"."""
        highest = self.states[-1].p_atoms
        heading = f"{self.name}: {self.atoms} atom{'s' * (self.atoms > 1)}, without disorder"
        if highest < self.atoms:
            heading += f", up to {highest} in p"
        return heading

    def __repr__(self) -> str:
        return "\n".join([self.heading, "", *self._state_lines(), "", *self._transition_lines()])

    def _state_lines(self) -> list[str]:
        lines = ["Eigenstates (p atoms:rank)", f"{'state':>7}  {'energy (MHz)':>12}  amplitudes"]
        for state in self.states[:_MOST_PRINTED_STATES]:
            lines.append(f"{state.name:>7}  {state.energy_mhz:z12.3f}  {_superposition(state.amplitudes)}")
        if (more := len(self.states) - _MOST_PRINTED_STATES) > 0:
            lines.append(f"  and {more:,} more")
        return lines

    def _transition_lines(self) -> list[str]:
        strongest = set(sorted(self.transitions, key=lambda row: -row.dipole_mhz)[:_MOST_PRINTED_TRANSITIONS])
        lines = [
            f"Transitions (MHz), with dipoles for a drive of {self.rabi_mhz:g} MHz",
            f"{'from':>7} {'to':>7}  {'frequency':>9}  {'dipole':>8}  {'width':>8}  {'shift':>8}",
        ]
        lines += [
            f"{row.lower:>7} {row.upper:>7}  {row.frequency_mhz:z9.3f}  {row.dipole_mhz:8.3f}  "
            f"{row.width_mhz:8.4f}  {row.shift_mhz:z8.4f}"
            for row in self.transitions
            if row in strongest
        ]
        if more := len(self.transitions) - len(strongest):
            lines.append(f"  and {more:,} weaker ones")
        return lines


def levels(experiment: ExperimentSource, *, max_p: int = 2) -> LevelTable:
    """The eigenstates of `experiment` with up to `max_p` p atoms, and their transitions in MHz.

    They are the effective model's, without disorder. 2D spectra reach two p atoms. Raises InputError for more than
    20,000 transitions, and warns of what the experiment has and this model leaves out.
    """
    experiment = load_experiment(experiment)
    if not (isinstance(max_p, numbers.Integral) and max_p >= 1):
        raise InputError(f"max_p = {max_p!r} must be a whole number, at least 1")
    atoms, rabi_mhz = experiment.atoms, drive_mhz(experiment)
    _check_size(atoms, min(max_p, atoms))
    check_scope(experiment)
    found = core.levels(experiment.scene(), max_p)
    states = tuple(
        State(state_name(p_atoms, rank), p_atoms, energy_mhz, dict(zip(manifold.labels, vector, strict=True)))
        for p_atoms, manifold in enumerate(found.manifolds)
        for rank, (energy_mhz, vector) in enumerate(
            zip(manifold.energies_mhz.tolist(), manifold.vectors.T.tolist(), strict=True)
        )
    )
    return LevelTable(experiment.name, atoms, rabi_mhz, states, driven_transitions(found, rabi_mhz))


def state_name(p_atoms: int, rank: int) -> str:
    return f"{p_atoms}:{rank + 1}"


def driven_transitions(found: core.Levels, rabi_mhz: float) -> tuple[Transition, ...]:
    return tuple(
        Transition(
            state_name(row.manifold, row.lower),
            state_name(row.manifold + 1, row.upper),
            row.frequency_mhz,
            abs(row.dipole) * rabi_mhz / 2,
            row.width_mhz,
            row.shift_mhz,
        )
        for row in found.transitions
    )


def _check_size(atoms: int, max_p: int) -> None:
    count = 0
    for p_atoms in range(max_p):
        count += math.comb(atoms, p_atoms) * math.comb(atoms, p_atoms + 1)
        if count > _MOST_TRANSITIONS:
            raise InputError(
                f"{atoms} atoms with up to {max_p} in p have more than {_MOST_TRANSITIONS:,} transitions: "
                f"stop at max_p = {p_atoms} (--max-p {p_atoms})"
            )


def _superposition(amplitudes: dict[str, float]) -> str:
    visible = [label for label, amplitude in amplitudes.items() if abs(amplitude) >= _FAINTEST_PRINTED_AMPLITUDE]
    largest = sorted(visible, key=lambda label: -abs(amplitudes[label]))[:_MOST_PRINTED_AMPLITUDES]
    terms = [f"{amplitudes[label]:+.3f} {label}" for label in visible if label in largest]
    return "  ".join(terms + ["..."] * (len(visible) > len(largest)))
