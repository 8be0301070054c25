"""One run as a listing shows it, and whether a search finds it. `reading` makes entries, and `folder` keeps them."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from rydlab.inputs.notes import Note, sample_of, tags_of

LIVE_STATES = ("starting", "running", "paused", "suspended")


@dataclass(frozen=True)
class Entry:
    """What a run file said of itself when it was listed. `rydlab.open_run(entry.path)` reads its data.

    `folder` is the one that was listed, and `updated` the time of the last block or change of state. `blocks` and
    `shots` are those taken so far, and `notes` are oldest first.
    """

    folder: Path
    name: str
    """The file's path within the folder, with forward slashes."""
    stamp: str
    """Changes whenever the file does."""
    status: str
    """The run's state, or "damaged"."""
    created: str
    """ISO 8601, in UTC."""
    updated: str
    title: str = ""
    """The experiment's name."""
    source: str = ""
    """Of the counts: "measured", "simulated" (or emulated) or "imported"; "merged" for a sum of measured runs."""
    axes: dict[str, int] = field(default_factory=dict)
    """How many values each has."""
    blocks: int = 0
    shots: int = 0
    notes: tuple[Note, ...] = ()
    error: str = ""
    """Why a damaged file cannot be read."""
    settings: str = field(default="", repr=False)
    """The experiment's single values, as lines of `setting_line`."""

    @property
    def path(self) -> Path:
        return self.folder / self.name

    @property
    def sample(self) -> str:
        """The one that a note named last."""
        return sample_of(self.notes)

    @property
    def tags(self) -> tuple[str, ...]:
        """Of all its notes."""
        return tags_of(self.notes)

    @property
    def local_time(self) -> str:
        """When it began, to the minute, by this computer's clock."""
        return datetime.fromisoformat(self.created).astimezone().isoformat(" ")[:16]

    def matches(self, words: list[str]) -> bool:
        """Whether each of these case-folded `words` occurs in it, or is a `key=value` of its experiment."""
        written = (text for note in self.notes for text in (note.text, note.sample, *note.tags))
        facts = (self.name, self.title, self.status, self.source, self.local_time, *self.axes)
        text = "\n".join([*facts, *written]).casefold()
        return all(
            word in text or ("=" in word and setting_line(*word.split("=", 1)) in self.settings) for word in words
        )

    def to_json(self) -> dict[str, Any]:
        """As plain data, which `rydlab runs --json` prints."""
        described = {"path": str(self.path), **vars(self), "sample": self.sample, "tags": list(self.tags)}
        described["notes"] = [
            {"time": iso_time(note.unix_s), "text": note.text, "sample": note.sample, "tags": list(note.tags)}
            for note in self.notes
        ]
        for internal in ("folder", "stamp", "settings"):
            del described[internal]
        return described


def setting_line(key: str, value: object) -> str:
    """The same for 8 and 8.0. It begins with a dot, so that the last steps of a dotted key find it too."""
    try:
        text = f"{float(str(value)):.12g}"
    except ValueError:
        text = str(value)
    return f".{key}={text}\n".casefold()


def iso_time(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).isoformat()
