import inspect
import pickle
import pkgutil
from contextlib import suppress
from importlib import import_module

import pytest

import rydlab

PACKAGES = ("rydlab", "rydlab_sequences", "rydlab_drivers", "rydlab_sim")
# For an argument of a constructor, by its annotation. Any other gets a word.
ARGUMENTS = {int: -113, float: 1.5}


def error_classes(parent=BaseException):
    for kind in parent.__subclasses__():
        if kind.__module__.partition(".")[0] in PACKAGES:
            yield kind
        yield from error_classes(kind)


def example(kind):
    if not inspect.isfunction(kind.__init__):
        return kind("a message")
    _, *parameters = inspect.signature(kind.__init__).parameters.values()
    needed = [each for each in parameters if each.default is each.empty and each.kind is not each.VAR_POSITIONAL]
    return kind(*(ARGUMENTS.get(each.annotation, each.name) for each in needed))


def test_every_error_survives_pickling():
    for package in PACKAGES:
        for module in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
            # A module may need an extra.
            with suppress(ModuleNotFoundError):
                module.name.endswith("__main__") or import_module(module.name)
    kinds = set(error_classes())
    assert {rydlab.InputError, rydlab.RunFailed} < kinds
    for kind in kinds:
        error = example(kind)
        error.add_note("a note")
        copy = pickle.loads(pickle.dumps(error))
        assert (type(copy), str(copy), vars(copy)) == (kind, str(error), vars(error)), f"base {kind} on PlainMessage"


def test_a_mistake_keeps_its_key():
    with pytest.raises(rydlab.InputError) as caught:
        rydlab.load_experiment("dimer", {"pulses.rabi_mhz": -1})
    assert pickle.loads(pickle.dumps(caught.value)).key == "pulses.rabi_mhz"
