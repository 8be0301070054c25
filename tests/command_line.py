"""Running the command line in the test's own process."""

from typing import NamedTuple

import pytest

from rydlab.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def rydlab_command(capsys, *arguments):
    capsys.readouterr()
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return Outcome(ended.value.code, *capsys.readouterr())


def assert_refused(outcome, *words):
    assert outcome.status == 2, outcome
    assert outcome.err.count("rydlab: ") == 1
    for word in words:
        assert str(word) in outcome.err
