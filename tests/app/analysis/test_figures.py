import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.contour import ContourSet

import rydlab
from rydlab.analysis.pictures import in_words
from rydlab.analysis.views import View
from rydlab.figures.results import composed
from rydlab.theory import levels
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import small

NAME = "<b>$a$ & b</b>"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    experiment = small(16, name=NAME, scan__repetitions=10**4)
    return rydlab.acquire(experiment, tmp_path_factory.mktemp("figures") / "night.h5", seed=1)


def drawn(result, **choices):
    return composed(result, choices, on_screen=False)


def test_limits_contours_and_real_units(run):
    figure = drawn(run, xlim=(-5, 5), ylim=(None, 7), clim=(0, 2e-4), contours=[1e-5, 3e-5])
    magnitude, phase = figure.axes
    assert magnitude.get_xlim() == phase.get_xlim() == (-5, 5) and magnitude.get_ylim()[1] == 7
    image = magnitude.images[0]
    np.testing.assert_allclose(image.get_array().T, np.abs(run.spectrum()[0]))
    assert image.get_clim() == pytest.approx((0, 2e-4)) and image.colorbar.ax.get_ylabel() == "|S| (µs²)"
    assert image.norm(1e-4) == pytest.approx(np.arcsinh(0.5) / np.arcsinh(1))
    assert [list(each.levels) for each in magnitude.findobj(ContourSet)] == [[1e-5, 3e-5]]
    assert not phase.findobj(ContourSet) and phase.images[0].get_clim() == (-np.pi, np.pi)
    assert figure.get_supxlabel().startswith(f"night.h5, {run.created:%Y-%m-%d %H:%M}")
    assert NAME in figure.get_suptitle() and not drawn(run, title="").texts


def test_the_phase_of_noise_is_blank(run):
    exact, noise = np.abs(rydlab.simulate(run.experiment).spectrum()[0].values), View().noise(run)
    is_shown = np.isfinite(View(part="phase").of(run).image.values)
    assert (exact > 6 * noise).any() and is_shown[exact > 6 * noise].all()
    assert (exact < noise / 3).any() and is_shown[exact < noise / 3].mean() < 0.01
    assert np.isfinite(View(part="phase", mask_phase=False).of(run).image.values).all()


@given(st.floats(-9, 2), st.sampled_from(["magnitude", "real"]))
def test_a_bar_has_round_marks_in_their_places(exponent, part):
    image = View(part=part).image(np.array([10**exponent + 0j]))
    places, values = np.transpose(image.marks())
    assert len(values) >= 4 and 0 in values and np.abs(values).max() <= 10**exponent * (1 + 1e-12)
    assert places == pytest.approx(np.arcsinh(5e3 * values))


def test_keys_become_words_and_own_names_stay():
    assert in_words("lasers.probe_detuning_mhz", "MHz") == "probe detuning"
    assert in_words("disorder.sigma_um", "um") == "disorder σ"
    assert in_words("aggregate.positions_um.1.2", "um") == "z of site 1"
    assert in_words("my_gap", "us") == "my_gap"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--xlim", 5, -5], "lower end first"),
        (["--ylim", "nan", 1], "finite"),
        (["--xlim", 4000, 5000], "runs from"),
        (["--contours", -1], "0 to 100"),
        (["--contours", 3, "--kind", "curve"], "not for a curve"),
        (["--size-inches", 900, 3], "2 to 50"),
    ],
)
def test_mistakes_are_named(run, capsys, flags, words):
    assert_refused(rydlab_command(capsys, "plot", run.path, *flags), words)


def test_the_level_diagram_of_a_dimer(tmp_path, capsys):
    table = levels("dimer")
    axes = table.plot(tmp_path / "levels.svg").axes[0]
    *columns, transitions = axes.collections
    heights = [line[0, 1] for column in columns for line in column.get_segments()]
    assert heights == pytest.approx([state.energy_mhz for state in table.states])
    # Only the symmetric state is bright, on the way up and on the way on.
    (bright,) = [state for state in table.states if state.amplitudes.get("sp", 0) * state.amplitudes.get("ps", 0) > 0]
    ends = np.sort([np.abs(line[:, 1]) for line in transitions.get_segments()])
    assert ends == pytest.approx(np.array([[0, abs(bright.energy_mhz)]] * 2), abs=0.3)
    assert f"{bright.name}  sp + ps" in [text.get_text().replace("ps + sp", "sp + ps") for text in axes.texts]
    assert rydlab_command(capsys, "levels", "trimer-l", "--diagram", tmp_path / "a.pdf").status == 0
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


def test_displays_keep_text_as_text(run):
    for shown, words in ((run, "night.h5"), (run.experiment, "tau_us: 16 values")):
        html = shown._repr_html_()
        assert words in html and NAME not in html and "&lt;b&gt;$a$ &amp; b" in html


NOTEBOOK = """
import matplotlib, rydlab
from IPython.core.interactiveshell import InteractiveShell
shell = InteractiveShell.instance()
shell.enable_gui = lambda gui=None: None
matplotlib.use("module://matplotlib_inline.backend_inline")
shown = []
shell.display_pub.publish = lambda data, *_, **__: shown.append(data)
shell.displayhook.write_format_data = lambda data, *_: shown.append(data)
shell.displayhook.write_output_prompt = lambda: None
shell.user_ns["result"] = rydlab.simulate("rabi")
for cell in ("result.plot('a.png')", "result.plot()", "figure = result.plot()", "figure"):
    shown.clear()
    shell.run_cell(cell).raise_error()
    print(sum("image/png" in data for data in shown))
"""


def test_a_notebook_shows_a_figure_once(tmp_path, monkeypatch):
    pytest.importorskip("IPython", reason="needs IPython")
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    done = subprocess.run([sys.executable, "-c", NOTEBOOK], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ["1"] * 4, done.stderr
