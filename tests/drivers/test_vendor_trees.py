"""Every command that the AWG, oscilloscope and source drivers send, against the command trees that the vendors publish.

The trees are read as text from `tm_devices` and `RsSmw`, which lists each command with the words that it takes.
"""

import re
from importlib.util import find_spec
from pathlib import Path

import pytest

from rydlab_drivers import InstrumentFault
from rydlab_sequences import ShotTiming
from rydlab_sim.emulators import Master
from tests.drivers.bench import Bench

# IEEE 488.2 requires these of every instrument, so RsSmw has them in its core and not in its tree.
COMMON = {"*IDN?", "*OPT?", "*OPC?"}


def package(name):
    if not (spec := find_spec(name)):
        pytest.skip(f"the vendor's package {name} is not installed")
    return Path(spec.origin).parent


def pattern(syntax):
    """A header in a manual's notation: capitals are the short form, and brackets hold what may be left out."""
    syntax = re.sub(r"<\w+>|\[[nm]\]", "#", syntax).replace(":[", "[:")
    syntax = re.sub(r"^\[(\w+#?)\]:", r"[\1:]", syntax)

    def translate(match):
        word = match[0]
        if word[0].isalnum():
            return f"(?:{word.upper()}|{re.sub('[a-z]', '', word)})"
        return {"#": r"\d*", "[": "(?:", "]": ")?"}.get(word, re.escape(word))

    return re.sub(r"\w+|.", translate, syntax)


def tektronix_tree(model="awg5200"):
    """Syntax of each command or query, with the words that it takes."""
    commands = package("tm_devices") / "commands"
    modules = re.findall(r"from \.(gen_\w+)\.(\w+) import", (commands / f"{model}_commands.py").read_text("utf-8"))
    tree = {}
    for folder, module in set(modules):
        listing = (commands / folder / f"{module}.py").read_text("utf-8").split('"""')[1]
        for syntax, arguments in re.findall(r"^ +- (\S+)(.*)", listing, re.MULTILINE):
            # The listing drops the manual's brackets round these optional nodes.
            syntax = re.sub(r":(LEVel|IMMediate|AMPLitude|NEXT)\b", r"[:\1]", syntax)
            tree[syntax] = re.findall(r"\w+", arguments)
    return tree


def rohde_schwarz_tree():
    root, tree = package("RsSmw") / "Implementations", {}
    files = [file for part in ("Source", "Output", "System/Error", "Unit") for file in (root / part).rglob("*.py")]
    for file in [*root.glob("*.py"), *(file for file in files if "Bb" not in file.parts)]:
        methods = re.findall(r'def (\w+)\([^\n]*\n\s*"""\s*``(\S+)``(.*?)"""', file.read_text("utf-8"), re.DOTALL)
        for method, syntax, text in methods:
            words = re.findall(r"\w+", "".join(re.findall(r":param \w+: (.*)", text)))
            tree[syntax + "?" * method.startswith("get")] = words
    return tree


def unknown(commands, tree):
    patterns = [(re.compile(pattern(syntax)), words) for syntax, words in tree.items()]

    def is_known(header, word):
        return any(
            known.fullmatch(header) and (not word or any(re.fullmatch(pattern(option), word) for option in options))
            for known, options in patterns
        )

    return sorted(command for command in commands if command[0] not in COMMON and not is_known(*command))


@pytest.fixture(scope="module")
def sent():
    """For each instrument: every header, with its last argument if that is a word."""
    commands = {"awg": set(), "microwave": set()}

    def record(name, execute):
        def recorded(header, text, block):
            word = re.search(r"(?:^|,)([A-Za-z]\w*)$", text)
            commands[name].add((re.sub(r"(?<=STEP)\d+", "1", header), word[1] if word else ""))
            return execute(header, text, block)

        return recorded

    for panel_seed, reference in enumerate(("internal", "external", "external")):
        with Bench(panel_seed=panel_seed) as bench:
            for name in commands:
                device = getattr(bench.lab, name)
                device.execute = record(name, device.execute)
                driver = bench.connect(name, reference=reference)
                # As if every setting differed, so that each is also sent.
                driver._panel.apply = always_writing(driver)
            bench.switch_on()
            for shot_us in (20, 1000):
                bench.count(timing=ShotTiming(shot_us))
            bench.lab.awg.master = Master(0.01)
            bench.count(shots=2, timing=ShotTiming(shots_per_cycle=2, trigger="external"))
            for driver in (bench.awg, bench.microwave):
                assert driver.read_back() == []
                driver.switch_off()
                assert driver.is_off()
            bench.microwave.frequency_hz(), bench.microwave.level_dbm(), bench.microwave.output()
    return commands


def always_writing(driver):
    def apply(settings, tolerance=0.0):
        for header, value in settings.items():
            driver.write(f"{header} {value}")
        driver._panel.confirm(settings, tolerance)

    return apply


def test_the_awg_driver_sends_only_what_tektronix_lists(sent):
    wrong = {("SOUR1:VOLT:PEAK", ""), ("OUTP1:PATH", "DC"), ("SOUR1:SCST", ""), ("CLOC:SRA", "")}
    assert len(sent["awg"]) > 70
    assert unknown(sent["awg"] | wrong, tektronix_tree()) == sorted(wrong)


def test_the_source_driver_sends_only_what_rohde_and_schwarz_list(sent):
    wrong = {("SOUR1:IQ:INV", ""), ("SOUR1:PULM:POL", "POS"), ("SYST:ERR:STAT", "")}
    assert len(sent["microwave"]) > 60
    assert unknown(sent["microwave"] | wrong, rohde_schwarz_tree()) == sorted(wrong)


@pytest.mark.parametrize("model", ["mso5", "mso6b"])
def test_the_oscilloscope_driver_sends_only_what_tektronix_lists(model):
    sent, wrong = set(), {("HOR:FAST:LEN", ""), ("ACQ:STOPA", "SING"), ("SYST:ERR?", ""), ("ACQ:NUMFRAMESACQ", "")}
    with Bench(detector="scope") as bench:
        execute = bench.lab.counter.execute

        def recorded(header, text, block):
            sent.add((header, text if text[:1].isalpha() else ""))
            return execute(header, text, block)

        bench.lab.counter.execute = recorded
        bench.counter._panel.apply = always_writing(bench.counter)
        bench.count(shots=2)
        assert bench.counter.read_back() == []
        with pytest.raises(InstrumentFault):
            bench.counter.write("SYST:ERR")
    sent.remove(("SYST:ERR", ""))
    tree = tektronix_tree(model)
    # A channel as an argument is listed as CH<x>, or as <wfm>.
    tree = {syntax: [*words, *["CH1", "CH2"] * bool({"CH", "wfm"} & set(words))] for syntax, words in tree.items()}
    # The text of these says "sets or queries", but their listing has no query.
    tree |= {"CH<x>:POSition?": [], "CH<x>:SCAle?": [], "VERBose?": []}
    assert len(sent) > 90
    assert unknown(sent | wrong, tree) == sorted(wrong)
