"""How a detector describes itself: plain data that goes into the run file, and tells `outcomes` how to read shots."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers.errors import LimitError

Reports = Literal["sums", "counts", "arrivals", "traces", "sites", "brightnesses"]
Window = tuple[float, float]
"""When it opens and closes, in ns from the trigger. It holds its opening time, but not its closing time."""

_MOST_BINS = 100_000


@dataclass(frozen=True)
class Readout:
    """What a detector reports, and the settings that give it meaning. Change any with `dataclasses.replace`.

    Raises `LimitError` for a setting that cannot be meant.
    """

    reports: Reports = "sums"
    """`Counts`, `ShotCounts`, `Tags`, `Traces`, and `Frames` of occupancies or of brightnesses."""
    atoms: int = 1
    """In one aggregate. The run fills this and `replicas` in from its experiment."""
    replicas: int = 1
    """The aggregates in one shot."""
    p_gate_ns: Window | None = None
    """When the gate opens and closes, from the trigger. It holds its opening time, but not its closing time."""
    s_gate_ns: Window | None = None
    """A gate that is None counts nothing."""
    record_ns: Window = (0.0, 800.0)
    """The span of the arrival histogram, and of a trace."""
    bin_ns: float = 20.0
    """The width of the arrival histogram's bins."""
    spare_ions: int = 8
    """The histogram of outcomes goes this far beyond the number of atoms, for dark counts."""
    sample_ns: float = 1.0
    """From one sample of a trace to the next."""
    baseline_ns: Window | None = None
    """A trace's mean in this window is its zero."""
    ion_threshold_v: float | None = None
    """If given, a trace is searched: each crossing of this level, away from zero, is an ion."""
    ringing_ns: float = 0.0
    """A crossing this soon after another is the same ion's."""
    ion_area_v_ns: float | None = None
    """Otherwise each gate is integrated and divided by this area of one ion. With neither, it gives its mean volts."""
    lost: Literal["p", "s"] = "p"
    """The state of a loaded atom that a camera no longer sees."""
    thresholds: tuple[float, ...] | None = None
    """A site brighter than this holds an atom: one value, or one for each site. None finds them from the data."""
    errors: Mapping[str, float] = field(default_factory=dict)
    """Flaws that the station file states: `efficiency`, `s_to_p`, `p_to_s`, `dark_counts` and `dead_time_loss` of ion
    detectors; `filling`, `false_loss` and `false_survival` of cameras."""

    def __post_init__(self) -> None:
        if self.reports not in get_args(Reports):
            raise LimitError(f"a detector reports one of {', '.join(get_args(Reports))}, not {self.reports!r}")
        if self.lost not in ("p", "s"):
            raise LimitError(f'the lost state must be "p" or "s", not {self.lost!r}')
        for name in ("p_gate_ns", "s_gate_ns", "record_ns", "baseline_ns"):
            if (window := getattr(self, name)) is not None:
                object.__setattr__(self, name, _window(name, window))
        for name in ("bin_ns", "sample_ns"):
            if not 0 < getattr(self, name) < math.inf:
                raise LimitError(f"{name} must be above 0, not {getattr(self, name)}")
        for name in ("ion_threshold_v", "ion_area_v_ns"):
            if (value := getattr(self, name)) is not None and not 0 < abs(value) < math.inf:
                raise LimitError(f"{name} must be a number other than 0, with the sign of the signal; not {value}")
        for name in ("ringing_ns", "spare_ions"):
            if not 0 <= getattr(self, name) < math.inf:
                raise LimitError(f"{name} must be 0 or more, not {getattr(self, name)}")
        if self.bins > _MOST_BINS and self.reports in ("arrivals", "traces"):
            raise LimitError(f"bin_ns = {self.bin_ns:g} makes {self.bins} bins; the most is {_MOST_BINS}")
        if self.thresholds is not None:
            object.__setattr__(self, "thresholds", tuple(map(float, np.ravel(self.thresholds))))
            if not np.isfinite(self.thresholds).all():
                raise LimitError("a threshold is not a finite number")

    @property
    def is_camera(self) -> bool:
        return self.reports in ("sites", "brightnesses")

    @property
    def is_analogue(self) -> bool:
        """Whether gates give fractions of ions, or volts."""
        return self.reports == "traces" and self.ion_threshold_v is None

    @property
    def sites(self) -> int:
        return self.atoms * self.replicas

    @property
    def outcomes(self) -> int:
        """The width of `Histograms.outcomes`."""
        return int(2**self.atoms) if self.is_camera else self.sites + self.spare_ions + 1

    @property
    def bins(self) -> int:
        return math.ceil(round((self.record_ns[1] - self.record_ns[0]) / self.bin_ns, 6))

    @property
    def edges_ns(self) -> NDArray[np.float64]:
        return self.record_ns[0] + self.bin_ns * np.arange(self.bins + 1.0)

    @property
    def samples(self) -> int:
        return round((self.record_ns[1] - self.record_ns[0]) / self.sample_ns)

    @property
    def times_ns(self) -> NDArray[np.float64]:
        """Of a trace's samples."""
        return np.round(self.record_ns[0] + self.sample_ns * np.arange(self.samples, dtype=float), 6)

    def to_json(self) -> dict[str, Any]:
        return {name: list(value) if isinstance(value, tuple) else value for name, value in asdict(self).items()}

    @classmethod
    def from_json(cls, described: Mapping[str, Any]) -> "Readout":
        """The readout that `to_json` turned into `described`."""
        return cls(**{known.name: described[known.name] for known in fields(cls) if known.name in described})


def readout_of(counter: object, atoms: int, replicas: int) -> Readout:
    """What this instrument reports with its present settings. One without a `readout` reports sums.

    Raises `LimitError` if it has a number of `sites`, or of thresholds, that is not atoms × replicas.
    """
    readout = replace(getattr(counter, "readout", None) or Readout(), atoms=atoms, replicas=replicas)
    stated = {"sites": getattr(counter, "sites", None)}
    if readout.thresholds is not None and len(readout.thresholds) != 1:
        stated["thresholds"] = len(readout.thresholds)
    for what, number in stated.items():
        if readout.is_camera and number not in (None, readout.sites):
            raise LimitError(
                f"the camera has {number} {what}, but the experiment has {readout.sites} sites: "
                f"{atoms} atoms times scan.replicas = {replicas}"
            )
    return readout


def _window(name: str, window: Any) -> Window:
    try:
        opens, closes = map(float, window)
    except (TypeError, ValueError):
        raise LimitError(f"{name} must be two times in ns, its start and its end; not {window!r}") from None
    if not -math.inf < opens < closes < math.inf:
        raise LimitError(f"{name} must start before it ends, not run from {opens:g} to {closes:g} ns")
    return opens, closes
