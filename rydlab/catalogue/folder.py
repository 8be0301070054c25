"""Finding the runs in a folder, with an index that spares `reading` the files which have not changed.

The files stay the truth: each listing looks at every file's size and times. The index lies in the user's cache, so
the folder may be read-only, and the index may be deleted at any time.
"""

import hashlib
import marshal
import os
import shlex
import threading
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

from .entry import LIVE_STATES, Entry

CACHE_VARIABLE = "RYDLAB_CACHE"
_INDEX_VERSION, _CHECKSUM_BYTES = 1, 4
# Some drives keep times to two seconds, so a file that is younger may change again and look the same.
_SETTLED_AFTER_S = 2.0
# What lies beside runs by the thousand. Any other file is looked into once, since a run may have any name.
_NEVER_RUNS = (".png", ".pdf", ".svg", ".csv", ".nc", ".json", ".toml", ".yaml", ".py", ".part", ".lock", ".held")
_INBOX = ".notes"

Known = dict[str, tuple[str, tuple[Any, ...] | None]]
"""By a file's name: its stamp, and its entry's fields, or None if it is no run."""


class Catalogue:
    """The runs in `folder`, for a program that lists them again and again. Any thread may use it.

    With `recursive`, subfolders count too. Hidden ones do not, nor do links that lead out of the folder.
    """

    def __init__(self, folder: str | os.PathLike[str], *, recursive: bool = True) -> None:
        self.folder, self._recursive = Path(folder).expanduser().absolute(), recursive
        self._real_folder = Path(os.path.realpath(self.folder))
        key = hashlib.sha256(os.fsencode(self._real_folder) + bytes([recursive])).hexdigest()[:32]
        cache = os.environ.get(CACHE_VARIABLE) or platformdirs.user_cache_dir("rydlab", appauthor=False)
        self._index = Path(cache) / f"runs-{_INDEX_VERSION}.{marshal.version}-{key}.index"
        self._known: Known | None = None
        self._lock = threading.Lock()

    def runs(
        self, search: str = "", *, sample: str | None = None, tags: Iterable[str] = (), status: str | None = None
    ) -> list[Entry]:
        """The runs as their files stand, newest first. `search`, `sample`, `tags` and `status` are `list_runs`'s."""
        with self._lock:
            entries = self._entries()
        if words := _words(search):
            entries = [entry for entry in entries if entry.matches(words)]
        if sample:
            entries = [entry for entry in entries if entry.sample.casefold() == sample.strip().casefold()]
        if wanted := {tag.casefold() for tag in separate_tags(tags)}:
            entries = [entry for entry in entries if wanted <= {tag.casefold() for tag in entry.tags}]
        if status:
            entries = [entry for entry in entries if entry.status == status.strip().lower()]
        return sorted(entries, key=lambda entry: (entry.created, entry.name), reverse=True)

    def _entries(self) -> list[Entry]:
        try:
            files = list(self._files(str(self.folder), ""))
        except OSError as error:
            from rydlab.inputs.errors import InputError

            raise InputError(f"{self.folder}: cannot be listed as a folder of runs: {error.strerror}") from None
        known = self._load() if self._known is None else self._known
        current = {name: known[name] for name, stamp, _ in files if name in known and known[name][0] == stamp}
        changing: Known = {}
        try:
            self._read([file for file in files if file[0] not in current], current, changing)
        finally:
            # Also after Ctrl-C, so that the first listing of a large folder goes on where it stopped.
            if current != known:
                self._save(current)
            self._known = current
        return [
            Entry(self.folder, name, stamp, *fields) for name, (stamp, fields) in (current | changing).items() if fields
        ]

    def _read(self, files: list[tuple[str, str, float]], settled: Known, changing: Known) -> None:
        """Add each file to `settled`, or to `changing` if it may read otherwise next time with the same stamp."""
        if not files:
            return
        from rydlab.inputs.progress import Progress

        from .reading import read_fields

        with Progress(f"Indexing {self.folder.name}", len(files)) as progress:
            for name, stamp, modified_unix_s in files:
                is_young = abs(time.time() - modified_unix_s) < _SETTLED_AFTER_S
                fields = read_fields(self.folder / name, modified_unix_s)
                # A kill leaves no mark on a file, and one that a virus scanner holds only seems damaged.
                is_open = fields is not None and fields[0] in (*LIVE_STATES, "damaged")
                (changing if is_young or is_open else settled)[name] = (stamp, fields)
                progress.advance(1)

    def _files(self, folder: str, prefix: str) -> Iterator[tuple[str, str, float]]:
        """The name, stamp and time of change of each file that may be a run."""
        with os.scandir(folder) as scan:
            found = {item.name: item for item in scan}
        for name, item in found.items():
            if name.startswith(".") or (name.endswith(_NEVER_RUNS) and not item.is_dir(follow_symlinks=False)):
                continue
            # A file may go while we look, and a subfolder may be someone else's.
            try:
                if item.is_dir(follow_symlinks=False):
                    if self._recursive and not name.endswith(_INBOX) and self._holds(item.path):
                        yield from self._files(item.path, f"{prefix}{name}/")
                elif item.is_file() and (not item.is_symlink() or self._holds(item.path)):
                    facts = item.stat()
                    stamp = f"{facts.st_size}-{facts.st_mtime_ns}-{facts.st_ctime_ns}"
                    if inbox := found.get(name + _INBOX):
                        stamp += f"-{inbox.stat().st_mtime_ns}"
                    yield prefix + name, stamp, facts.st_mtime
            except OSError:
                continue

    def _holds(self, path: str) -> bool:
        return Path(os.path.realpath(path)).is_relative_to(self._real_folder)

    def _load(self) -> Known:
        """An index that is missing or damaged knows nothing."""
        with suppress(OSError, ValueError, EOFError), self._index.open("rb", buffering=0) as file:
            checksum, data = file.read(_CHECKSUM_BYTES), file.read()
            if checksum == _checksum(data):
                return dict(marshal.loads(data))
        return {}

    def _save(self, known: Known) -> None:
        """Without a cache that can be written, listing is only slower."""
        data = marshal.dumps(known)  # It is read back several times faster than JSON.
        draft = self._index.with_suffix(f".{os.getpid()}-{threading.get_ident()}.part")
        with suppress(OSError):
            try:
                draft.parent.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(_checksum(data) + data)
                draft.replace(self._index)
            finally:
                draft.unlink(missing_ok=True)


