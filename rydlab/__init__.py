"""Microwave two-dimensional spectroscopy of Rydberg atoms. docs/python.md lists the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .acquisition.control import RunControl as RunControl
    from .acquisition.embedding import embed as embed
    from .acquisition.runs import acquire as acquire
    from .acquisition.runs import resume as resume
    from .analysis.run import Run as Run
    from .analysis.run import open_run as open_run
    from .catalogue import list_runs as list_runs
    from .catalogue import merge as merge
    from .catalogue import note as note
    from .experiment import Experiment as Experiment
    from .experiment import load_experiment as load_experiment
    from .experiment.builder import Sequence as Sequence
    from .inputs.errors import InputError as InputError
    from .inputs.errors import RunFailed as RunFailed
    from .inputs.errors import RydlabWarning as RydlabWarning
    from .simulation.exact import simulate as simulate

# Imported on first use, so that `rydlab --help` answers at once and analysis needs no QCoDeS.
_HOMES = {
    "Experiment": "experiment",
    "InputError": "inputs.errors",
    "Run": "analysis.run",
    "RunControl": "acquisition.control",
    "RunFailed": "inputs.errors",
    "RydlabWarning": "inputs.errors",
    "Sequence": "experiment.builder",
    "acquire": "acquisition.runs",
    "embed": "acquisition.embedding",
    "list_runs": "catalogue",
    "load_experiment": "experiment",
    "merge": "catalogue",
    "note": "catalogue",
    "open_run": "analysis.run",
    "resume": "acquisition.runs",
    "simulate": "simulation.exact",
}
_SUBPACKAGES = ("calibration", "catalogue", "exchange", "fitting", "planner", "theory")
__all__ = [*_HOMES, *_SUBPACKAGES]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("rydlab")
    if name in _SUBPACKAGES:
        return import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'rydlab' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
