"""Writing one run file from several that `sameness` has passed. Their blocks follow one another, unchanged.

So the errors of the sum come from the scatter of all visits, and include any drift between the runs.
"""

import copy
import heapq
import itertools
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rydlab import store
from rydlab.experiment.changes import differences
from rydlab.inputs.errors import InputError, RydlabWarning
from rydlab.inputs.progress import Progress

from .entry import LIVE_STATES
from .sameness import Source, refuse_differences, refuse_repeats


def write_merged(paths: list[Path], out: Path) -> None:
    if len(paths) < 2:
        raise InputError(f"merging takes two or more run files, not {len(paths)}")
    store.refuse_existing(out)
    sources = [Source(store.RunReader(path)) for path in paths]
    for source in sources:
        if not source.reader.committed_blocks:
            raise InputError(f"{source.path}: holds no shots; leave it out")
    for pair in itertools.pairwise(sources):
        refuse_differences(*pair)
    with Progress("Checking the runs"):
        refuse_repeats(sources)
    sources.sort(key=lambda source: source.parts[0]["created"])
    doubts = _doubts(sources)
    for doubt in doubts:
        warnings.warn(doubt, RydlabWarning, stacklevel=3)
    blocks = sum(source.reader.committed_blocks for source in sources)
    with store.whole_file(out, _header(sources)) as draft, Progress(f"Writing {out.name}", blocks) as progress:
        lab_time_us, shots = 0, 0
        for source in sources:
            lab_time_us = _copy(source, draft, lab_time_us, shots, progress)
            shots += source.shots
        notes = {note.id: note for source in sources for note in source.reader.notes}
        for note in sorted(notes.values(), key=lambda note: note.unix_s):
            draft.add_note(note)
        for doubt in doubts:
            draft.log("warning", doubt)
        draft.log("finished", f"merged from {', '.join(source.path.name for source in sources)}")


def _copy(source: Source, draft: store.RunWriter, start_us: int, earlier_shots: int, progress: Progress) -> int:
    """Add the source's events and blocks, from this lab time on. Returns the lab time at their end."""
    for event in source.reader.events:
        draft.add_event(
            replace(event, block=draft.blocks + event.block, message=f"{source.path.name}: {event.message}")
        )
    room, head, end_us = draft.header.points.extras, source.reader.head, start_us
    own = itertools.islice(store.RunReader(source.path).new_blocks(extras=list(room)), int(head["blocks"]))
    references = itertools.islice(store.RunReader(source.path).new_reference_blocks(), int(head["reference_blocks"]))
    streams = ((block, True) for block in references), ((block, False) for block in own)
    for block, is_reference in heapq.merge(*streams, key=lambda entry: entry[0].after_blocks):
        # The rows of an embedded run may be wider than its detector turned out to need.
        extras = {
            name: rows[:, : room[name].shape[0]] if rows.ndim > 1 else rows for name, rows in block.extras.items()
        }
        if source.header.imported and "shot_numbers" in extras:
            extras["shot_numbers"] = extras["shot_numbers"] + earlier_shots
        end_us = min(start_us + block.lab_time_us, 2**64 - 1)
        draft.add(replace(block, lab_time_us=end_us, extras=extras), reference=is_reference)
        progress.advance(not is_reference)
    return end_us


def _header(sources: list[Source]) -> store.Header:
    """The earliest run's, with room for the data of all."""
    first, headers = sources[0].header, [source.header for source in sources]
    extras = {
        name: replace(extra, dtype=_widest([header.points.extras[name].dtype for header in headers]))
        for name, extra in (sources[0].keeping.extras() if sources[0].keeping else {}).items()
    }
    points = replace(
        first.points,
        extras=extras,
        count_type=_widest([header.points.count_type for header in headers]),
        unequal_shots=any(header.points.unequal_shots for header in headers),
    )
    repetitions = tuple(stage for header in headers for stage in header.plan_keys.repetitions)
    names = dict.fromkeys(name for header in headers for name in header.readings)
    return store.Header(
        _experiment_text(sources),
        points,
        replace(first.plan_keys, repetitions=repetitions, endless=False),
        _station(sources),
        first.aggregate_um,
        first.environment_um,
        first.reference,
        {name: max(header.readings.get(name, "") for header in headers) for name in names},
        {**first.details, "merged": [part for source in sources for part in source.parts]},
        first.constants,
    )


def _experiment_text(sources: list[Source]) -> str:
    if (experiment := sources[0].experiment) is None:
        return ""
    repetitions = sum(source.experiment.scan.repetitions for source in sources if source.experiment)
    # The sum may be more than one run is allowed. The analysis counts the stored shots anyway.
    with suppress(InputError):
        experiment = experiment.with_changes({"scan.repetitions": repetitions, "scan.until_stopped": None})
    return experiment.to_toml()


def _station(sources: list[Source]) -> dict[str, Any]:
    """Counts are nearly linear in a detector's flaws, so their sum has the mean flaws, weighted by shots."""
    station = copy.deepcopy(sources[0].header.station)
    if any(source.flaws != sources[0].flaws for source in sources):
        detector, weights = station["calibration"]["detector"], [float(source.shots) for source in sources]
        for name in {name for source in sources for name in source.flaws}:
            # A dead time that a calibration could not tell from zero is missing, and counts as zero.
            mean = np.average([source.flaws.get(name, 0.0) for source in sources], weights=weights)
            detector[name] = {"value": float(mean), "error": 0.0}
    return station


def _doubts(sources: list[Source]) -> list[str]:
    first = sources[0]
    doubts = [
        f"{source.path} is still {source.reader.status}; only its {source.shots:,} shots so far are merged"
        for source in sources
        if source.reader.status in LIVE_STATES
    ]
    for source in sources[1:]:
        if changes := differences(_instruments(first), _instruments(source)):
            doubts.append(f"{source.path} was taken with other settings than {first.path}: {'; '.join(changes[:6])}")
        if source.flaws != first.flaws:
            doubts.append(
                f"{source.path} has another detector calibration than {first.path}; the sum is corrected with the "
                "mean of the calibrations, weighted by shots"
            )
    return doubts


def _instruments(source: Source) -> dict[str, Any]:
    """As the station file sets them up, wherever they are plugged in."""
    instruments = source.header.station["config"].get("instruments", {})
    return {name: entry | {"address": None, "port": None} for name, entry in instruments.items()}


def _widest(types: list[str]) -> str:
    return max(types, key=lambda name: np.dtype(name).itemsize)
