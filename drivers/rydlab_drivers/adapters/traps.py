"""Adapters that let a lab's own trap hardware fill the traps role."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qcodes.instrument import Instrument
from qcodes.parameters import ParameterBase

from rydlab_drivers.errors import InstrumentFault, LimitError
from rydlab_drivers.roles import Arrangement
from rydlab_drivers.settings import require_between
from rydlab_sequences import InputError

from .parts import find_function, find_parameter, is_emulated


class _TrapAdapter(Instrument):
    unverified: tuple[str, ...] = ()

    def get_idn(self) -> dict[str, str | None]:
        return {"vendor": None, "model": type(self).__name__, "serial": None, "firmware": None}


class ParameterTraps(_TrapAdapter):
    """Traps whose coordinates are QCoDeS parameters in µm.

    Args:
        name: The instrument's name in the station.
        aggregate, environment: [x, y, z] of each trap: a parameter's path, or a number for an axis that cannot move.
        tolerance_um: How far a coordinate may read from the value that was set.
        settle_s: Waited between setting and reading.
    """

    def __init__(
        self,
        name: str,
        *,
        aggregate: Sequence[Sequence[str | float]],
        environment: Sequence[Sequence[str | float]] = (),
        tolerance_um: float = 0.001,
        settle_s: float = 0.0,
    ) -> None:
        require_between(f"{name}: tolerance_um", tolerance_um, 0, 1000)
        require_between(f"{name}: settle_s", settle_s, 0, 3600)
        paths = {"aggregate": [list(trap) for trap in aggregate], "environment": [list(trap) for trap in environment]}
        self._traps = {group: [_axes(name, group, trap) for trap in traps] for group, traps in paths.items()}
        self._tolerance_um, self._settle_s = tolerance_um, settle_s
        moving = [a for traps in self._traps.values() for trap in traps for a in trap if isinstance(a, ParameterBase)]
        if twice := [axis for index, axis in enumerate(moving) if any(axis is other for other in moving[:index])]:
            raise InputError(f"{name}: {twice[0].full_name} is named for more than one coordinate")
        super().__init__(name, metadata=paths)
        self.emulated = any(is_emulated(axis.root_instrument) for axis in moving)
        self._placed: list[tuple[str, ParameterBase, float]] = []
        if blind := [axis.full_name for axis in moving if not _is_measured(axis)]:
            self.unverified = (f"{', '.join(blind)} cannot be asked for a position",)

    def check(self, arrangement: Arrangement) -> None:
        for label, axis, wanted in self._targets(arrangement):
            if isinstance(axis, ParameterBase):
                try:
                    axis.validate(wanted)
                except (TypeError, ValueError) as error:
                    raise LimitError(f"{self.name}: {label} cannot be {wanted:g} µm: {error}", value=wanted) from None
            elif not abs(wanted - axis) <= self._tolerance_um:
                raise LimitError(
                    f"{self.name}: {label} is fixed at {axis:g} µm, so it cannot be {wanted:g} µm",
                    value=wanted,
                    nearest=axis,
                )

    def place(self, arrangement: Arrangement) -> None:
        self.check(arrangement)
        moves = [target for target in self._targets(arrangement) if isinstance(target[1], ParameterBase)]
        for _, axis, wanted in moves:
            axis.set(wanted)
        time.sleep(self._settle_s)
        self._placed = [move for move in moves if move[1].gettable]
        if astray := self.read_back():
            raise InstrumentFault(f"{self.name}: {'; '.join(astray)}")

    def read_back(self) -> list[str]:
        return _astray([(label, axis.get(), wanted) for label, axis, wanted in self._placed], self._tolerance_um)

    def _targets(self, arrangement: Arrangement) -> Iterator[tuple[str, Any, float]]:
        for group, positions in _groups(arrangement).items():
            if len(traps := self._traps[group]) != len(positions):
                raise LimitError(
                    f"{self.name} has {len(traps)} {group} traps, but the experiment has {len(positions)} such atoms",
                    value=len(positions),
                )
            for number, (trap, position) in enumerate(zip(traps, positions.tolist(), strict=True), 1):
                for letter, axis, wanted in zip("xyz", trap, position, strict=True):
                    yield f"{letter} of {group} trap {number}", axis, wanted


class CallableTraps(_TrapAdapter):
    """Traps that your own functions move. Each is given as a function, or by its path as `module:function`.

    Args:
        name: The instrument's name in the station.
        place: Takes an `Arrangement`, and returns once the traps are there.
        check: Takes one too, and raises `ValueError` for positions that cannot be reached.
        locate: Returns the `Arrangement` that the hardware holds. Without it, nothing is read back.
        tolerance_um: How far that may be from the one placed.
    """

    function_keys = ("place", "check", "locate")

    def __init__(
        self,
        name: str,
        *,
        place: str | Callable[[Arrangement], object],
        check: str | Callable[[Arrangement], object] | None = None,
        locate: str | Callable[[], Arrangement] | None = None,
        tolerance_um: float = 0.001,
    ) -> None:
        require_between(f"{name}: tolerance_um", tolerance_um, 0, 1000)
        self._locate, self._tolerance_um = find_function(name, locate) if locate else None, tolerance_um
        self._placed: dict[str, float] = {}
        self._place, self._check = find_function(name, place), find_function(name, check) if check else None
        super().__init__(name, metadata={"place": getattr(place, "__qualname__", str(place))})
        if self._locate:
            self.read_back = self._compare
        else:
            self.unverified = ("the traps' positions are not read back; name a function as `locate` for that",)

    def check(self, arrangement: Arrangement) -> None:
        try:
            if self._check:
                self._check(arrangement)
        except ValueError as error:
            raise LimitError(f"{self.name}: {error}") from error

    def place(self, arrangement: Arrangement) -> None:
        self.check(arrangement)
        self._place(arrangement)
        self._placed = _coordinates(arrangement)

    def _compare(self) -> list[str]:
        found = _coordinates(self._locate()) if self._locate and self._placed else {}
        if found.keys() != self._placed.keys():
            return [f"{len(self._placed) // 3} traps were placed, but {len(found) // 3} are found"]
        return _astray([(label, found[label], wanted) for label, wanted in self._placed.items()], self._tolerance_um)


class ManualTraps(_TrapAdapter):
    """Asks the operator at the terminal, whenever the arrangement differs from the last one confirmed.

    Its only argument is its `name` in the station.
    """

    moved_by_hand = True
    unverified = ("the traps are placed by hand, so their positions cannot be read back",)

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._confirmed = ""

    def check(self, arrangement: Arrangement) -> None:
        if sys.stdin is None or sys.stdin.closed:
            raise InputError(f"{self.name} must ask the operator to place the traps, but there is no terminal")

    def place(self, arrangement: Arrangement) -> None:
        table = "\n".join(
            f"  {group} {number}: " + ", ".join(f"{coordinate:.4f}" for coordinate in position)
            for group, positions in _groups(arrangement).items()
            for number, position in enumerate(positions, 1)
        )
        # A fault at night restarts the instruments; that must not leave the run waiting at this prompt.
        if table == self._confirmed:
            return
        self._confirmed = ""
        try:
            input(f"Place the traps at (x, y, z in µm)\n{table}\nand press Enter: ")
        except EOFError:
            raise InputError(f"{self.name} asked the operator to place the traps, but the input is closed") from None
        self._confirmed = table


def _groups(arrangement: Arrangement) -> dict[str, NDArray[np.float64]]:
    return {"aggregate": arrangement.aggregate_um, "environment": arrangement.environment_um}


def _coordinates(arrangement: Arrangement) -> dict[str, float]:
    return {
        f"{'xyz'[axis]} of {group} trap {trap + 1}": float(position)
        for group, positions in _groups(arrangement).items()
        for (trap, axis), position in np.ndenumerate(positions)
    }


def _astray(positions: list[tuple[str, float, float]], tolerance_um: float) -> list[str]:
    return [
        f"{label} was sent to {wanted:g} µm but is at {found:g} µm"
        for label, found, wanted in positions
        if not abs(found - wanted) <= tolerance_um
    ]


def _is_measured(axis: ParameterBase) -> bool:
    """A parameter without a `get_cmd` can be read, but answers with the value last set."""
    return axis.gettable and getattr(axis.get_raw, "__name__", "") != "_get_manual_parameter"


def _axes(owner: str, group: str, trap: list[str | float]) -> list[ParameterBase | float]:
    if len(trap) not in (2, 3):
        raise InputError(f"{owner}: the {group} trap {trap!r} needs [x, y] or [x, y, z]")
    return [find_parameter(owner, axis) if isinstance(axis, str) else float(axis) for axis in [*trap, 0.0][:3]]
