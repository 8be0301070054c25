"""The axes of data that come without an experiment, found from a heading and the value in each shot."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rydlab.experiment.scan import MAX_POINTS
from rydlab.experiment.sweep import MAX_AXES, MAX_VALUES
from rydlab.inputs.errors import InputError
from rydlab_sequences import Axis, unit_in_name

Real = NDArray[np.float64]

_NAMES_OF_RESULTS = ("phase_set", "p_atoms", "site", "other_site", "pattern", "shot", "time")
# Finer than any instrument is set, and coarser than the error of a sum such as 0.1 + 0.2.
_SIGNIFICANT_DIGITS = 12
_LONGEST_NAME = 100
_SPELLINGS = str.maketrans({"μ": "u", "°": " deg", "τ": "tau", "φ": "phi", "′": "_prime"})
_UNIT_WORDS = {"pico": "p", "nano": "n", "micro": "u", "milli": "m", "sec(ond)?s?$": "s", "degrees?$": "deg"}


def axis_name(heading: str) -> str:
    """`wait_us`, "wait (µs)", "wait [us]" and "wait / microseconds" all give wait_us."""
    text = unicodedata.normalize("NFKC", heading).translate(_SPELLINGS)
    *words, last = re.findall(r"[\w.]+", text) or [""]
    unit = last.lower()
    for word, short in _UNIT_WORDS.items():
        unit = re.sub(word, short, unit)
    if words and unit_in_name(f"_{unit}"):
        words, last = words[:-1] if words[1:] and words[-1] == "in" else words, unit
    return "_".join([*words, last]).strip(".")[:_LONGEST_NAME]


def found_axes(columns: Mapping[str, Real], rows: int) -> tuple[list[Axis], NDArray[np.intp]]:
    """An axis of the sorted values of each named column, and each of the rows' flat index over these axes."""
    if len(columns) > MAX_AXES:
        raise InputError(f"has {len(columns)} axes, {', '.join(columns)}; the limit is {MAX_AXES}")
    axes, places = [], []
    for name, values in columns.items():
        codes, distinct = pd.factorize(values)
        rounded = np.array([float(f"{value:.{_SIGNIFICANT_DIGITS}g}") + 0.0 for value in distinct[: 2 * MAX_VALUES]])
        scanned, merged = np.unique(rounded, return_inverse=True)
        if len(scanned) > MAX_VALUES or len(distinct) > len(rounded):
            raise InputError(f"has {len(distinct):,} values of {name}; the limit for an axis is {MAX_VALUES:,}")
        axis = Axis(name, scanned, unit_in_name(name) or "1")
        axes.append(replace(axis, name=f"{name}_axis") if name in _NAMES_OF_RESULTS else axis)
        places.append(merged[codes])
    if (points := math.prod(map(len, axes))) > MAX_POINTS:
        sizes = " by ".join(f"{len(axis):,} of {axis.name}" for axis in axes)
        raise InputError(f"makes a grid of {points:,} points, {sizes}; the limit is {MAX_POINTS:,}")
    flat = np.ravel_multi_index(places, [len(axis) for axis in axes]) if axes else np.zeros(rows, dtype=np.intp)
    return axes, np.asarray(flat)


def heading_of(name: str, unit: str) -> str:
    """A CSV file has no other place for a unit than the end of the name."""
    ending = "".join(filter(str.isalnum, unit.lower().replace("degree", "deg")))
    return name if unit == "1" or ending in name.lower().replace(".", "_").split("_")[1:] else f"{name}_{ending}"
