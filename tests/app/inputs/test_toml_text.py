import pytest
from hypothesis import given
from hypothesis import strategies as st

import rydlab
from rydlab.inputs.toml_text import format_toml, parse_toml, parse_value

texts = st.text(max_size=12) | st.text("\"'\\#[], 15\n\xa0\ufeff\u2028=", max_size=12)
values = st.recursive(
    texts | st.booleans() | st.integers(-(10**9), 10**9) | st.floats(allow_nan=False),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=3),
    max_leaves=8,
)


@given(st.dictionaries(texts, values, max_size=4))
def test_any_data_come_back(data):
    assert parse_toml(format_toml(data), "a.toml") == data


def test_steps_stand_one_to_a_line_and_dotted_keys_are_quoted():
    data = {"sequence": {"steps": [{"angle_deg": 90.0}, {"repeat": "n", "steps": [{"wait_us": 1}]}]}}
    assert format_toml(data | {"sweep": {"a.1": [8, 10]}}).splitlines()[1:] == [
        "[sequence]",
        "steps = [",
        "    { angle_deg = 90 },",
        '    { repeat = "n", steps = [',
        "        { wait_us = 1 },",
        "    ] },",
        "]",
        "",
        "[sweep]",
        '"a.1" = [8, 10]',
    ]


SLIPS = {
    "a = −87": "minus",
    "a = [1, –2]": "minus",
    "a = 16 MHz": "unit",
    "a = 1.5e3us # fast": "unit",
    "a = [1 µm, 2 µm]": "unit",
    "a = { start = 0, step = 80 ns }": "unit",
    "a = 90°": "unit",
    "a = [[0., 1.5], [10., 1.5]]": "digit after",
    "a = .5": "digit before",
    "a = 007": "begins with a zero",
    "a = [0 1 2]": "lacks a comma",
    "a = [[0, 1] [2, 3]]": "lacks a comma",
    "a = [[0, 1]\n  [2, 3]]": "lacks a comma",
    "a = 3,": "comma at its end",
    "a = 16,5": "decimal point",
    "a = 100 000": "thousands",
    "a = 1.000.000": "thousands",
    "a = 10**5": "arithmetic",
    "a = 2*pi": "arithmetic",
    "a = (1, 2)": "round brackets",
    "a = np.linspace(0, 1, 5)": "round brackets",
    "a = [1; 2]": "semicolon",
    "a = True": "lower case",
    "a = tanh": "without quotation marks",
    "a = “tanh”": "typographic quotation",
    'a = "tanh': "closing quotation",
    'a = "C:\\users"': "backslash",
    "a: 3": "colon",
    "a =": "no value",
    "// note": "begin with #",
    "a = 3 // note": "begin with #",
    "rabi mhz = 3": "space inside a key",
    "first = 2": "second time",
    "a = [1, 2": "never closed",
    "a = { b = 1,\n c = 2 }": "same line",
    "τ = 3": "U+03C4",
    "<<<<<<< HEAD": "merge conflict",
    "repetitions = 100.000": "write 100000",
    "a = [0.1, 1,5]": "decimal comma",
    "a = [[0.5, 1,5], [10.5, 1,5]]": "decimal comma",
    "a = [0,5,\n 1,25,\n]": "decimal comma",
}


@pytest.mark.parametrize("typed", SLIPS)
def test_a_slip_is_named_with_its_line(typed):
    with pytest.raises(rydlab.InputError, match=r"^a\.toml: line 2: ") as caught:
        parse_toml(f"first = 1\n{typed}\nlast = 2\n", "a.toml")
    assert SLIPS[typed] in str(caught.value)


@pytest.mark.parametrize("typed", ["[0,1,2]", "[0,1,2,\n3,4,5]", "[[0,0], [10,0]]", "[1.5,2, 3]", "100.000"])
def test_numbers_without_doubt_are_read(typed):
    assert parse_toml(f"a = {typed} # [1, 2,5]", "a.toml")["a"] == parse_value(typed, "--set a")


def test_a_value_on_the_command_line_is_checked_too():
    with pytest.raises(rydlab.InputError, match="write 100000"):
        parse_value("100.000", "--set scan.repetitions")


@pytest.mark.parametrize("text", [".".join("a" * 3000) + " = 1", "a = " + "[" * 3000 + "]" * 3000], ids=["key", "list"])
def test_endless_nesting_is_refused(text):
    with pytest.raises(rydlab.InputError, match="levels deep"):
        parse_toml(text, "a.toml")
