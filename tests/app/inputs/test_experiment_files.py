import pytest
from hypothesis import given
from hypothesis import strategies as st

import rydlab
from rydlab.experiment import preset_names, preset_text
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import REFERENCE

CLEAN = preset_text("dimer").replace('"dimer"', '"dimère µ"')


def load(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "mon expérience.toml").write_bytes(text.encode(encoding))
    return rydlab.load_experiment(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_any_encoding_and_line_end(tmp_path, encoding, newline):
    assert load(tmp_path, CLEAN.replace("\n", newline), encoding) == load(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("димер", "cp1251"), ("διμερές", "cp1253"), ("二量体", "cp932"), ("二聚体", "gbk"), ("Łódź", "cp1250")],
)
def test_a_name_in_another_code_page_is_not_garbled_and_a_comment_does_no_harm(tmp_path, name, encoding):
    text = "\n".join(line for line in CLEAN.splitlines() if not line.startswith("name"))
    text = text.encode("ascii", "ignore").decode()
    with pytest.raises(rydlab.InputError, match=r"line 2: is in a code page.*UTF-8"):
        load(tmp_path, f'\nname = "{name}"\n{text}', encoding)
    assert load(tmp_path, f"# {name}\n{text}", encoding) == load(tmp_path, text)


def test_a_name_that_may_be_garbled_brings_a_warning(tmp_path):
    with pytest.warns(rydlab.RydlabWarning, match="code page"):
        load(tmp_path, CLEAN.replace("dimère µ", "Dvořák"), "cp1250")


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("repetitions = 100000", "repetitions = 1e5"),
        ("repetitions = 100000", 'repetitions = "1E5"'),
        ('phase_cycle = "27"', "phase_cycle = 27"),
        ("[[0, 0, 0], [10, 0, 0]]", "[[0,0],[10,0]]"),
        ('shape = "tanh"', 'Shape = "Tanh"'),
        ("[pulses]\ncarrier_ghz", "[PULSES]\ncarrier_GHz"),
        ("waiting_us = [0]", "waiting_us\xa0= 0"),
    ],
)
def test_what_people_type(tmp_path, clean, typed):
    assert clean in CLEAN
    assert load(tmp_path, CLEAN.replace(clean, typed)) == load(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed", "words"),
    [
        ("rabi_mhz = 16", "rabi_mhz = nan", ["pulses.rabi_mhz = nan", "finite"]),
        ("rabi_mhz = 16", "rabi_mhz = -16", ["pulses.rabi_mhz = -16", "at least 0"]),
        ("rabi_mhz = 16", "rabi_mhz = true", ["pulses.rabi_mhz = True", "number"]),
        ("rabi_mhz = 16", "rabbi_mhz = 16", ["pulses.rabbi_mhz", "did you mean 'rabi_mhz'"]),
        ("rabi_mhz = 16", "rabi_mhz = 16,5", ["rabi_mhz = 16,5", "decimal point"]),
        ("rabi_mhz = 16", 'rabi_mhz = "16,5"', ["pulses.rabi_mhz = '16,5'", "decimal point"]),
        ("step = 0.08", "step = 0,08", ["step = 0,08", "decimal point"]),
        ("[10, 1.5, 0]", "[10, 1,5]", ["10, 1,5", "decimal comma"]),
        ("[10, 1.5, 0]", "[10,1,5,0]", ["environment.positions_um[1]", "decimal comma"]),
        ("[lasers]", "[laser]", ["laser", "did you mean 'lasers'"]),
        ("[10, 0, 0]", "[0, 0, 0]", ["aggregate.positions_um", "atoms 1 and 2"]),
        ("[10, 1.5, 0]", "[10, 0, 0]", ["environment atom 2", "aggregate atom 2"]),
        ("c3_mhz_um3 = 1619", "couplings_mhz = [[0, 1.6], [1.7, 0]]", ["aggregate.couplings_mhz", "1.6 and 1.7"]),
        ("c3_mhz_um3 = 1619", "couplings_mhz = [[0]]", ["2 rows"]),
        ("axis = [0, 0, 1]", "axis = [0, 0, 0]", ["aggregate.axis", "no direction"]),
        ("decay_mhz = 6.1", "decay_mhz = 6.1\nc6_rp_mhz_um6 = 1", ["c6_rp_mhz_um6", "one of them"]),
        ("rise_ns = 10", "", ["pulses.rise_ns"]),
        ('"27"', '"cogwheel20"', ["did you mean 'cogwheel-20'"]),
        ('"27"  #', '"18"\nwaiting_us = [0.2]  #', ["waiting_us"]),
        ("waiting_us = [0]", "waiting_us = [-0.1]", ["scan.waiting_us[0] = -0.1"]),
        ("count = 64", "stop = 5", ["scan.tau_us.stop", "count"]),
        ("count = 64", "count = 1e9", ["scan.tau_us.count", "limit"]),
        ("count = 64", "count = 4096", ["points", "limit"]),
        ("repetitions = 100000", "repetitions = 0.5", ["scan.repetitions = 0.5", "whole"]),
        (
            "replicas = 1",
            "[disorder]\nrealisations = 2\nsigma_um = 1\ndirections = [[1, 0]]",
            ["one direction for each"],
        ),
    ],
)
def test_a_mistake_is_named_and_creates_no_file(tmp_path, capsys, clean, typed, words):
    assert clean in CLEAN
    (path := tmp_path / "wrong.toml").write_text(CLEAN.replace(clean, typed), encoding="utf-8")
    assert_refused(rydlab_command(capsys, "run", path, "--out", tmp_path / "run.h5"), "wrong.toml", *words)
    assert list(tmp_path.iterdir()) == [path]


