"""What the headings of a table of counts mean."""

import math
import re
import unicodedata
from typing import NamedTuple

DELAYS = ("tau", "waiting", "t_prime")
PHASES = ("phase_1", "phase_2", "phase_3", "phase_4")
COUNTS = ("shots", "p_counts", "s_counts")

MICROSECONDS = {"ps": 1e-6, "ns": 1e-3, "us": 1.0, "ms": 1e3, "s": 1e6}
TURNS = {"deg": 1 / 360, "rad": 1 / (2 * math.pi), "pi": 0.5, "turns": 1.0}

# Headings are compared without their spaces, punctuation and letter case.
_NAMES = {
    "tau": "tau|coherencetime",
    "waiting": "waiting|waitingtime|wait|t|tw|twait|populationtime",
    "t_prime": "tprime|detectiontime",
    **{name: f"(phase|phi){name[-1]}" for name in PHASES},
    "shots": "n?shots|repetitions|reps",
    "p_counts": "p?counts?|counts?p",
    "s_counts": "scounts?|counts?s",
    "mean_p": "meanp",
    "phase_set": "phaseset",
}
_SPELLINGS = {"τ": "tau", "φ": "phi", "π": "pi", "μ": "u", "′": "prime", "'": "prime", "’": "prime", "°": "deg"}
# NFKC would turn these into an o, a space and an accent.
_LOOSE_SIGNS = {"º": "°", "˚": "°", "´": "'", "`": "'"}
# Without their punctuation these would read as ours: a time stamp Ts or the plural taus as seconds, a rate as s counts.
_LOOKALIKES = re.compile(r"(t|tw|tau|wait|.*prime|.*time)s|t[pnm]s|counts?\s*(/|per)\s*s\w*")
_UNIT_WORDS = {
    "pico": "p",
    "nano": "n",
    "micro": "u",
    "milli": "m",
    "sec(ond)?s?$": "s",
    "degrees?$": "deg",
    "radians?$": "rad",
    "turn$": "turns",
}


class Column(NamedTuple):
    quantity: str
    factor: float | None
    """To µs or to turns; None if the heading lacks its unit."""


def units_of(quantity: str) -> dict[str, float]:
    return MICROSECONDS if quantity in DELAYS else TURNS if quantity in PHASES else {"": 1.0}


def read_heading(heading: str) -> Column | None:
    """Understands tau_us, "Tau (µs)", "τ / ns" and the like. None for a column that is none of ours."""
    text = unicodedata.normalize("NFKC", heading.translate(str.maketrans(_LOOSE_SIGNS))).lower()
    # The apostrophe of t' is no quotation mark.
    text = re.sub(r"^(['\"])(.*)\1$|^'", r"\2", text.strip()).translate(str.maketrans(_SPELLINGS))
    if _LOOKALIKES.fullmatch(text):
        return None
    text = re.sub(r"(?<=count)[\W_]+s\b", "ss", text)
    text = re.sub(r"[\W_]+", "", re.sub(r"\bin\b", "", text))
    for word, short in _UNIT_WORDS.items():
        text = re.sub(word, short, text)
    for quantity, names in _NAMES.items():
        units = units_of(quantity)
        if found := re.fullmatch(f"(?:{names})(?P<unit>{'|'.join(units)})?", text):
            return Column(quantity, units.get(found["unit"] or ""))
    return None
