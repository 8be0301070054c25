"""Pathways as users name them: by a word, or by the quanta of each pulse. `rydlab_sequences` has their algebra."""

import itertools
import re
from collections.abc import Sequence
from contextlib import suppress

from rydlab.inputs.errors import InputError
from rydlab.inputs.tables import suggestion
from rydlab_sequences import PATHWAYS, PathwayError, PhaseCycle
from rydlab_sequences.pathways import Pathway

ABSORPTIVE = "absorptive"
ABSORPTIVE_PARTS = ("rephasing", "nonrephasing")
UNCYCLED = "uncycled"
"""No pathway, but the observable itself: that of one phase set, or of a sequence without a cycle."""
_MOST_PULSES_SEARCHED = 8
_ECHO = (-1, 2, -1)

PathwayChoice = str | Sequence[int] | None


def pathway_name(pathway: str | Sequence[int], also: tuple[str, ...] = ()) -> str:
    """The pathway as rydlab spells it: its name if it has one, or else its quanta, as in "(-1, 2, -1)".

    "Non-rephasing", "-1,2,-1" and (-1, 2, -1) are all understood.
    """
    known = [*PATHWAYS, *also]
    if not isinstance(pathway, str) or re.search(r"[0-9]", pathway):
        wanted = quanta(pathway)
        return next((name for name, named in PATHWAYS.items() if named == wanted), str(wanted))
    letters = "".join(filter(str.isalpha, pathway.lower()))
    for candidate in known:
        if candidate.replace("_", "") == letters:
            return candidate
    raise InputError(f"there is no pathway {pathway!r}; {suggestion(pathway, known)}")


def quanta(pathway: str | Sequence[int]) -> Pathway:
    """What each pulse gives to the ket, less what it gives to the bra."""
    if isinstance(pathway, str) and pathway in PATHWAYS:
        return PATHWAYS[pathway]
    with suppress(TypeError, ValueError, OverflowError):
        entries = re.findall(r"[^\s,()\[\]]+", pathway.replace("−", "-")) if isinstance(pathway, str) else pathway
        numbers = [float(entry) for entry in entries]
        if numbers and all(number == int(number) and abs(number) < 10**6 for number in numbers):
            return tuple(map(int, numbers))
    raise InputError(f"the pathway {pathway!r} must be a name, or a whole number for each pulse, as in (-1, 1, 1, -1)")


def usual_pathways(cycle: PhaseCycle | None) -> list[str]:
    """Those that the cycle separates and in which every pulse acts once; for three pulses, the echo."""
    if cycle is None or cycle.pulses > _MOST_PULSES_SEARCHED:
        return []
    if cycle.pulses == 4:
        return cycle.separated()
    # A pathway's mirror image holds the same signal, so the last entry is fixed.
    once = [(*signs, -1) for signs in itertools.product((-1, 1), repeat=cycle.pulses - 1) if sum(signs) == 1]
    with suppress(PathwayError):
        return [
            pathway_name(pathway) for pathway in ([_ECHO] if cycle.pulses == 3 else once) if not cycle.leaks(pathway)
        ]
    return []
