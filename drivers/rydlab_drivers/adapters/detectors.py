"""Adapters that let a lab's own functions fill the role `counter`, as a time tagger or as a camera.

They shape what the function returns into a reading, and `detection.checks` holds that against the block.
"""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Generic, Literal

import numpy as np
from numpy.typing import NDArray
from qcodes.instrument import Instrument

from rydlab_drivers.detection import Frames, Readout, Tags, Thresholds, check_reading, check_triggers, find_thresholds
from rydlab_drivers.detection.readings import Form
from rydlab_drivers.detection.settings import gate_settings, gates_of, require_room, stated_errors
from rydlab_drivers.errors import InstrumentFault, LimitError
from rydlab_drivers.roles import CounterLimits, CountRequest
from rydlab_drivers.settings import add_settings, check_settings, require_between

from .parts import find_function

Function = str | Callable[[CountRequest], Any]
_THRESHOLD_FRAMES = 5000
_SHOT_KEYS = {"shot_numbers", "shot_times_s"}


class _DetectorAdapter(Instrument, Generic[Form]):
    unverified = ("the detector's own settings are not read back",)
    function_keys = ("fetch", "arm")
    """A station looks for the modules of these beside its file."""

    def __init__(self, name: str, fetch: Function, arm: Function | None, max_block_shots: int) -> None:
        require_between(f"{name}: max_block_shots", max_block_shots, 1, 10**9, whole=True)
        self._fetch, self._arm = find_function(name, fetch), find_function(name, arm) if arm else None
        super().__init__(name, metadata={"fetch": getattr(fetch, "__qualname__", str(fetch))})
        self.limits = CounterLimits(max_block_shots, max_block_shots, max_block_shots=max_block_shots)
        self._request: CountRequest | None = None
        self._fetched: Any = None

    @property
    def readout(self) -> Readout:
        raise NotImplementedError

    def arm(self, request: CountRequest) -> None:
        require_room(self.name, request, self.limits)
        self._request = self._fetched = None
        if self._arm:
            self._arm(request)
        self._request = request

    def is_done(self) -> bool:
        if self._request is None:
            raise InstrumentFault(f"{self.name} is not armed")
        if self._fetched is None:
            self._fetched = self._fetch(self._request)
        return self._fetched is not None

    def read(self) -> Form:
        if not self.is_done() or (request := self._request) is None:
            raise InstrumentFault(f"{self.name} does not have all its shots: a trigger is missing")
        try:
            shots = self._shaped(self._fetched, request)
            readout = replace(self.readout, atoms=request.atoms, replicas=request.replicas)
            check_reading(shots, readout, request.points, request.shots)
            check_triggers(shots, request.timing)
        except (InstrumentFault, LimitError) as error:
            raise type(error)(f"{self.name}: {error}") from None
        except (TypeError, ValueError) as error:
            raise LimitError(f"{self.name}: what fetch returned cannot be read as numbers: {error}") from error
        return shots

    def get_idn(self) -> dict[str, str | None]:
        return {"vendor": None, "model": type(self).__name__, "serial": None, "firmware": None}

    def _shaped(self, fetched: Any, request: CountRequest) -> Form:
        raise NotImplementedError


