"""One run as a listing shows it, and whether a search finds it. `reading` makes entries, and `folder` keeps them.

Ten thousand must be listed in a moment. So an entry is a flat tuple, which holds its JSON and its words ready-made.
"""

import json
import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from rydlab.inputs.notes import Note

LIVE_STATES = ("starting", "running", "paused", "suspended")


class Entry(NamedTuple):
    """What a run file said of itself when it was listed. `rydlab.open_run(entry.path)` reads its data.

    Attributes:
        folder: The one that was listed.
        name: The file's path within it, with forward slashes.
        stamp: Changes whenever the file does.
        status: The run's state, or "damaged".
        created, updated: When it began, and when it last took a block or changed its state; ISO 8601, in UTC.
        title: The experiment's name.
        source: Of the counts: "measured", "simulated" (or emulated) or "imported"; "merged" for measured ones added up.
        axes: How many values each has.
        blocks, shots: Taken so far.
        sample, tags, latest_text: The sample that a note named last, the tags of all notes, and the last text.
        error: Why a damaged file cannot be read.
        note_lines, words, settings, json_fields: Internal forms of its notes, of what a search finds, and of its JSON.
    """

    folder: Path
    name: str
    stamp: str
    status: str
    created: str
    updated: str
    title: str = ""
    source: str = ""
    axes: dict[str, int] = {}  # noqa: RUF012, never changed
    blocks: int = 0
    shots: int = 0
    sample: str = ""
    tags: tuple[str, ...] = ()
    latest_text: str = ""
    error: str = ""
    note_lines: bytes = b""
    words: str = ""
    settings: str = ""
    json_fields: str = ""

    def __repr__(self) -> str:
        return f"<Entry {self.name}: {self.title}, {self.status}, {self.shots:.3g} shots>"

    @property
    def path(self) -> Path:
        return self.folder / self.name

    @property
    def notes(self) -> tuple[Note, ...]:
        """Oldest first."""
        return tuple(map(Note.from_line, self.note_lines.splitlines()))

    @property
    def local_time(self) -> str:
        """When it began, to the minute, by this computer's clock."""
        return datetime.fromtimestamp(datetime.fromisoformat(self.created).timestamp()).isoformat(" ", "minutes")

    def matches(self, words: list[str]) -> bool:
        """Whether each of these case-folded `words` occurs in it, or is a `key=value` of its experiment."""
        return all(map(self._has, words))

    def to_json(self) -> dict[str, Any]:
        """As plain data."""
        return dict(json.loads(self.json_line()))

    def json_line(self) -> str:
        """As `rydlab runs --json` prints it."""
        path = str(self.folder).rstrip(os.sep) + os.sep + self.name.replace("/", os.sep)
        return f'{{"path": {json.dumps(path)}, "name": {json.dumps(self.name)}, {self.json_fields}}}'

    def _has(self, word: str) -> bool:
        if word in self.words or word in self.name.casefold():
            return True
        if "=" in word:
            return setting_line(*word.split("=", 1)) in self.settings
        return not word.strip("0123456789-: ") and word in self.local_time


def setting_line(key: str, value: object) -> str:
    """The same for 8 and 8.0. It begins with a dot, so that the last steps of a dotted key find it too."""
    try:
        text = f"{float(str(value)):.12g}"
    except ValueError:
        text = str(value)
    return f".{key}={text}\n".casefold()


def iso_time(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).isoformat()
