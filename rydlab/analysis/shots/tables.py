"""A run's raw data as users see them: every shot in order, and the whole run's totals. The `ledger` reads the file."""

from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rydlab.analysis.layout import PHASE_SET
from rydlab.analysis.readings import times
from rydlab.inputs.errors import InputError
from rydlab.store import BlockRecord
from rydlab_drivers.detection import Frames, Histograms, Shots, Tags, Traces, ion_counts, ion_tags, site_states, tally
from rydlab_sequences.axes import Grid

from .detection import Detection
from .ledger import Trialled

_MOST_BYTES = 2 * 10**9
_DIMS = {
    **dict.fromkeys(("before", "after", "loaded", "in_p"), ("shot", "replica", "site")),
    "counted": ("shot", "replica"),
    "trace_v": ("shot", "trace_time_ns"),
    **dict.fromkeys(("arrival_ns", "ion_shot"), ("ion",)),
}


def single_shots(trialled: Trialled, start: int, stop: int) -> xr.Dataset:
    """The shots from number `start` up to `stop`."""
    detection, layout = trialled.ledger.settled(trialled.blocks), trialled.ledger.layout
    columns: dict[str, list[NDArray[Any]]] = defaultdict(list)
    first, size = 0, 0
    for block in trialled.ledger.blocks(trialled.blocks):
        shots = detection.restored(block)
        assert isinstance(shots, Shots)
        numbers = detection.shot_numbers(shots, first)
        if len(wanted := np.flatnonzero((numbers >= start) & (numbers < stop))):
            rows, sets = np.divmod(wanted // shots.shape[1], layout.sets)
            new = {"shot": numbers[wanted], "row": block.rows[rows], PHASE_SET: sets}
            new |= {"realisation": np.full(len(wanted), block.realisation)}
            new |= _columns(shots.take(wanted[None]), detection, numbers[wanted])
            if (size := size + sum(column.nbytes for column in new.values())) > _MOST_BYTES:
                raise InputError(
                    f"these shots take more than {_MOST_BYTES / 1e9:g} GB; read them in parts, as in "
                    f"single_shots({start}, {start + sum(map(len, columns['shot']))})"
                )
            for name, column in new.items():
                columns[name].append(column)
        if (first := first + len(numbers)) >= stop and not detection.is_imported:
            break
    if not columns:
        return xr.Dataset(coords={"shot": np.zeros(0, dtype=int)})
    table = {name: (_DIMS.get(name, ("shot",)), np.concatenate(parts)) for name, parts in columns.items()}
    rows = table.pop("row")[1]
    coords: dict[str, Any] = {
        name: table.pop(name) for name in ("shot", "time", "realisation", PHASE_SET) if name in table
    }
    if not layout.cycle:
        del coords[PHASE_SET]
    if "trace_v" in table:
        coords["trace_time_ns"] = ("trace_time_ns", detection.readout.times_ns, {"units": "ns"})
    taken = {*table, *coords, *(dim for dims in _DIMS.values() for dim in dims)}
    for axis, places in zip(layout.axes, Grid(layout.axes).indices(rows), strict=False):
        for member in axis.members:
            name = member.name + "_axis" * (member.name in taken)
            coords[name] = ("shot", member.values[places], {"units": member.unit})
    found = xr.Dataset(table, coords)
    return found.sortby("shot") if detection.is_imported else found


def _columns(shots: Shots, detection: Detection, numbers: NDArray[np.int64]) -> dict[str, NDArray[Any]]:
    """Of shots that make one point."""
    readout, columns = detection.readout, {}
    if shots.shot_times_s is not None:
        columns["time"] = times(shots.shot_times_s[0])
    if shots.shot_numbers is not None and not detection.is_imported:
        columns["master_number"] = shots.shot_numbers[0]
    if isinstance(shots, Frames):
        loaded, is_p = (states[0] for states in site_states(shots, readout))
        raw = {"before": shots.before.reshape(loaded.shape), "after": shots.after.reshape(loaded.shape)}
        return (
            columns | raw | {"loaded": loaded, "in_p": is_p, "counted": detection.selection.replicas(loaded, numbers)}
        )
    ions = ion_counts(shots, readout)
    columns |= {"p": ions.p[0], "s": ions.s[0]}
    if isinstance(shots, Traces):
        columns["trace_v"] = shots.volts[0]
    if isinstance(shots, Tags | Traces) and not readout.is_analogue:
        tags = ion_tags(shots, readout)
        owners = np.repeat(numbers, tags.ions[0].astype(np.intp))
        columns |= {"arrival_ns": tags.arrival_ns, "ion_shot": owners}
    return columns


class Totals:
    """Over all points. `sums` is (bins,) ions, or (2, sites): how often each site was loaded, and was in p."""

    def __init__(self, detection: Detection) -> None:
        self._detection, readout = detection, detection.readout
        self.shots = 0
        self.sums = np.zeros((2, readout.sites) if readout.is_camera else readout.bins)

    def add(self, block: BlockRecord) -> None:
        reading, readout = self._detection.restored(block), self._detection.readout
        self.shots += int(np.broadcast_to(block.shots, block.p_counts.shape).sum())
        if isinstance(reading, Frames):
            self.sums = self.sums + np.sum(site_states(reading, readout), axis=(1, 2)).reshape(2, -1)
        elif isinstance(histograms := tally(reading, readout), Histograms) and histograms.arrivals is not None:
            self.sums = self.sums + histograms.arrivals.sum(axis=0, dtype=float)


def totals(trialled: Trialled) -> tuple[int, NDArray[np.float64]]:
    """The shots and the sums of `Totals`."""
    account = trialled.ledger.account(Totals, Totals, trialled.blocks)
    return account.shots, account.sums
