"""The runs of one folder, as all viewers share them. `app` reaches files only here, by their listed names."""

import hashlib
import os
from pathlib import Path
from typing import Any, NamedTuple

from rydlab.analysis.run import Run, RunFollower
from rydlab.catalogue import Catalogue, Entry
from rydlab.figures.files import png_bytes
from rydlab.figures.results import composed
from rydlab.inputs.errors import InputError

from .choices import Choices
from .rationing import Rationed
from .reports import run_report

# Of one core.
_LISTING_SHARE, _READING_SHARE, _DRAWING_SHARE = 0.01, 0.02, 0.05
_MOST_SEARCHES, _MOST_RUNS, _MOST_FIGURES = 16, 12, 64
_DOTS_AN_INCH = 180


class NoSuchRun(InputError):
    """The same for a name that is missing and for one that leads out of the folder."""


class Followed(NamedTuple):
    follower: RunFollower
    run: Run
    report: dict[str, Any]


class Drawn(NamedTuple):
    png: bytes
    tag: str
    """Differs between two pictures."""


class Shelf:
    def __init__(self, folder: Path) -> None:
        self._catalogue = Catalogue(folder)
        self.folder, self._real_folder = self._catalogue.folder, Path(os.path.realpath(self._catalogue.folder))
        self._listings: Rationed[dict[str, Entry]] = Rationed(_LISTING_SHARE, _MOST_SEARCHES)
        self._runs: Rationed[Followed] = Rationed(_READING_SHARE, _MOST_RUNS)
        self._summaries: Rationed[str] = Rationed(_READING_SHARE, _MOST_RUNS)
        self._figures: Rationed[Drawn] = Rationed(_DRAWING_SHARE, _MOST_FIGURES)

    def entries(self, search: str = "") -> dict[str, Entry]:
        """By name, newest first."""

        def listed(_: object) -> dict[str, Entry]:
            found = self._catalogue.runs(search)
            return {entry.name: entry for entry in found if not entry.notes or self._holds(entry.path)}

        return self._listings.get(search, None, listed)

    def entry(self, name: str) -> Entry:
        entry = self.entries().get(name)
        # The file may have become a link since it was listed.
        if entry is None or not self._holds(entry.path):
            raise NoSuchRun("there is no such run in this folder")
        return entry

    def followed(self, entry: Entry) -> Followed:
        """Raises InputError if the file is damaged."""

        def read(earlier: Followed | None) -> Followed:
            follower = earlier.follower if earlier else RunFollower(entry.path)
            run = follower.update()
            return Followed(follower, run, run_report(run))

        return self._runs.get((entry.name, entry.created), (entry.stamp, entry.status, entry.updated), read)

    def figure(self, entry: Entry, choices: Choices, *, is_narrow: bool) -> Drawn:
        """Raises InputError if the run has no such view."""
        run = self.followed(entry).run

        def draw(_: object) -> Drawn:
            png = png_bytes(composed(run, choices.of_figure(run, is_narrow=is_narrow), on_screen=False), _DOTS_AN_INCH)
            return Drawn(png, f'"{hashlib.sha256(png).hexdigest()[:32]}"')

        return self._figures.get((entry.name, entry.created, choices, is_narrow), run.blocks, draw)

    def summary(self, entry: Entry) -> str:
        """Its peaks cost as much as a figure, so they must not hold up the state."""
        run = self.followed(entry).run
        return self._summaries.get((entry.name, entry.created), (run.blocks, run.status), lambda _: repr(run))

    def without_folder(self, message: str) -> str:
        """Where the folder lies on this computer is nothing to a viewer."""
        return message.replace(f"{self.folder}{os.sep}", "").replace(str(self.folder), self.folder.name)

    def _holds(self, path: Path) -> bool:
        """Whether a run lies within the folder, and so do the notes that wait beside it."""
        inboxes = [Path(f"{each}.notes") for each in (path, os.path.realpath(path))]
        waiting = [note for inbox in inboxes if inbox.is_dir() for note in inbox.glob("*")]
        return all(Path(os.path.realpath(each)).is_relative_to(self._real_folder) for each in (path, *waiting))
