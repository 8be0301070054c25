"""The calibration file: what `rydlab calibrate` found out about a station."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AwareDatetime, Field, model_validator

from rydlab.inputs.errors import InputError
from rydlab.inputs.problems import validate
from rydlab.inputs.tables import KeyProblem, NotNegative, Number, Table
from rydlab.inputs.text import read_text
from rydlab.inputs.wording import with_error

from .config import StationFile

ROUTINES = ("resonance", "gates", "rabi", "ramsey", "detector")
"""In the order in which each helps the next."""
_FORMAT = "rydlab calibration 1"
# A fit is not held to the physical range, since that would bias it.
SLACK = 0.1
# How far a strongly driven line may lie from the fringes' frequency without contradicting it.
_LINE_SHIFT_MHZ = 0.5


class Estimate(Table):
    value: Number
    error: NotNegative
    """One standard deviation."""

    def __str__(self) -> str:
        return with_error(self.value, self.error)


class Outcome(Table):
    """What every routine's result records."""

    measured: AwareDatetime
    counts: Literal["simulated", "emulated", "real"]
    conditions: dict[str, Number] = Field(default_factory=dict)
    """The settings that it holds for."""
    runs: tuple[str, ...] | None = None
    """The run files that it was fitted to, from the calibration file's folder."""

    def quantities(self) -> dict[str, Estimate | float]:
        return {name: value for name, value in self if name not in Outcome.model_fields and value is not None}

    def _require(self, name: str, lowest: float, highest: float) -> None:
        if (estimate := getattr(self, name)) and not lowest <= estimate.value <= highest:
            raise KeyProblem(f"{name}.value", f"must lie between {lowest:g} and {highest:g}")


class Gates(Outcome):
    p_arrival_ns: Estimate
    s_arrival_ns: Estimate
    p_sigma_ns: Estimate
    s_sigma_ns: Estimate
    p_gate_delay_ns: NotNegative
    s_gate_delay_ns: NotNegative
    gate_width_ns: Annotated[Number, Field(gt=0)]


class Rabi(Outcome):
    full_scale_rabi_mhz: Estimate

    @model_validator(mode="after")
    def _in_range(self) -> Self:
        self._require("full_scale_rabi_mhz", 1e-6, 1e6)
        return self


class Carrier(Outcome):
    """What `resonance` finds, and `ramsey` refines."""

    carrier_offset_mhz: Estimate
    """What is added to every frequency that the source is asked for."""

    @model_validator(mode="after")
    def _in_range(self) -> Self:
        self._require("carrier_offset_mhz", -1e3, 1e3)
        return self


class Detection(Outcome):
    p_efficiency: Estimate
    """The chance that a trap holds an atom and that, from p, it is counted in either gate."""
    s_efficiency: Estimate
    p_to_s: Estimate
    """The share of the counted p atoms that land in the s gate."""
    s_to_p: Estimate
    p_background: Estimate | None = None
    """Counts per shot without atoms. None if the traps cannot be emptied."""
    s_background: Estimate | None = None
    dead_time_loss: Estimate | None = None
    """The chance that an ion hides a given other one in its gate. None if no shot had two atoms."""
    of_camera: Literal[True] | None = None
    """Then an efficiency is the share of the replicas that are fully loaded."""

    def quantities(self) -> dict[str, Estimate | float]:
        return {name: value for name, value in super().quantities().items() if name != "of_camera"}

    @model_validator(mode="after")
    def _in_range(self) -> Self:
        for gate, other in ("ps", "sp"):
            self._require(f"{gate}_efficiency", 1e-6, 1 + SLACK)
            self._require(f"{gate}_to_{other}", -SLACK, 1)
            self._require(f"{gate}_background", 0, 1e6)
        self._require("dead_time_loss", -SLACK, 0.8)
        if self.dead_time_loss and self.p_background and self.dead_time_loss.value * self.p_background.value > 0.5:
            raise ValueError("has a background that saturates the p gate")
        if self.p_efficiency.value * (1 - self.p_to_s.value) <= self.s_efficiency.value * self.s_to_p.value:
            raise ValueError("has a p gate that counts s atoms as readily as p atoms")
        return self


class Calibration(Table):
    """The results in force; None for a routine that has not been run."""

    resonance: Carrier | None = None
    gates: Gates | None = None
    rabi: Rabi | None = None
    ramsey: Carrier | None = None
    detector: Detection | None = None

    @property
    def carrier_offset_mhz(self) -> float:
        """The one in effect."""
        return found.carrier_offset_mhz.value if (found := self.ramsey or self.resonance) else 0.0

    def outcomes(self) -> dict[str, Outcome]:
        return {name: outcome for name in ROUTINES if (outcome := getattr(self, name))}

    def outdated_by(self, routine: str, outcome: Outcome) -> list[str]:
        """The results that a new one replaces: its own, and a `ramsey` that a new `resonance` contradicts."""
        names = [routine] if getattr(self, routine) else []
        if routine == "resonance" and self.ramsey and isinstance(outcome, Carrier):
            found = outcome.carrier_offset_mhz
            names += ["ramsey"] * (abs(found.value - self.carrier_offset_mhz) > 5 * found.error + _LINE_SHIFT_MHZ)
        return names

    def with_result(self, routine: str, outcome: Outcome) -> Self:
        return self.model_copy(update=dict.fromkeys(self.outdated_by(routine, outcome)) | {routine: outcome})

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)


class CalibrationFile(Table):
    format: Literal["rydlab calibration 1"]
    current: Calibration
    earlier: tuple[Calibration, ...] = ()
    """Each result that was replaced, oldest first."""


def calibration_path(station: StationFile) -> Path | None:
    """None for a station that has no file and names no calibration."""
    if station.path is None:
        return Path(station.config.calibration) if station.config.calibration else None
    if station.config.calibration:
        return station.path.parent / Path(station.config.calibration).expanduser()
    return station.path.with_name(f"{station.path.stem}.calibration.json")


def read_calibration(path: Path | None) -> CalibrationFile:
    """Empty if there is no such file."""
    try:
        if path is None or not path.exists():
            return CalibrationFile.model_validate({"format": _FORMAT, "current": {}})
        try:
            data = json.loads(read_text(path))
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: is no JSON: {error}") from None
        return validate(CalibrationFile, data, str(path))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{error}. Mend this calibration file, or move it away and calibrate again") from None
