"""What a console and the acquisition process tell each other."""

import secrets
from typing import Any, Literal

from pydantic import BaseModel, Field

NoticeKind = Literal["note", "warning", "error"]
Request = Literal["", "pause", "outputs off", "stop", "abort"]


class Job(BaseModel):
    """A new run of `experiment` in `folder` or, without an experiment, the rest of the run at `path`."""

    id: str = Field(default_factory=lambda: secrets.token_hex(8))
    name: str
    experiment: dict[str, Any] | None = None
    folder: str = ""
    path: str = ""
    station: str | None = None
    simulated: bool
    """What the operator was shown: that no instrument is real."""
    seed: int | None = None
    pace_s: float = 0.0
    routines: list[str] = []
    """With these, it calibrates the station for `experiment`, and `path` is the scan in progress."""
    shots: int | None = None
    differs: str = ""
    """In the queue: what sets it apart from the other jobs."""


class Parameter(BaseModel):
    name: str
    value: str
    unit: str = ""


class Instruments(BaseModel):
    """A station's parameters, as they were read between runs."""

    station: str | None
    unix_s: float
    parameters: list[Parameter]


class Notice(BaseModel):
    number: int
    unix_s: float
    kind: NoticeKind
    message: str
    seen: bool = False
    """By any console."""


class Question(BaseModel):
    id: str = Field(default_factory=lambda: secrets.token_hex(8))
    text: str


class Status(BaseModel):
    job: Job | None = None
    state: str = "idle"
    """Or the state of the job's run."""
    request: Request = ""
    """The operator's last word to the job, until they resume it."""
    question: Question | None = None
    queue: list[Job] = []
    held: bool = False
    """Whether the queue waits for the operator."""
    last_path: str = ""
    notices: list[Notice] = []
    instruments: Instruments | None = None
    opened: Job | None = None
    """Only in the reply to "open": that job, with its experiment."""
