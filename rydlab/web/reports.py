"""All that the page is told of a run, as plain data. The station's file and settings are no part of it."""

from datetime import datetime
from typing import Any

from rydlab.analysis.pictures import in_words, with_unit
from rydlab.analysis.run import Run
from rydlab.catalogue import Entry
from rydlab.catalogue.entry import LIVE_STATES
from rydlab.inputs.wording import duration

_MOST_EVENTS = 200


def entry_report(entry: Entry) -> dict[str, Any]:
    """A row of the history."""
    return {key: getattr(entry, key) for key in ("name", "title", "status", "source", "sample", "tags", "error")} | {
        "is_live": entry.status in LIVE_STATES,
        "created_unix_s": datetime.fromisoformat(entry.created).timestamp(),
        "updated_unix_s": datetime.fromisoformat(entry.updated).timestamp(),
        "notes": [{key: getattr(note, key) for key in ("unix_s", "text", "sample", "tags")} for note in entry.notes],
    }


def run_report(run: Run) -> dict[str, Any]:
    """What only a reading of the whole file tells."""
    facts = [("Shots", f"{run.total_shots:,}"), ("Lab time", duration(run.lab_time_s))]
    if run.shots_per_s:
        facts.append(("Shots a second", f"{run.shots_per_s:,.{0 if run.shots_per_s > 100 else 1}f}"))
    if run.time_left_s is not None:
        facts.append(("Time left", duration(run.time_left_s)))
    if run.blocks:
        for name in run.reading_names:
            unit, latest = run.readings[name].attrs["units"], run.readings[name].values[-1]
            facts.append((with_unit(in_words(name, unit), unit), f"{latest:.5g}"))
    return {
        "progress": run.progress,
        "is_endless": run.endless,
        "facts": facts,
        "events": [vars(event) for event in run.events[-_MOST_EVENTS:]],
        "earlier_events": max(0, len(run.events) - _MOST_EVENTS),
        "warnings": [event.message for event in run.events if event.kind == "warning"][-_MOST_EVENTS:],
        "experiment": run.experiment.to_toml() if run.experiment else "",
    }
