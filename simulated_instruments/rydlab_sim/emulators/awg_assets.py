"""What an AWG5208 stores: waveforms and sequences, and the files that hold them."""

import hashlib
import io
import re
import zipfile
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePosixPath
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from .scpi_values import ScpiError

MIN_LENGTH, MEMORY_SAMPLES, MAX_STEPS, MAX_REPEATS = 2400, 2_000_000_000, 16383, 2**20
FOREVER = 10**15


class Edges(NamedTuple):
    """Where a marker changes within a waveform, and its level at both ends."""

    first: bool
    last: bool
    rises: list[int]
    falls: list[int]


@dataclass(frozen=True, eq=False)
class Waveform:
    """Never changed in place, so a playback can keep it while commands replace it."""

    values: NDArray[np.float32]
    markers: NDArray[np.uint8]
    """Marker 1 in bit 7, down to marker 4 in bit 4."""

    @cached_property
    def digest(self) -> bytes:
        return hashlib.sha1(self.values.tobytes() + self.markers.tobytes(), usedforsecurity=False).digest()

    @cached_property
    def edges(self) -> tuple[Edges, Edges]:
        """Of markers 1 and 2, which are the wired ones."""
        return self._edges(1), self._edges(2)

    def marker(self, number: int) -> NDArray[np.bool_]:
        return self.markers & (256 >> number) != 0

    def _edges(self, number: int) -> Edges:
        level = self.marker(number)
        changes = np.flatnonzero(level[1:] != level[:-1]) + 1
        rises, falls = changes[level[changes]].tolist(), changes[~level[changes]].tolist()
        return Edges(bool(level[0]), bool(level[-1]), rises, falls)


@dataclass(slots=True)
class Step:
    waveforms: dict[int, str] = field(default_factory=dict)
    """By track."""
    subsequence: str = ""
    repeats: int = 1
    wait: str = "OFF"
    goto: int | str = "NEXT"


class Sequence(NamedTuple):
    steps: list[Step]
    tracks: int


def read_wfmx(data: bytes) -> Waveform:
    try:
        offset = int(re.findall(rb'offset="(\d+)"', data[:1000])[0])
        length = int(ElementTree.fromstring(data[:offset]).findtext(".//{*}NumberSamples", ""))
        values = np.frombuffer(data, "<f4", length, offset)
        stored = np.frombuffer(data[offset + 4 * length :] or bytes(length), np.uint8, length)
    except (IndexError, ValueError, ElementTree.ParseError) as error:
        raise ScpiError(-250, f"not a waveform file: {error}") from None
    if length < MIN_LENGTH:
        raise ScpiError(-222, f"a waveform needs {MIN_LENGTH} samples")
    # A file has marker 1 in bit 0.
    return Waveform(values, np.packbits(np.unpackbits(stored), bitorder="little"))


def read_seqx(data: bytes) -> tuple[dict[str, Sequence], dict[str, Waveform]]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            files = {PurePosixPath(name): archive.read(name) for name in archive.namelist()}
        sequences = {path.stem: _read_sml(content) for path, content in files.items() if path.suffix == ".sml"}
    except (zipfile.BadZipFile, ElementTree.ParseError, KeyError, ValueError) as error:
        raise ScpiError(-250, f"not a sequence file: {error}") from None
    return sequences, {path.stem: read_wfmx(content) for path, content in files.items() if path.suffix == ".wfmx"}


def _read_sml(data: bytes) -> Sequence:
    steps = [_read_step(element) for element in ElementTree.fromstring(data).iterfind(".//{*}Step")]
    return Sequence(steps, max(len(step.waveforms) or 8 for step in steps))


def _read_step(element: ElementTree.Element) -> Step:
    def text(tag: str) -> str:
        return element.findtext(f".//{{*}}{tag}", "")

    names = [asset.text or "" for asset in element.iterfind(".//{*}AssetName")]
    is_subsequence = text("AssetType") == "Sequence"
    repeats = {"Once": 1, "Infinite": FOREVER}.get(text("Repeat")) or int(text("RepeatCount"))
    if repeats != FOREVER and not 1 <= repeats <= MAX_REPEATS:
        raise ScpiError(-222, f"{repeats} repeats")
    jumps = {"Next": "NEXT", "End": "END", "First": "FIRS", "Last": "LAST"}
    return Step(
        waveforms={} if is_subsequence else dict(enumerate(names, 1)),
        subsequence=text("AssetName") if is_subsequence else "",
        repeats=repeats,
        wait={"None": "OFF", "TrigA": "ATR", "TrigB": "BTR", "Internal": "ITR"}[text("WaitInput")],
        goto=jumps.get(text("GoTo")) or int(text("GoToStep")),
    )
