"""The numbers of each step at every point of the sweep, checked. `score` then lays the steps out in time.

Each array broadcasts over the sweep's grid, and is only as large as the axes that it depends on.
"""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rydlab.inputs.tables import KeyProblem
from rydlab_sequences import Grid
from rydlab_sequences.shapes import ShapeKind, areas_ns, durations_ns

from .drive import Pulses
from .expressions import parse
from .steps import Step
from .targets import plain_key

Real = NDArray[np.float64]

MAX_REPEATS = 10_000
MAX_PULSE_NS = 1e5
_RANGES = {
    "wait_us": (0, 10_000),
    "at_us": (0, 10_000),
    "repeat": (0, MAX_REPEATS),
    "pulse_ns": (0, MAX_PULSE_NS),
    "rise_ns": (0, MAX_PULSE_NS),
    "rabi_mhz": (0, 1e4),
    "angle_deg": (-1e6, 1e6),
    "phase_deg": (-1e9, 1e9),
    "offset_mhz": (-1e4, 1e4),
    "chirp_mhz": (-1e4, 1e4),
}
_DEFAULT_KEYS = {"pulse_ns": "duration_ns", "rabi_mhz": "rabi_mhz", "rise_ns": "rise_ns"}
# Far below any clock, and far above rounding: 0.3 - 3 × 0.1 is a wait of zero, not a negative one.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Wait:
    length_us: Real


@dataclass(frozen=True, eq=False)
class Repeat:
    key: str
    count: Real
    body: list["Node"]


@dataclass(frozen=True, eq=False)
class Drive:
    """A pulse step. Where its length is zero, nothing is played."""

    key: str
    kind: ShapeKind
    samples: tuple[float, ...]
    length_ns: Real
    rise_ns: Real
    chirp_mhz: Real
    rabi_mhz: Real
    phase_rad: Real
    offset_mhz: Real
    at_us: Real | None


Node = Wait | Repeat | Drive


