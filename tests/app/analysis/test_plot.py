import pytest

import rydlab
from rydlab.analysis.views import View
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import small


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    experiment = small(name=r"$\frac cost$", scan__waiting_us=[0, 0.3])
    return rydlab.acquire(experiment, tmp_path_factory.mktemp("plot") / "run.h5", seed=1)


@pytest.mark.parametrize(("name", "start"), [(None, b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.SVG", b"<?xml")])
def test_each_format_is_written(run, capsys, name, start):
    path = run.path.with_name(name or "run.png")
    assert rydlab_command(capsys, "plot", run.path, "--part", "real", *(["--out", path] if name else [])).status == 0
    assert path.read_bytes().startswith(start)


def test_every_choice_reaches_the_image(run, capsys, monkeypatch):
    figures = []
    monkeypatch.setattr("rydlab.figures.results.save_figure", lambda figure, path: figures.append(figure))
    choices = {"part": "imaginary", "scale": "linear", "window_width": 0.5, "zero_fill": 2, "waiting_us": 0.3}
    for more in ({"pathway": "nonrephasing", "window": "hann"}, {"phase_set": 4}):
        flags = [f"--{key.replace('_', '-')}={value}" for key, value in (choices | more).items()]
        assert rydlab_command(capsys, "plot", run.path, *flags).status == 0
        expected = View(**{"pathway": "uncycled"} | choices | more).plane(run).values.imag
        assert (figures[-1].axes[0].images[0].get_array() == expected.T).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--out", "a.jpg"], ".png"),
        (["--waiting-us", 0.2], "0.3"),
        (["--part", "rael"], "real"),
        (["--pathway", "rephasing", "--phase-set", 1], "all sets"),
    ],
)
def test_mistakes_are_named(run, capsys, arguments, words):
    assert_refused(rydlab_command(capsys, "plot", run.path, *arguments), words)