def test_the_18_step_cycle_needs_zero_waiting_time():
    with pytest.raises(rydlab.InputError, match=r"scan.phase_cycle = 18 needs waiting_us = \[0\].*0.2"):
        rydlab.load_experiment("dimer", {"scan.phase_cycle": 18, "scan.waiting_us": [0, 0.2]})


def test_a_run_file_beyond_the_limit_is_refused_at_once(tmp_path):
    huge = rydlab.load_experiment("dimer-disorder", {"disorder.realisations": 100_000, "scan.passes": 100})
    with pytest.raises(rydlab.InputError, match="GB; the limit is 200 GB"):
        rydlab.acquire(huge, tmp_path / "run.h5")


def test_the_dimer_preset_is_the_reference_case_on_a_larger_grid():
    preset, reference = rydlab.load_experiment("DIMER"), rydlab.load_experiment(REFERENCE / "dimer.toml")
    assert preset.with_changes({"scan": reference.to_dict()["scan"]}) == reference


@given(st.sampled_from(preset_names()), st.text(max_size=40), st.floats(1, 100))
def test_an_experiment_survives_being_saved(tmp_path_factory, preset, name, rabi_mhz):
    experiment = rydlab.load_experiment(preset, {"name": name, "pulses.rabi_mhz": rabi_mhz})
    assert load(tmp_path_factory.getbasetemp(), experiment.to_toml()) == experiment


values = st.recursive(
    st.one_of(st.floats(), st.integers(), st.text(max_size=4), st.booleans()),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["count", "step", "x"]), inner),
    max_leaves=5,
)
keys = [
    f"{table}.{key}"
    for table, keys in rydlab.load_experiment("dimer-disorder").to_dict().items()
    if table != "name"
    for key in keys
]


@pytest.mark.parametrize("key", [*keys, "scan", "name"])
@given(value=values)
def test_any_value_is_either_usable_or_refused_by_name(key, value):
    try:
        experiment = rydlab.load_experiment("dimer-disorder", {key: value})
    except rydlab.InputError as error:
        assert key.partition(".")[0] in str(error) or "directions" in str(error)
    else:
        assert experiment.trains([0]).points