def list_runs(
    folder: str | os.PathLike[str] = ".",
    search: str = "",
    *,
    sample: str | None = None,
    tags: Iterable[str] = (),
    status: str | None = None,
    recursive: bool = True,
) -> list[Entry]:
    """List the runs in a folder, newest first. A damaged file is listed as such, with its `error`.

        for entry in rydlab.list_runs("data", "dimer rabi_mhz=8", tags=["good"]):
            print(entry.path, entry.shots, [note.text for note in entry.notes])

    Args:
        folder: Where to look. Nothing is written there.
        search: Words that must all occur in a run's file name, experiment's name, state, source, date, axes or notes.
            A word `key=value` asks for a setting of the experiment, and double quotes keep words together.
        sample: Only the runs of this sample. Letter case matters nowhere.
        tags: Only those with all of these tags.
        status: Only those in this state, such as "finished".
        recursive: Whether subfolders count.

    Raises:
        InputError: The folder does not exist, or cannot be read.
    """
    return Catalogue(folder, recursive=recursive).runs(search, sample=sample, tags=tags, status=status)


def separate_tags(tags: Iterable[str]) -> list[str]:
    """From one text or several, each of which may list tags with commas."""
    texts = [tags] if isinstance(tags, str) else map(str, tags)
    return list(dict.fromkeys(tag.strip() for text in texts for tag in text.split(",") if tag.strip()))


def _words(search: str) -> list[str]:
    splitter = shlex.shlex(search.casefold(), posix=True)
    splitter.whitespace_split, splitter.quotes, splitter.escape, splitter.commenters = True, '"', "", ""
    try:
        return list(splitter)
    except ValueError:  # A quote that is still being typed.
        return search.casefold().replace('"', " ").split()


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CHECKSUM_BYTES)