class CallableTagger(_DetectorAdapter[Tags]):
    """A time tagger that your own function reads.

    `fetch` and `arm` are functions, or their paths as `module:function`. Each takes the block's `CountRequest`.
    `fetch` returns None until the block is complete, or waits for it. It then returns one list of arrival times in ns
    for each shot, in the order of playing; or a dict with those as `arrivals_ns`, or with the tags of two channels as
    `trigger_ns` and `ion_ns`. The dict may add `shot_numbers`, `shot_times_s` and `overflow` (true if tags were lost).

    Args:
        name, max_block_shots: Its name in the station, and the shots that your buffer holds.
        buffer_tags: A block with this many tags or more has overflowed.
        record_ns, bin_ns, spare_ions: Of the histograms, as in `Readout`.
        p_gate_delay_ns, s_gate_delay_ns, gate_width_ns: From the trigger to each gate's opening, and their width.
        efficiency, s_to_p, p_to_s, dark_counts: Known flaws, which the analysis corrects; see `SimulatedCounter`.
    """

    reports = "arrivals"

    def __init__(
        self,
        name: str,
        *,
        fetch: Function,
        arm: Function | None = None,
        p_gate_delay_ns: float,
        s_gate_delay_ns: float,
        gate_width_ns: float,
        record_ns: tuple[float, float] | None = None,
        bin_ns: float = 20.0,
        spare_ions: int = 8,
        buffer_tags: int | None = None,
        max_block_shots: int = 10**6,
        efficiency: float | None = None,
        s_to_p: float | None = None,
        p_to_s: float | None = None,
        dark_counts: float | None = None,
    ) -> None:
        check_settings(name, gates := gate_settings(p_gate_delay_ns, s_gate_delay_ns, gate_width_ns))
        errors = stated_errors(name, efficiency=efficiency, s_to_p=s_to_p, p_to_s=p_to_s, dark_counts=dark_counts)
        record_ns = record_ns or (0, max(p_gate_delay_ns, s_gate_delay_ns) + 2 * gate_width_ns)
        self._form = Readout("arrivals", record_ns=record_ns, bin_ns=bin_ns, spare_ions=spare_ions, errors=errors)
        self._buffer_tags = buffer_tags
        super().__init__(name, fetch, arm, max_block_shots)
        add_settings(self, gates)

    @property
    def readout(self) -> Readout:
        p_gate_ns, s_gate_ns = gates_of(self)
        return replace(self._form, p_gate_ns=p_gate_ns, s_gate_ns=s_gate_ns)

    def _shaped(self, fetched: Any, request: CountRequest) -> Tags:
        given = fetched if isinstance(fetched, Mapping) else {"arrivals_ns": fetched}
        is_stream = "arrivals_ns" not in given
        _require_keys(given, {"trigger_ns", "ion_ns"} if is_stream else {"arrivals_ns"}, _SHOT_KEYS | {"overflow"})
        if is_stream:
            tags = Tags.of_stream(given["trigger_ns"], given["ion_ns"])
            in_buffer = np.size(given["trigger_ns"]) + np.size(given["ion_ns"])
        else:
            tags = fetched if isinstance(fetched, Tags) else Tags.of(given["arrivals_ns"])
            in_buffer = len(tags.arrival_ns)
        if given.get("overflow") or in_buffer >= (self._buffer_tags or np.inf):
            raise InstrumentFault(
                f"the tag buffer overflowed at {in_buffer} tags, so ions are lost. If it recurs, lower max_block_shots"
            )
        labels = {key: given.get(key, getattr(tags, key)) for key in _SHOT_KEYS}
        ions = _by_point("the tags", tags.ions.ravel(), request)
        return Tags(ions, tags.arrival_ns, **_labels(labels, request))


