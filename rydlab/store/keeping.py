"""What a run keeps of its detector's data beside the sums: how the header says so, and how blocks hold it.

`rydlab_drivers.detection` knows the forms of data and their arrays. Writers and readers of runs meet here.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlab_drivers import detection
from rydlab_drivers.detection import Counts, Histograms, Reading, Readout, Shots
from rydlab_drivers.detection.storage import Keep

from .header import Extra, Header
from .records import BlockRecord

_OUTCOMES, _ARRIVALS = "outcome_histogram", "arrival_histogram"


@dataclass(frozen=True)
class Keeping:
    readout: Readout
    keep: Keep = "shots"

    @classmethod
    def of(cls, header: Header) -> "Keeping | None":
        """None for a gated counter, and for an embedded run that has no data yet."""
        described = header.details.get("readout")
        if not described or described["reports"] == "sums":
            return None
        return cls(Readout.from_json(described), header.details["keep"])

    def details(self) -> dict[str, Any]:
        """For `Header.details`."""
        return {"readout": self.readout.to_json(), "keep": self.keep}

    def extras(self, most_shots: int = 2**63) -> dict[str, Extra]:
        """For `Points.extras`, if a point has up to `most_shots` in one block."""
        layout = detection.extras_layout(self.readout, self.keep, most_shots)
        return {name: Extra(*row) for name, row in layout.items()}

    def stored(
        self, reading: Reading, started_unix_s: float = 0.0, ended_unix_s: float = 0.0
    ) -> tuple[Counts, dict[str, NDArray[Any]]]:
        """The sums of each point, and the block's extras."""
        sums = detection.tally(reading, self.readout, histograms=self.keep == "histograms")
        kept = reading if self.keep == "shots" else sums
        return sums, detection.to_extras(kept, self.readout, self.keep, started_unix_s, ended_unix_s)

    def block(self, realisation: int, rows: NDArray[np.intp], shots: Shots, unix_s: float = 0.0) -> BlockRecord:
        """Of single shots that other software recorded, (rows × sets, shots). Those without a time get `unix_s`."""
        sums, extras = self.stored(shots, unix_s, unix_s)
        p, s = (gate.reshape(len(rows), -1) for gate in (sums.p, sums.s))
        return BlockRecord(realisation, rows, shots.shape[1], p, s, unix_s, 0, extras=extras)

    def restored(self, block: BlockRecord) -> Reading:
        """What a block holds that was read with `extras=True`, with one entry for each point."""
        p, s, extras = block.p_counts.ravel().astype(np.int64), block.s_counts.ravel().astype(np.int64), block.extras
        if self.keep == "shots":
            return detection.from_extras(extras, self.readout, len(p))
        if self.keep == "sums":
            return Counts(p, s)
        arrivals = extras[_ARRIVALS] if _ARRIVALS in self.extras() else None
        return Histograms(p, s, extras[_OUTCOMES][:, : self.readout.outcomes], arrivals)


def room_for_any(keepings: Iterable[Keeping], most_shots: int) -> dict[str, Extra]:
    """Extras for a run that learns only from its first block which of these it is. Each is as wide as any needs."""
    extras = [entry for keeping in keepings for entry in keeping.extras(most_shots).items()]
    return dict(sorted(extras, key=lambda entry: entry[1].shape))


def widened(extras: Mapping[str, NDArray[Any]], room: Mapping[str, Extra]) -> dict[str, NDArray[Any]]:
    """A block's extras, filled up with zeros where `room_for_any` has made more room than they need."""
    if _OUTCOMES not in extras:
        return dict(extras)
    missing = room[_OUTCOMES].shape[0] - extras[_OUTCOMES].shape[1]
    return {**extras, _OUTCOMES: np.pad(extras[_OUTCOMES], ((0, 0), (0, missing)))}
