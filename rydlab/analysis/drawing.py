"""The one door from the lower floors up to `rydlab.figures`.

Users expect `result.plot()`, but numbers must not depend on matplotlib. So a public method that draws finds the
figures here, by name and only when it is called.
"""

from importlib import import_module
from typing import Any


def figures() -> Any:
    """The package `rydlab.figures`."""
    return import_module("rydlab.figures")
