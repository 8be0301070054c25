"""What a view picks and shows, for each kind of result."""

import re

import numpy as np
import pytest

import rydlab
from rydlab.analysis.pictures import Curves, Map
from rydlab.analysis.views import View, kinds_of
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import small

TRANSMISSION = "lasers.probe_transmission"


def rabi(**sweep):
    experiment = rydlab.load_experiment("rabi").to_dict()
    return rydlab.load_experiment(experiment | {"sweep": sweep | experiment["sweep"]})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("views")


@pytest.fixture(scope="module")
def cube(folder):
    sweep = {"pulses.rabi_mhz": [5, 4], "pulses.detuning_mhz": [3, -3, -2, -1, 0, 1, 2]}
    return rydlab.acquire(rabi(**sweep), folder / "cube.h5", 1, progress=False)


@pytest.fixture(scope="module")
def eit(folder):
    changes = {"scan.passes": 2, "sweep": {"lasers.probe_detuning_mhz": [-20, -6, 0, 6, 20]}}
    return rydlab.acquire(rydlab.load_experiment("eit", changes), folder / "eit.h5", 1, progress=False)


@pytest.fixture
def drawn(monkeypatch):
    figures = []
    for module in ("results", "pulses"):
        monkeypatch.setattr(f"rydlab.figures.{module}.save_figure", lambda figure, path: figures.append(figure))
    return figures


def test_one_axis_is_a_curve_and_a_short_second_one_gives_lines():
    curve = View().of(exact := rydlab.simulate(rabi()))
    assert (type(curve), curve.x.label, curve.lines[0].errors) == (Curves, "t (ns)", None)
    np.testing.assert_array_equal(curve.lines[0].values, exact.mean_p)
    family = View().of(rydlab.simulate(rabi(**{"pulses.rabi_mhz": [4, 5]})))
    assert [line.label for line in family.lines] == ["Rabi frequency = 4 MHz", "Rabi frequency = 5 MHz"]
    np.testing.assert_allclose(family.lines[1].values, exact.mean_p, atol=1e-9)


def test_two_long_axes_are_a_map_with_rising_values(cube):
    picture = View(at={"pulses.rabi_mhz": 4}).of(cube)
    assert (type(picture), picture.x.name, picture.subject) == (Map, "t", "Rabi frequency = 4 MHz")
    np.testing.assert_array_equal(picture.image.values, cube.mean_p[1].sortby("pulses.detuning_mhz").T)
    assert kinds_of(cube)[:3] == ["map", "curve", "spectrum"]


def test_the_command_cuts_a_curve_with_error_bars_and_fits_it(cube, capsys, drawn):
    assert rydlab_command(capsys, "plot", cube.path, "--at", "pulses.detuning_mhz=0", "--over", "t").status == 0
    (axes,), at = drawn[0].axes, {"pulses.detuning_mhz": 0, "pulses.rabi_mhz": 5}
    points, _, (bars,) = axes.containers[0]
    np.testing.assert_array_equal(points.get_ydata(), cube.mean_p.sel(at))
    np.testing.assert_allclose([np.ptp(bar[:, 1]) / 2 for bar in bars.get_segments()], cube.mean_p_error.sel(at))
    t_ns, fitted = axes.lines[-1].get_data()
    np.testing.assert_allclose(fitted, np.sin(np.pi * 0.005 * t_ns) ** 2, atol=0.03)
    assert re.match(r"frequency = [45]\.\d+ ± 0\.0\d+ MHz\nπ pulse", axes.get_title("left"))


def test_a_series_has_a_panel_for_each_spectrum_on_one_scale(drawn):
    series = rydlab.simulate(small(8, sweep={"pulses.rabi_mhz": [8, 16]}))
    panels = series.plot("series.png").axes
    assert [axes.get_title() for axes in panels] == ["Rabi frequency = 8 MHz", "Rabi frequency = 16 MHz"]
    assert panels[0].images[0].get_clim() == panels[1].images[0].get_clim()
    assert "Rabi frequency = 16" in series.plot("one.png", at={"pulses.rabi_mhz": 16}).get_suptitle()


def test_an_eit_run_shows_the_transmission_against_the_sweep_or_time(eit):
    curve = View().of(eit)
    assert (curve.x.name, curve.y_label) == ("lasers.probe_detuning_mhz", "probe transmission")
    far, line, dark, other_line, _ = curve.lines[0].values
    assert line == pytest.approx(other_line, abs=0.05)
    assert line < 0.5 < 0.9 < min(far, dark)
    by_detuning = eit.readings[TRANSMISSION].groupby("lasers.probe_detuning_mhz").mean()
    np.testing.assert_allclose(eit.reading(TRANSMISSION), by_detuning)
    history = View(over="time").of(eit)
    np.testing.assert_array_equal(history.lines[0].values, eit.readings[TRANSMISSION])
    assert len(history.x.values) == eit.blocks == 10
    assert f"{TRANSMISSION} runs from" in repr(eit)
    assert View(observable="mean").of(eit).y_label == "mean p atoms"


def test_the_reference_of_a_steady_lab_shows_no_drift(folder):
    experiment = rydlab.load_experiment("ramsey", {"reference": {"every_s": 0.08, "repetitions": 10**6}})
    reference = rydlab.acquire(experiment, folder / "reference.h5", 1, progress=False).reference
    assert reference["mean_p"].dims == ("reference", "phase_set")
    assert reference.sizes["reference"] > 3
    assert 0 < float(abs(reference["drift_mhz"]).max()) < 0.01


def test_a_run_without_an_end_counts_its_rounds(folder):
    control = rydlab.RunControl()
    run = rydlab.acquire(
        rydlab.load_experiment("rabi", {"scan.until_stopped": True}),
        folder / "endless.h5",
        1,
        control=control,
        on_update=lambda run: run.total_shots > 61 * 200 and control.stop(),
        progress=False,
    )
    assert run.endless
    assert 0 < run.progress <= 1 < run.total_shots / (61 * 200)
    assert "rounds of its repetitions" in repr(run)


def test_the_pulse_train_is_that_of_the_named_point(capsys, drawn, folder):
    flags = ["--at", "t=120", "--set", "pulses.rabi_mhz=7", "--out", folder / "pulses.png"]
    assert rydlab_command(capsys, "plot", "rabi", *flags).status == 0
    times_us, real_mhz = drawn[0].axes[0].lines[0].get_data()
    assert np.trapezoid(real_mhz, times_us) == pytest.approx(7 * 0.12, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--over", "tt"], "'t'"),
        (["--at", "t=7"], "not scanned"),
        (["--at", "t=10", "--over", "t"], "twice"),
        (["--kind", "map", "--over", "t"], "two axes"),
        (["--over", "t,pulses.rabi_mhz,pulses.detuning_mhz"], "at most two"),
        (["--reading", "oven"], "no reading"),
        (["--pathway", "1,-1"], "no phase cycle"),
        (["--observable", "pairs"], "time tagger"),
        (["--pulses", "--part", "real"], "pulse train"),
        (["--set", "name=other"], "--set"),
        (["--curve", "rabi", "--kind", "map"], "over a curve"),
    ],
)
def test_mistakes_are_named(cube, capsys, arguments, words):
    assert_refused(rydlab_command(capsys, "plot", cube.path, *arguments), words)
