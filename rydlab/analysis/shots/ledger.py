"""One running sum for each quantity that has been asked of a run. `Trialled` is a `Measurement`'s look at them.

A quantity costs nothing until it is wanted. It is then read from the file, and afterwards only new blocks are. So a
live run needs memory for its points alone, however many shots it keeps.
"""

import copy
import itertools
import threading
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from rydlab.analysis.correction import alive_share
from rydlab.analysis.layout import Layout
from rydlab.analysis.model import model_values
from rydlab.analysis.observables import Observable, Quantity
from rydlab.experiment import Experiment
from rydlab.inputs.errors import InputError, RunFileError
from rydlab.inputs.progress import Progress
from rydlab.store import BlockRecord, RunReader
from rydlab_drivers.detection import Frames, Thresholds, find_thresholds

from .detection import Detection
from .estimators import Estimator, numbers_of
from .moments import Moments, Sampled

Real = NDArray[np.float64]

MOST_VALUES = 2**25
"""Points times numbers of one quantity. With their errors, these take about two gigabytes to work out."""
_MOST_FOLLOWED_VALUES = 2**22
_FRAMES_FOR_THRESHOLDS = 20_000
# One for all ledgers, so that a run can still be copied and pickled.
_LOCK = threading.RLock()


class Account(Protocol):
    def add(self, block: BlockRecord) -> None: ...


Kind = TypeVar("Kind", bound=Account)


class _QuantityAccount:
    def __init__(self, ledger: "Ledger", quantity: Quantity, detection: Detection) -> None:
        shape, self._realisation = (ledger.layout.rows, ledger.layout.sets), ledger.realisation
        alive = alive_share(ledger.experiment.program) if ledger.experiment and detection.flaws else 1.0
        self.estimator = Estimator(detection, quantity, shape, alive)
        self.moments = Moments(shape, self.estimator.numbers, ledger.layout.realisations)

    def add(self, block: BlockRecord) -> None:
        if self._realisation in (None, block.realisation):
            self.moments.add(block.rows, block.realisation, self.estimator.visits(block))
        else:
            self.estimator.skip(block)


@dataclass(eq=False)
class Ledger:
    """Shared by all the moments of a run that one follower hands out."""

    path: Path
    created: str
    layout: Layout
    experiment: Experiment | None
    detection: Detection
    realisation: int | None = None
    """The only one that counts."""

    def __post_init__(self) -> None:
        self._accounts: dict[Hashable, tuple[RunReader, Any]] = {}
        self._thresholds: tuple[int, Thresholds | None] = (0, None)
        """From how many blocks they were found."""
        self._models: dict[Observable, Real | None] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_accounts": {}}

    def sampled(self, quantity: Quantity, blocks: int) -> Sampled:
        points, numbers = self.layout.rows * self.layout.sets, numbers_of(quantity, self.detection)
        if points * numbers > MOST_VALUES and numbers > 1:
            raise InputError(
                f"this takes {numbers:,} numbers at each of {points:,} points, and the limit is {MOST_VALUES:,}; "
                "the observables mean, pairs and a site have one, and single_shots() has the shots themselves"
            )
        goes_on = numbers == 1 or points * numbers <= _MOST_FOLLOWED_VALUES
        with _LOCK:
            account = self.account(quantity, partial(_QuantityAccount, self, quantity), blocks, goes_on=goes_on)
            moments = copy.deepcopy(account.moments) if goes_on else account.moments
        return Sampled(moments, account.estimator, partial(self._model, quantity))

    def account(self, key: Hashable, opened: Callable[[Detection], Kind], blocks: int, *, goes_on: bool = True) -> Kind:
        """With the first `blocks` added. It changes with a later call, so copy what is wanted of it."""
        with _LOCK:
            detection = self.settled(blocks)
            # Taken out, so that an account which an error leaves half done is not used again.
            reader, account = self._accounts.pop(key, (None, None))
            if reader is None or reader.blocks > blocks:
                reader, account = self._reader(), opened(detection)
            assert account is not None
            with Progress(f"Reading the shots of {self.path.name}", blocks - reader.blocks) as progress:
                for block in itertools.islice(reader.new_blocks(extras=True), blocks - reader.blocks):
                    account.add(block)
                    progress.advance(1)
            if goes_on:
                self._accounts[key] = (reader, account)
            return account

    def blocks(self, count: int) -> Iterator[BlockRecord]:
        return itertools.islice(self._reader().new_blocks(extras=True), count)

    def settled(self, blocks: int) -> Detection:
        """With the thresholds that these blocks give, if the run states none."""
        if (found := self.thresholds(blocks)) is None:
            return self.detection
        return replace(self.detection, readout=replace(self.detection.readout, thresholds=tuple(found.levels)))

    def thresholds(self, blocks: int) -> Thresholds | None:
        """They are found anew whenever the run has doubled, from frames that are spread over all of it."""
        if not (blocks and self.detection.seeks_thresholds):
            return None
        with _LOCK:
            used = blocks if blocks < 8 else 2 ** (blocks.bit_length() - 1)
            if self._thresholds[0] != used:
                rng, frames = np.random.default_rng(0), []
                for block in self.blocks(used):
                    reading = self.detection.restored(block)
                    assert isinstance(reading, Frames)
                    both = np.concatenate([reading.before, reading.after]).reshape(-1, self.detection.readout.sites)
                    frames.append(rng.permutation(both)[: -(-_FRAMES_FOR_THRESHOLDS // used)].copy())
                self._thresholds, self._accounts = (used, find_thresholds(np.concatenate(frames))), {}
            return self._thresholds[1]

    def _reader(self) -> RunReader:
        reader = RunReader(self.path)
        if reader.header.created != self.created:
            raise RunFileError(f"{self.path}: now holds another run; open it again")
        return reader

    def _model(self, quantity: Quantity) -> Real | None:
        if not (self.experiment and isinstance(quantity, Observable)):
            return None
        if quantity not in self._models:
            self._models[quantity] = model_values(self.experiment, np.arange(self.layout.rows), quantity)
        return self._models[quantity]


@dataclass(frozen=True, eq=False)
class Trialled:
    """A ledger after so many blocks."""

    ledger: Ledger
    blocks: int

    @property
    def detection(self) -> Detection:
        return self.ledger.detection

    def sampled(self, quantity: Quantity) -> Sampled:
        if quantity not in self._sampled:
            self._sampled[quantity] = self.ledger.sampled(quantity, self.blocks)
        return self._sampled[quantity]

    def changed(self, **fields: Any) -> "Trialled":
        """With a ledger of its own, which differs in these fields."""
        return Trialled(replace(self.ledger, **fields), self.blocks)

    def uncorrected(self) -> "Trialled":
        return self.changed(detection=replace(self.detection, flaws={}))

    @cached_property
    def _sampled(self) -> dict[Quantity, Sampled]:
        return {}
