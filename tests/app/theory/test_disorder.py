import json

import numpy as np
import pytest

import rydlab
from rydlab import theory
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import small

FEW = ("--set", "disorder.realisations=5")


def few(preset="dimer-disorder", realisations=5, **changes):
    return rydlab.load_experiment(preset, {"disorder.realisations": realisations} | changes)


def test_one_atoms_statistics_follow_the_papers_closed_forms():
    alone = {"aggregate.positions_um": [[0, 0]], "environment.positions_um": [[0, 0.6]]}
    experiment = few(realisations=40, **alone, **{"disorder.directions": [[1, 0]]})
    statistics = theory.transition_statistics(experiment).sel(upper="1:1")
    distances_um = np.array([np.linalg.norm(experiment.arrangement(k).environment_um) for k in range(40)])
    probe, coupling, detuning, decay = 40, 120, -20 + 3.05j, 6.1
    v = np.array([[-0.1], [-0.4]]) / distances_um**6 / coupling**2
    in_s, in_p = (4 * v * detuning.real + 1) * probe**2 * v / (16 * abs(v * detuning) ** 2 + 8 * v * detuning.real + 1)
    jump_s, jump_p = -2 * v * probe * np.sqrt(decay) / (1 + 4 * v * detuning)
    np.testing.assert_allclose(statistics["frequency_mhz"], in_p - in_s, rtol=1e-9)
    np.testing.assert_allclose(statistics["width_mhz"], abs(jump_p - jump_s) ** 2 / 2, rtol=1e-6)
    np.testing.assert_allclose(statistics["dipole_mhz"], 8)


def test_the_realisations_are_those_of_a_run(tmp_path):
    experiment = few("trimer-disorder", 3, **{"scan.tau_us": [0], "scan.t_prime_us": [0]})
    run, statistics = rydlab.acquire(experiment, tmp_path / "run.h5", 1), theory.transition_statistics(experiment)
    assert dict(statistics.sizes) == {"realisation": 3, "upper": 3}
    for realisation, positions_um in enumerate(run.environment_um):
        table = theory.levels(experiment.with_changes({"environment.positions_um": positions_um}), max_p=1)
        for row in table.transitions:
            for name, value in statistics.sel(realisation=realisation, upper=row.upper).items():
                assert float(value) == pytest.approx(getattr(row, name))


def test_the_histograms_hold_every_realisation_brightest_line_first(tmp_path):
    statistics = theory.transition_statistics(few(name=r"$\broken{$"))
    figure = theory.plot_histograms(statistics, tmp_path / "histograms.svg")
    assert [sum(bar.get_height() for bar in axes.patches) for axes in figure.axes] == [5] * 6
    assert "1:2" in figure.axes[0].get_ylabel()
    assert figure.axes[0].patches[0].get_x() == pytest.approx(float(statistics["frequency_mhz"].sel(upper="1:2").min()))


def test_one_transition_without_spread_can_be_drawn(tmp_path):
    statistics = theory.transition_statistics(few(**{"disorder.sigma_um": 1e-15})).sel(upper="1:2")
    assert len(theory.plot_histograms(statistics, tmp_path / "histograms.svg").axes) == 3


def test_the_command_saves_histograms_beside_valid_json(capsys, tmp_path):
    path = tmp_path / "histograms.png"
    outcome = rydlab_command(capsys, "levels", "dimer-disorder", *FEW, "--json", "--histogram", path)
    assert json.loads(outcome.out)["name"] == "dimer-disorder"
    assert path.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("preset", "name", "word"),
    [("dimer", "h.png", "[disorder]"), ("dimer-disorder", "h.h5", ".png"), ("dimer-disorder", "no/h.png", "folder")],
)
def test_impossible_histograms_are_refused(capsys, tmp_path, preset, name, word):
    assert_refused(rydlab_command(capsys, "levels", preset, "--histogram", tmp_path / name), word)
    assert not list(tmp_path.iterdir())


def test_too_many_transitions_are_refused():
    disorder = {"realisations": 100_000, "sigma_um": 0.1, "directions": [[1, 0], [1, 0]]}
    with pytest.raises(rydlab.InputError, match="realisations to 3000"):
        theory.transition_statistics(
            small(aggregate__positions_um=[[10 * n, 0] for n in range(100)], disorder=disorder)
        )
