"""Pathways as users name them."""

from rydlab.inputs.errors import InputError
from rydlab.inputs.tables import suggestion
from rydlab_sequences import PATHWAYS

ABSORPTIVE = "absorptive"
ABSORPTIVE_PARTS = ("rephasing", "nonrephasing")


def pathway_name(name: str, also: tuple[str, ...] = ()) -> str:
    """The pathway's name as rydlab spells it; "Non-rephasing" and "double-quantum" are understood."""
    known = [*PATHWAYS, *also]
    letters = "".join(filter(str.isalpha, str(name).lower()))
    for candidate in known:
        if candidate.replace("_", "") == letters:
            return candidate
    raise InputError(f"there is no pathway {name!r}; {suggestion(str(name), known)}")
