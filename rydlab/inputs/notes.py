"""A user's note on a run. `store` keeps notes in the run file; `catalogue` lists them without loading HDF5 or NumPy."""

import json
import uuid
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field


@dataclass(frozen=True)
class Note:
    """One entry of a run's notebook: a `text`, and perhaps a `sample`'s name and `tags`.

    `unix_s` is when it was written, in seconds since 1970. Its `id` stays the same in copies and merges.
    """

    unix_s: float
    text: str
    sample: str = ""
    tags: tuple[str, ...] = ()
    id: str = field(default_factory=lambda: uuid.uuid4().hex)

    def line(self) -> bytes:
        """As the run file stores it: one line of JSON."""
        return json.dumps(asdict(self)).encode() + b"\n"

    @classmethod
    def from_line(cls, line: bytes) -> "Note":
        """From such a `line`."""
        fields = json.loads(line)
        return cls(**fields | {"tags": tuple(fields["tags"])})


def sample_of(notes: Sequence[Note]) -> str:
    """The one that was named last, so that a later note corrects an earlier one."""
    return next((note.sample for note in reversed(notes) if note.sample), "")


def tags_of(notes: Sequence[Note]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(tag for note in notes for tag in note.tags))
