"""The half of a `Measurement` that depends on its detector: what it can give, and its single shots.

A gated counter has none of this. For the others, the room `shots` does the work.
"""

import numbers
from functools import cached_property

import numpy as np
import xarray as xr

from rydlab.inputs.errors import InputError
from rydlab_drivers.detection import Readout, Thresholds
from rydlab_sequences import Axis

from .layout import on_axes
from .observables import CAMERA, MEAN, TAGGER, Observable, Quantity, outcome_name
from .result import Real, Result
from .shots import tables
from .shots.estimators import ARRIVALS, mixes
from .shots.ledger import Trialled
from .shots.moments import Sampled
from .tally import Snapshot

_KEEP_SHOTS = 'scan.keep = "shots"'


class Detected(Result):
    _tallied: Snapshot
    _trialled: Trialled | None

    @property
    def readout(self) -> Readout | None:
        """What the detector reports, with the gates or thresholds in effect. None for a gated counter."""
        return self._trialled.ledger.settled(self._trialled.blocks).readout if self._trialled else None

    @property
    def kept(self) -> str:
        """What the file holds of the shots: "shots", "histograms" or "sums"."""
        return self._trialled.detection.keeping.keep if self._trialled else "sums"

    @property
    def thresholds(self) -> Thresholds | None:
        """The `levels` and the `fidelity` of each site, if they are found from a camera's kept brightnesses."""
        return self._trialled.ledger.thresholds(self._trialled.blocks) if self._trialled else None

    def has(self, outcome: str) -> bool:
        """Whether it has an `outcome`: "number", "site", "pattern", "correlation", "arrivals" or "loading"."""
        return self._refusal(outcome) is None

    @cached_property
    def trials(self) -> xr.DataArray:
        """How many aggregates stand behind each point: its shots times the replicas, less those that do not count."""
        return self._labelled(self._aggregates, "trials")

    @property
    def loaded_share(self) -> float | None:
        """The share of a camera run's replicas that count: by default the fully loaded. None for other detectors."""
        if not (self._trialled and self._trialled.detection.readout.is_camera):
            return None
        return float(self._aggregates.sum() / (self._tallied.total_shots * self.layout.replicas or np.nan))

    def single_shots(self, start: int = 0, stop: int | None = None) -> xr.Dataset:
        """The kept shots in the order of playing, from number `start` up to `stop`, along the dimension `shot`.

        Its coordinates are `time` (UTC), `realisation`, `phase_set` and the axes. A camera gives `before`, `after`,
        `loaded` and `in_p` for each `replica` and `site`, and whether each replica is `counted`. Other detectors give
        the ions `p` and `s` in the gates, and `trace_v`, or each `ion`'s `arrival_ns` and `ion_shot`.
        Raises InputError if the run kept no shots, or these would take over 2 GB.
        """
        if not (self._trialled and self.kept == "shots"):
            remedy = _KEEP_SHOTS if self._trialled else f"{TAGGER}, or {CAMERA}"
            raise InputError(f"this run kept {self.kept}, and no single shots; that takes {remedy}")
        stop = self._tallied.total_shots if stop is None else stop
        if not all(isinstance(number, numbers.Integral) and number >= 0 for number in (start, stop)):
            raise InputError(f"start = {start!r} and stop = {stop!r} must be whole numbers from 0 up")
        return tables.single_shots(self._trialled, int(start), int(stop))

    @cached_property
    def arrivals(self) -> xr.DataArray:
        """The ions of one shot in each bin, along a last axis `arrival_ns`. Traces give their area, in ions or V ns."""
        means = self._able(ARRIVALS).sampled(ARRIVALS).means
        return self.layout.label(np.array(means), ARRIVALS, self._bins).assign_attrs(units=self._arrival_unit)

    @cached_property
    def arrival_histogram(self) -> xr.DataArray:
        """As `arrivals`, over all shots of the run together."""
        shots, sums = tables.totals(self._able(ARRIVALS))
        return on_axes(sums / (shots or np.nan), [self._bins], "arrival_histogram", self._arrival_unit)

    @cached_property
    def loading(self) -> xr.Dataset:
        """For each `replica` and `site` of a camera, over the whole run: its `filling`, and its atoms' `p_share`.

        Neither is corrected. The attribute `shots` is their number.
        """
        shots, sums = tables.totals(self._able("loading"))
        loaded, in_p = sums.reshape(2, self.layout.replicas, self.layout.atoms)
        shares = {"filling": loaded / (shots or np.nan), "p_share": in_p / np.where(loaded > 0, loaded, np.nan)}
        coords = {"replica": np.arange(self.layout.replicas), "site": np.arange(self.layout.atoms)}
        return xr.Dataset({name: (tuple(coords), share) for name, share in shares.items()}, coords, {"shots": shots})

    def _sampled(self, quantity: Quantity) -> Sampled | None:
        """None for a mean that the sums of the gates must give. Raises InputError if the detector cannot give it."""
        if quantity != MEAN:
            outcome = quantity.outcome if isinstance(quantity, Observable) else quantity
            return self._able(str(outcome)).sampled(quantity)
        if self._trialled is None:
            return None
        detection = self._trialled.detection
        is_more_than_sums = detection.has_trials or detection.readout.is_camera or detection.readout.is_analogue
        return (
            self._trialled.sampled(MEAN)
            if is_more_than_sums and not (detection.is_swept and detection.has_shots)
            else None
        )

    def _able(self, outcome: str) -> Trialled:
        if reason := self._refusal(outcome):
            raise InputError(reason)
        assert self._trialled
        return self._trialled

    def _refusal(self, outcome: str) -> str | None:
        able = {"number": f"{TAGGER}, or {CAMERA}", ARRIVALS: TAGGER}.get(outcome, CAMERA)
        lacks = f"so this run has no {outcome_name(outcome)} and nothing that derives from it; that takes"
        if self._trialled is None:
            return f"a gated counter gives only sums over the shots, {lacks} {able}"
        detection = self._trialled.detection
        if outcome == ARRIVALS and detection.readout.reports not in ("arrivals", "traces"):
            return f"its detector reports {detection.readout.reports}, {lacks} {able}"
        if able == CAMERA and not detection.readout.is_camera:
            return f"ions do not show which site they came from, {lacks} {able}"
        if self.kept == "sums" or (outcome == "loading" and self.kept != "shots"):
            return f"only {self.kept} were kept, {lacks} {_KEEP_SHOTS}"
        if outcome == ARRIVALS:
            return None
        if detection.is_in_volts:
            return f"the traces are read in volts, {lacks} ion_threshold_v or ion_area_v_ns, or {able}"
        if not detection.has_trials and detection.has_shots:
            return f"the detector's settings were swept, {lacks} a choice of them, as in with_detection(p_gate_ns=...)"
        if not detection.has_trials:
            return f"histograms allow other gates for the mean alone, {lacks} the run's own gates, or {_KEEP_SHOTS}"
        return None

    @cached_property
    def _shots(self) -> Real:
        """(rows, sets)"""
        return np.broadcast_to(self._tallied.sums.shots, (self.layout.rows, self.layout.sets)).astype(float)

    @cached_property
    def _aggregates(self) -> Real:
        if not (self._trialled and (sampled := self._sampled(MEAN))):
            return self._shots * self.layout.replicas
        return sampled.trials * (self.layout.replicas if mixes(self._trialled.detection) else 1)

    @cached_property
    def _seen(self) -> Real | float:
        """(rows, sets): the chance that a point's shots have a replica that counts; NaN without shots."""
        if (share := self.loaded_share) is None or not 0 < share < 1:
            return 1.0
        return np.where(self._shots > 0, 1 - (1 - share) ** (self._shots * self.layout.replicas), np.nan)

    @property
    def _bins(self) -> Axis:
        edges_ns = self._able(ARRIVALS).detection.readout.edges_ns
        return Axis("arrival_ns", (edges_ns[1:] + edges_ns[:-1]) / 2, "ns")

    @property
    def _arrival_unit(self) -> str:
        return "V ns" if self._able(ARRIVALS).detection.is_in_volts else "1"

    def _detector_lines(self) -> list[str]:
        """For the printed form."""
        if not self._trialled:
            return []
        detection, lines = self._trialled.detection, []
        if found := self.thresholds:
            lines.append(f"Camera: {found}")
        if self.loaded_share is not None and self._tallied.total_shots:
            lines.append(f"{self.loaded_share:.1%} of the replicas were {detection.selection.words}; only they count")
        if detection.flaws and detection.flaws_source == "stated":
            lines.append("Corrected for the detector's errors as stated")
        if detection.readout.errors.get("dead_time_ns") and not detection.gate.loss:
            lines.append("Dead time is not corrected: rydlab calibrate --only detector measures what it hides")
        if detection.flaws_source == "outdated":
            lines.append("Not corrected: the detector's errors are known for other settings only; give them as errors")
        if (p_gate := detection.readout.p_gate_ns) and (s_gate := detection.readout.s_gate_ns):
            overlap_ns = min(p_gate[1], s_gate[1]) - max(p_gate[0], s_gate[0])
            if overlap_ns > 0:
                lines.append(f"The p and s gates overlap by {overlap_ns:g} ns: an ion that arrives then counts as both")
        if mixes(detection) and self.layout.atoms > 1 and self.has("number"):
            replicas = self.layout.replicas
            lines.append(
                f"Pairs between the {replicas:,} replicas are removed from the pairs, which leaves them about "
                f"{replicas**0.5:.2g} times as noisy as on a camera"
            )
        return lines
