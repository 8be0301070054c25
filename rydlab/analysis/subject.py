"""What a run file's header says, in the terms of analysis. `run` reads the blocks against it."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from rydlab.experiment import Experiment
from rydlab.store import Header

from .correction import Correction, calibrated
from .layout import Layout
from .shots.detection import Detection
from .shots.ledger import Ledger
from .tally import Tally, total


@dataclass(frozen=True, eq=False)
class Subject:
    header: Header
    experiment: Experiment | None
    """None for data that were imported without one."""
    layout: Layout
    planned_shots: int
    """Of one round, if the run has no end. Zero for imported and merged data."""
    correction: Correction | None
    """Of the gates' sums."""
    ledger: Ledger | None
    """None for a gated counter."""

    @classmethod
    def of(cls, path: Path, header: Header, choices: Mapping[str, Any]) -> "Subject":
        """`choices` are those of `Run.with_detection`."""
        detection = Detection.of(header, choices)
        experiment, planned_shots, correction = None, 0, None
        if header.experiment:
            experiment = Experiment.model_validate(tomllib.loads(header.experiment))
            program, layout = experiment.program, Layout.of(experiment)
            stages = map(program.repetitions_by_row, () if header.merged else header.plan_keys.repetitions)
            planned_shots = sum(map(total, stages)) * program.sets * program.realisations
        else:
            layout = Layout.of_import(header, path.stem, detection.readout if detection else None)
        flaws = detection.flaws if detection else calibrated(header.station)
        if flaws and not (detection and detection.readout.is_camera):
            correction = Correction(experiment or layout, dict(flaws))
        if detection and detection.is_in_volts:
            layout = replace(layout, unit="V")
        ledger = Ledger(path, header.created, layout, experiment, detection) if detection else None
        return cls(header, experiment, layout, planned_shots, correction, ledger)

    @property
    def regating(self) -> Detection | None:
        """The detection, if it gives other sums than the file holds."""
        return self.ledger.detection if self.ledger and self.ledger.detection.changes_sums else None

    def tally(self) -> Tally:
        return Tally(self.layout, s_scatter=bool(self.correction and self.correction.uses_s_gate))
