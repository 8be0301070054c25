import io
from contextlib import closing

import numpy as np
import pytest
from qcodes.instrument import Instrument
from qcodes.validators import Numbers

from rydlab_drivers import Arrangement, CallableTraps, InstrumentFault, LimitError, ManualTraps, ParameterTraps
from rydlab_sequences import InputError

PLACED = []


def one_atom(x, y=2.0, z=0.0):
    return Arrangement(np.array([[x, y, z]], dtype=float), np.empty((0, 3)))


def refuse_negative_x(arrangement):
    if (arrangement.aggregate_um[:, 0] < 0).any():
        raise ValueError("x is negative")


@pytest.fixture
def dac():
    with closing(Instrument("dac")) as dac:
        dac.add_parameter("x", get_cmd=None, set_cmd=None, vals=Numbers(-5, 5), scale=0.1, initial_value=0)
        dac.add_parameter("stuck", get_cmd=lambda: 1.0, set_cmd=lambda value: None)
        dac.add_parameter("sensor", get_cmd=lambda: 1.0)
        yield dac


def test_parameters_are_moved_within_their_limits(dac):
    with closing(ParameterTraps("traps", aggregate=[["dac.x", 2]])) as traps:
        traps.place(one_atom(3))
        for impossible, message in (
            (one_atom(6), "x of aggregate trap 1 cannot be 6 µm"),
            (one_atom(1, z=1), "z of aggregate trap 1 is fixed at 0 µm"),
            (Arrangement(np.zeros((2, 3)), np.empty((0, 3))), "has 1 aggregate traps, but the experiment has 2"),
        ):
            with pytest.raises(LimitError, match=message):
                traps.place(impossible)
        assert dac.x.cache.raw_value == pytest.approx(0.3)
        assert not traps.emulated


def test_a_trap_that_does_not_arrive_is_a_fault(dac):
    with (
        closing(ParameterTraps("traps", aggregate=[["dac.stuck", 2]])) as traps,
        pytest.raises(InstrumentFault, match="sent to 3 µm but is at 1 µm"),
    ):
        traps.place(one_atom(3))


@pytest.mark.parametrize(
    ("trap", "message"),
    [
        (["dac.y", 0], "'dac.y' is not a settable"),
        (["dac.sensor", 0], "not a settable"),
        (["adc.x", 0], "named 'adc'"),
        (["dac.x"], "needs"),
        (["dac.x", "dac.x"], "more than one coordinate"),
    ],
)
def test_mistakes_in_the_wiring_are_named(dac, trap, message):
    with pytest.raises(InputError, match=message):
        ParameterTraps("traps", aggregate=[trap])


def test_functions_are_found_by_their_paths():
    PLACED.clear()
    with closing(CallableTraps("traps", place=f"{__name__}:PLACED.append", check=refuse_negative_x)) as traps:
        traps.place(arrangement := one_atom(1))
        with pytest.raises(LimitError, match="x is negative"):
            traps.place(one_atom(-1))
    assert [arrangement] == PLACED
    with pytest.raises(InputError, match="cannot import 'math:move'"):
        CallableTraps("traps", place="math:move")


def test_traps_read_back_what_they_can_and_name_the_rest(dac):
    with closing(ParameterTraps("traps", aggregate=[["dac.x", "dac.stuck"]])) as traps:
        assert traps.unverified == ("dac_x cannot be asked for a position",)
    held = []
    with closing(CallableTraps("traps", place=held.append, locate=lambda: held[-1])) as traps:
        traps.place(one_atom(1))
        assert traps.read_back() == [] and not traps.unverified
        held.append(one_atom(1.5))
        assert traps.read_back() == ["x of aggregate trap 1 was sent to 1 µm but is at 1.5 µm"]
    with closing(CallableTraps("traps", place=held.append)) as traps:
        assert traps.unverified and not hasattr(traps, "read_back")


def test_the_operator_is_asked_once_for_each_arrangement(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n\n"))
    with closing(ManualTraps("traps")) as traps:
        for x in (1, 1, 2.5):
            traps.place(one_atom(x))
        asked = capsys.readouterr().out
        assert asked.count("press Enter") == 2 and "aggregate 1: 2.5000, 2.0000, 0.0000" in asked
        with pytest.raises(InputError, match="input is closed"):
            traps.place(one_atom(3))