class CallableCamera(_DetectorAdapter[Frames]):
    """A camera that your own function reads.

    `fetch` and `arm` are functions, or their paths as `module:function`. Each takes the block's `CountRequest`.
    `fetch` returns None until the block is complete, or waits for it. It then returns `(before, after)`, each with one
    row of sites for each shot in the order of playing, or shaped (points, shots, sites). Sites go replica by replica.
    A dict of `before` and `after` may add `shot_numbers` and `shot_times_s`.

    With `reports="brightnesses"` and no `thresholds`, each site's is found from the latest frames; `found` holds them,
    and the parameter `fidelity` their mean fidelity. `sites`, if given, is held against the experiment before a run.

    Args:
        name, max_block_shots: Its name in the station, and the shots that your buffer holds.
        lost: The state, "p" or "s", of a loaded atom that is gone afterwards.
        filling, false_loss, false_survival: Known flaws, which the analysis corrects; see `SimulatedCamera`.
    """

    reports = "sites"

    def __init__(
        self,
        name: str,
        *,
        fetch: Function,
        arm: Function | None = None,
        reports: Literal["sites", "brightnesses"] = "sites",
        thresholds: float | Sequence[float] | None = None,
        sites: int | None = None,
        lost: Literal["p", "s"] = "p",
        max_block_shots: int = 10**5,
        filling: float | None = None,
        false_loss: float | None = None,
        false_survival: float | None = None,
    ) -> None:
        if reports not in ("sites", "brightnesses"):
            raise LimitError(f'{name}: reports must be "sites" or "brightnesses", not {reports!r}')
        errors = stated_errors(name, filling=filling, false_loss=false_loss, false_survival=false_survival)
        levels = None if thresholds is None else tuple(np.ravel(thresholds))
        self._form = Readout("brightnesses" if levels else reports, lost=lost, thresholds=levels, errors=errors)
        super().__init__(name, fetch, arm, max_block_shots)
        self.sites = sites
        self.found: Thresholds | None = None
        self._latest: deque[NDArray[Any]] = deque(maxlen=_THRESHOLD_FRAMES)
        self._frames_until_refit = 0
        if self._finds_thresholds:
            self.add_parameter("fidelity", get_cmd=lambda: float(self.found.fidelity.mean()) if self.found else np.nan)

    @property
    def readout(self) -> Readout:
        return self._form

    def read(self) -> Frames:
        frames = super().read()
        if not self._finds_thresholds:
            return frames
        if self._latest and len(self._latest[0]) != frames.before.shape[-1]:
            self._latest.clear()
            self.found = None
        pictures = np.stack([frames.before, frames.after], axis=2).reshape(-1, frames.before.shape[-1])
        self._latest.extend(pictures[-_THRESHOLD_FRAMES:].copy())
        self._frames_until_refit -= len(pictures)
        if self.found is None or self._frames_until_refit <= 0:
            self.found, self._frames_until_refit = find_thresholds(np.array(self._latest)), len(self._latest)
            self.log.info("Found %s", self.found)
        return replace(frames, thresholds=self.found.levels)

    @property
    def _finds_thresholds(self) -> bool:
        return self._form.reports == "brightnesses" and self._form.thresholds is None

    def _shaped(self, fetched: Any, request: CountRequest) -> Frames:
        if isinstance(fetched, Frames):
            return fetched
        if not isinstance(fetched, Mapping) and len(fetched) != 2:
            raise LimitError(f"fetch must return the two lists of frames (before, after), not {len(fetched)} things")
        given = fetched if isinstance(fetched, Mapping) else {"before": fetched[0], "after": fetched[1]}
        _require_keys(given, {"before", "after"}, _SHOT_KEYS)
        before, after = (_frames(key, given[key], request) for key in ("before", "after"))
        return Frames(before, after, **_labels(given, request))


def _frames(which: str, frames: Any, request: CountRequest) -> NDArray[Any]:
    if not isinstance(frames, np.ndarray) or frames.dtype == object:
        sites = request.atoms * request.replicas
        for shot, frame in enumerate(frames):
            if frame is None or not np.size(frame):
                raise InstrumentFault(f"the frame {which} shot {shot} of the block is missing")
            if isinstance(frame, str):
                raise LimitError(f"the frame {which} shot {shot} is the text {frame!r}; give one number for each site")
            if np.ndim(frame) == 1 and len(frame) != sites:
                raise LimitError(f"the frame {which} shot {shot} has {len(frame)} sites, but must have {sites}")
        frames = np.array(list(frames), dtype=float)
    # A copy, since the lab's code may fill the same buffer again.
    return np.array(frames if frames.ndim > 2 else _by_point(f"the frames {which}", frames, request))


def _labels(given: Mapping[str, Any], request: CountRequest) -> dict[str, Any]:
    return {key: _by_point(key, np.ravel(given[key]), request) for key in _SHOT_KEYS if given.get(key) is not None}


def _by_point(what: str, shots: NDArray[Any], request: CountRequest) -> NDArray[Any]:
    if (surplus := len(shots) - request.points * request.shots) != 0:
        raise InstrumentFault(
            f"{what} cover {len(shots)} shots of a block of {len(shots) - surplus}: "
            f"{abs(surplus)} {'too many' if surplus > 0 else 'missing'}"
        )
    return shots.reshape(request.points, request.shots, *shots.shape[1:])


def _require_keys(given: Mapping[str, Any], needed: set[str], optional: set[str]) -> None:
    if not needed <= given.keys() <= needed | optional:
        raise LimitError(
            f"fetch returned the keys {', '.join(map(str, given))}. It must give {' and '.join(sorted(needed))}, "
            f"and may add {', '.join(sorted(optional))}"
        )