class Evaluation:
    """Raises `KeyProblem`, naming the step and the first point at which it is wrong."""

    def __init__(self, steps: tuple[Step, ...], defaults: Pulses, grid: Grid) -> None:
        self._defaults, self._grid = defaults, grid
        self._variables = {plain_key(name): values for name, values in grid.spread().items()}
        self.used: set[str] = set()
        """The keys of the sweep that enter a step."""
        self.pulses: list[Drive] = []
        """In the order written."""
        self.stated_times_ns: dict[str, Real] = {}
        """The waits, lengths and places that the user chose, by key. They must lie on the AWG's clock."""
        self.nodes = self._nodes(steps, "sequence")

    def refuse_where(self, wrong: NDArray[np.bool_], key: str, values: Real, complaint: str) -> None:
        """`complaint` may hold {value} and {point}."""
        if np.any(wrong):
            raise KeyProblem(key, complaint.format(**self.example(wrong, values)))

    def example(self, wrong: NDArray[np.bool_], values: Real) -> dict[str, float | str]:
        row = self._grid.first_row(np.asarray(wrong))
        point = f" at {self._grid.describe(row)}" if self._grid.axes else ""
        return {"value": float(self._grid.at(values, np.array([row]))[0]), "point": point}

    def _nodes(self, steps: tuple[Step, ...], parent: str) -> list[Node]:
        return [self._node(step, f"{parent}.steps.{index}") for index, step in enumerate(steps)]

    def _node(self, step: Step, key: str) -> Node:
        if step.kind == "wait":
            return Wait(self._number(step, key, "wait_us"))
        if step.kind == "repeat":
            count = self._number(step, key, "repeat")
            is_fraction = np.abs(count - np.rint(count)) > _ROUNDING
            self.refuse_where(is_fraction, f"{key}.repeat", count, "is {value:g}{point}, but must be a whole number")
            return Repeat(key, np.rint(count), self._nodes(step.steps or (), key))
        self.pulses.append(self._pulse(step, key))
        return self.pulses[-1]

    def _pulse(self, step: Step, key: str) -> Drive:
        kind: ShapeKind = "table" if step.samples else step.shape or self._defaults.shape
        samples = (step.samples or self._defaults.samples or ()) if kind == "table" else ()
        if kind == "table" and not samples:
            raise KeyProblem(f"{key}.samples", 'is missing; the shape "table" needs them')
        rise_ns = self._number(step, key, "rise_ns") if kind == "tanh" else np.zeros(())
        if kind == "tanh":
            self.refuse_where(rise_ns <= 0, f"{key}.rise_ns", rise_ns, "must be greater than 0 for a tanh pulse{point}")
        phase_deg, offset_mhz, chirp_mhz = (
            self._number(step, key, name) if self._is_given(step, key, name) else np.zeros(())
            for name in ("phase_deg", "offset_mhz", "chirp_mhz")
        )
        if self._is_given(step, key, "angle_deg"):
            angle_deg = self._number(step, key, "angle_deg")
            length_ns, rabi_mhz = self._turning(step, key, np.abs(angle_deg), kind, rise_ns, samples)
            phase_deg = phase_deg + np.where(angle_deg < 0, 180, 0)
        else:
            length_ns, rabi_mhz = self._number(step, key, "pulse_ns"), self._number(step, key, "rabi_mhz")
        at_us = self._number(step, key, "at_us") if self._is_given(step, key, "at_us") else None
        if at_us is not None and key.count("steps") > 1:
            raise KeyProblem(f"{key}.at_us", "cannot stand inside a repeat, whose rounds would all fall together")
        phase_rad = np.radians(phase_deg)
        return Drive(key, kind, samples, length_ns, rise_ns, chirp_mhz, rabi_mhz, phase_rad, offset_mhz, at_us)

    def _turning(
        self, step: Step, key: str, angle_deg: Real, kind: ShapeKind, rise_ns: Real, samples: tuple[float, ...]
    ) -> tuple[Real, Real]:
        """The length and the Rabi frequency of a pulse that turns one atom by this angle."""
        blamed, cycles = f"{key}.angle_deg", angle_deg / 360
        if kind == "table" and areas_ns(kind, 1, 0, samples) <= _ROUNDING:
            raise KeyProblem(blamed, "needs samples whose area is above zero; give pulse_ns instead")
        if self._is_given(step, key, "pulse_ns"):
            if self._is_given(step, key, "rabi_mhz"):
                raise KeyProblem(f"{key}.rabi_mhz", "follows from angle_deg and pulse_ns; give two of the three")
            length_ns = self._number(step, key, "pulse_ns")
            self.refuse_where((length_ns == 0) & (cycles > 0), blamed, angle_deg, "needs a pulse_ns above 0{point}")
        else:
            most_mhz = self._number(step, key, "rabi_mhz")
            self.refuse_where((most_mhz == 0) & (cycles > 0), blamed, angle_deg, "needs a rabi_mhz above 0{point}")
            area_ns = 1000 * cycles / np.where(most_mhz > 0, most_mhz, 1)
            length_ns = np.ceil(durations_ns(kind, area_ns, rise_ns, samples) - _ROUNDING).clip(min=1) * (cycles > 0)
            too_long = f"needs {{value:g}} ns{{point}}, above the limit of {MAX_PULSE_NS:g}"
            self.refuse_where(length_ns > MAX_PULSE_NS, blamed, length_ns, too_long)
        rabi_mhz = 1000 * cycles / areas_ns(kind, np.where(length_ns > 0, length_ns, 1), rise_ns, samples)
        too_strong = f"needs {{value:g}} MHz{{point}}, above the limit of {_RANGES['rabi_mhz'][1]:g}"
        self.refuse_where(rabi_mhz > _RANGES["rabi_mhz"][1] * (1 + _ROUNDING), blamed, rabi_mhz, too_strong)
        return length_ns, rabi_mhz

    def _is_given(self, step: Step, key: str, name: str) -> bool:
        return getattr(step, name) is not None or f"{key}.{name}" in self._variables

    def _number(self, step: Step, key: str, name: str) -> Real:
        """From the sweep, or else the step, or else `[pulses]`."""
        blamed, written = f"{key}.{name}", getattr(step, name)
        if not self._is_given(step, key, name):
            blamed, written = f"pulses.{_DEFAULT_KEYS[name]}", getattr(self._defaults, _DEFAULT_KEYS[name])
        if blamed in self._variables:
            self.used.add(blamed)
            values = self._variables[blamed]
        elif written is None:
            other = "give it or angle_deg" if name == "pulse_ns" else "give it"
            raise KeyProblem(f"{key}.{name}", f"is missing; {other} here, or {_DEFAULT_KEYS[name]} under [pulses]")
        else:
            values = self._worked_out(written, blamed)
        lowest, highest = _RANGES[name]
        self.refuse_where(~np.isfinite(values), blamed, values, "has no finite value{point}")
        least = f"must be at least {lowest:g}" if lowest else "must not be negative"
        self.refuse_where(values < lowest - _ROUNDING, blamed, values, "is {value:.10g}{point}, but " + least)
        self.refuse_where(
            values > highest, blamed, values, f"is {{value:.10g}}{{point}}, above the limit of {highest:g}"
        )
        values = np.where(np.abs(values) < _ROUNDING, 0.0, values)
        if name in ("wait_us", "at_us", "pulse_ns"):
            self.stated_times_ns[blamed] = values * (1000 if name.endswith("_us") else 1)
        return values

    def _worked_out(self, written: float | str, key: str) -> Real:
        if not isinstance(written, str):
            return np.array(written, dtype=float)
        self.used |= (expression := parse(written)).variables
        try:
            return expression.evaluate(self._variables)
        except ValueError as error:
            raise KeyProblem(key, str(error)) from None


def spelt(key: str) -> str:
    """A dotted key as messages spell it: `sequence.steps[1].wait_us`."""
    return re.sub(r"\.(\d+)", r"[\1]", key)
