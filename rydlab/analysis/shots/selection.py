"""Which of a block's shots and replicas count. A `Detection` holds one such choice."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydlab.inputs.errors import InputError
from rydlab_drivers.detection import Readout

Mask = NDArray[np.bool_]

_ANY = "any"


@dataclass(frozen=True, eq=False)
class Selection:
    loading: str | None = None
    """For each atom 1 if it must be loaded, 0 if it must not, x for either; or "any". None is all 1."""
    mask: Mask | None = None
    """(all shots, 1 or replicas), in the order of playing."""

    @classmethod
    def of(cls, readout: Readout, loaded: Any, select: Any) -> "Selection":
        """From a user's choices. Raises InputError if they do not fit the detector."""
        return cls(
            None if loaded is None else _loading(loaded, readout), None if select is None else _mask(select, readout)
        )

    @property
    def is_default(self) -> bool:
        return self.loading is None and self.mask is None

    @property
    def words(self) -> str:
        """Such as "fully loaded"."""
        named = {None: "fully loaded", _ANY: "loaded with any atom"}
        return named.get(self.loading, f"loaded as {self.loading}") + " and selected" * (self.mask is not None)

    def replicas(self, loaded: Mask, numbers: NDArray[np.int64]) -> Mask:
        """(shots, replicas), from the loading (shots, replicas, atoms) of the shots with these numbers."""
        if self.loading == _ANY:
            fits = loaded.any(axis=-1)
        else:
            wanted = np.array(list(self.loading or "1"))
            fits = ((loaded == (wanted == "1")) | (wanted == "x")).all(axis=-1)
        return np.asarray(fits & self.shots(numbers))

    def shots(self, numbers: NDArray[np.int64]) -> Mask:
        """(shots, 1 or replicas)"""
        if self.mask is None:
            return np.ones((len(numbers), 1), dtype=bool)
        if numbers.max(initial=-1) >= len(self.mask):
            raise InputError(f"select has {len(self.mask):,} entries, but the run has more shots")
        return self.mask[numbers]


def _loading(loaded: Any, readout: Readout) -> str | None:
    if not readout.is_camera:
        raise InputError("only a camera sees which sites were loaded, so loaded cannot be chosen for this run")
    text = loaded.strip().lower() if isinstance(loaded, str) else ""
    if text not in ("full", _ANY) and not re.fullmatch(f"[01x]{{{readout.atoms}}}", text):
        raise InputError(
            f'loaded = {loaded!r} must be "full", "any", or a text with 1 (loaded), 0 (empty) or x (either) for each '
            f"of the {readout.atoms} atoms"
        )
    return None if text in ("full", "1" * readout.atoms) else text


def _mask(select: Any, readout: Readout) -> Mask:
    mask, widths = np.array(select), (1, readout.replicas if readout.is_camera else 1)
    mask = mask[:, None] if mask.ndim == 1 else mask
    if mask.dtype != bool or mask.ndim != 2 or mask.shape[1] not in widths:
        by_replica = f", or for each shot and each of its {readout.replicas} replicas" * (widths[1] > 1)
        raise InputError(f"select must hold True or False for each shot of single_shots(){by_replica}")
    return mask
