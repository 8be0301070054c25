"""The docstring of every public function, class and method names each of its arguments."""

import doctest
import importlib
import inspect
import pkgutil
import re

import pytest

from docs.public_names import listed_names
from rydlab_drivers.roles import ROLES

# Only rydlab makes these, so their constructors are not public.
RESULTS = {"Run", "Perturbative"}
# A driver's methods are described once, by its role. `join` is how a station hands over the simulated world.
ROLE_METHODS = {name for role in ROLES.values() for name in dir(role)} | {"join"}


def is_ours(thing):
    return inspect.isfunction(thing) and thing.__module__.startswith("rydlab")


def unnamed(function, docstring):
    """The arguments that stand neither as code nor at the head of an entry under `Args:`."""
    if not docstring:
        return ["no docstring"]
    mentions = " ".join(re.findall(r"`[^`]+`|^ +[\w*, ]+:", docstring, re.MULTILINE))
    arguments = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]
    return [name for name in arguments if name[0] != "_" and not re.search(rf"\b{name}\b", mentions)]


def class_docstring(cls):
    """With what its own fields and those of its bases say of themselves."""
    if not cls.__doc__ or cls.__doc__.startswith(f"{cls.__name__}("):  # `dataclass` makes one up.
        return ""
    bases = [base for base in cls.__mro__ if base.__module__.startswith("rydlab")]
    fields = re.findall(r'^    (\w+): .*\n    """', "".join(map(inspect.getsource, bases)), re.MULTILINE)
    return " ".join([*(base.__doc__ or "" for base in bases), *(f"`{field}`" for field in fields)])


def methods(cls):
    """Those that take arguments, and that no role or other library describes."""
    foreign = {name for base in cls.__mro__ if not base.__module__.startswith("rydlab") for name in vars(base)}
    skipped = foreign | (set() if cls in ROLES.values() else ROLE_METHODS)
    for name, member in inspect.getmembers(cls, inspect.isroutine):
        function = getattr(member, "__func__", member)
        is_public = name[0] != "_" and name not in skipped and is_ours(function)
        if is_public and set(inspect.signature(function).parameters) - {"self", "cls"}:
            yield function, inspect.getdoc(member)


def described(thing):
    """Each function that a user may call through `thing`, with its docstring."""
    if inspect.isfunction(thing):
        yield thing, inspect.getdoc(thing)
    elif inspect.isclass(thing):
        constructor = thing.__new__ if issubclass(thing, tuple) else thing.__init__
        is_public = (issubclass(thing, tuple) or is_ours(constructor)) and thing.__name__ not in RESULTS
        yield constructor if is_public else lambda: None, class_docstring(thing)
        if not thing.__name__.endswith("Conformance"):  # Their methods are pytest's to call.
            yield from methods(thing)


@pytest.mark.parametrize(("module", "names"), listed_names().items(), ids=list(listed_names()))
def test_each_argument_is_named(module, names):
    gaps = {
        f"{name}: {function.__name__}": missing
        for name in sorted(names)
        for function, docstring in described(getattr(importlib.import_module(module), name))
        if (missing := unnamed(function, docstring))
    }
    assert not gaps, "\n".join(f"{where} leaves out {', '.join(missing)}" for where, missing in gaps.items())


@pytest.mark.parametrize("name", ["rydlab.load_experiment", "rydlab.Sequence"])
def test_the_examples(name):
    thing = pkgutil.resolve_name(name)
    example = doctest.DocTestParser().get_doctest(thing.__doc__, {thing.__name__: thing}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_a_word_of_the_prose_names_no_argument():
    def scan(path, seed, shots, station):
        """Writes to a path, with this `seed`.

        Args:
            shots: For each point of the station.
        """

    assert unnamed(scan, inspect.getdoc(scan)) == ["path", "station"]
