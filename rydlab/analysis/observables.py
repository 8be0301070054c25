"""What can be asked of the shots at a point. A `Result` supplies the numbers, as far as its detector can.

An *outcome* is a set of numbers with an axis of its own. An *observable* is one number for each point, and so has
signals and spectra. Each observable but the mean is a weighted sum over one outcome.
"""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rydlab.inputs.errors import InputError
from rydlab_sequences import Axis

CAMERA = "a camera, such as rydlab_sim.SimulatedCamera"
TAGGER = "a time tagger or an oscilloscope, such as rydlab_sim.SimulatedTagger"
OUTCOMES = ("number", "site", "pattern", "correlation")


@dataclass(frozen=True)
class Observable:
    name: str
    """Of its arrays."""
    label: str
    outcome: str | None = None
    site: int | None = None

    def weights(self, atoms: int) -> NDArray[np.float64]:
        """Of the probabilities of its outcome."""
        if self.site is not None:
            return np.asarray(np.arange(atoms) == self.site, dtype=float)
        p_atoms = np.arange(atoms + 1)
        return p_atoms * (p_atoms - 1) / 2

    def of_sites(self, sites: NDArray[np.float64]) -> NDArray[np.float64]:
        """(cases,): from (cases, atoms), with 1 for a p atom. No site is multiplied by itself."""
        if self.site is not None:
            return sites[:, self.site]
        total = sites.sum(axis=1)
        return np.asarray((total**2 - (sites**2).sum(axis=1)) / 2 if self.outcome else total)


MEAN = Observable("mean_p", "mean p atoms")
PAIRS = Observable("pairs", "mean pairs of p atoms", "number")

ObservableChoice = str | int | Observable | None
Quantity = Observable | str
"""An observable, or the name of an outcome."""


def observable_of(choice: ObservableChoice, atoms: int) -> Observable:
    """From "mean" (or None), "pairs", or a site, written as 0 or "site 0"."""
    if isinstance(choice, Observable):
        return choice
    text = "mean" if choice is None else str(choice).strip().lower()
    if known := {"mean": MEAN, "mean_p": MEAN, "pairs": PAIRS}.get(text):
        return known
    if not (match := re.fullmatch(r"(?:site[ _:]?)?([0-9]{1,9})", text)) or (site := int(match[1])) >= atoms:
        raise InputError(f"there is no observable {choice!r}; choose mean, pairs, or a site from 0 to {atoms - 1}")
    return Observable(f"site_{site}", f"p probability of site {site}", "site", site)


def outcome_name(outcome: str) -> str:
    """Of its array."""
    return f"{outcome}_p" if outcome in ("number", "site", "pattern") else outcome


def outcome_axes(outcome: str, atoms: int) -> list[Axis]:
    """Pattern number k is k in binary, with atom 0 as the highest digit and 1 for p."""
    if outcome == "pattern":
        return [Axis("pattern", np.array([format(number, f"0{atoms}b") for number in range(2**atoms)]))]
    if outcome == "number":
        return [Axis("p_atoms", np.array(range(atoms + 1)))]
    return [Axis(name, np.array(range(atoms))) for name in ("site", "other_site")[: 1 + (outcome == "correlation")]]
