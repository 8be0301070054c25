from types import SimpleNamespace

import numpy as np
import pytest

import rydlab
from rydlab.experiment import preset_names
from rydlab.gui.setup_page import SetupPage
from rydlab.planner import predict
from tests.app.gui.operating import answering, choosing, click, edit
from tests.app.service.serving import small_dimer


@pytest.fixture
def console(shown):
    page = shown(SetupPage(small_dimer()))
    yield SimpleNamespace(setup=page)
    page.rest()


def test_a_bad_value_is_named_beside_its_field_and_blocks_the_start(open_console):
    console = open_console()
    form = console.setup.form
    for key, typed, complaint in [
        ("pulses.rabi_mhz", "1,5", "decimal point"),
        ("pulses.rabi_mhz", "16 MHz", "without a unit"),
        ("pulses.rabi_mhz", "", "is missing"),
        ("pulses.duration_ns", "nan", "finite"),
        ("scan.repetitions", "-3", "at least 1"),
        ("scan.phase_cycle", "28", "not a known cycle"),
        ("aggregate.positions_um", "[[0, 0], [0, 0]]", "same place"),
        ("aggregate.axis", "[10, 1,5]", "decimal comma"),
    ]:
        edit(console, key, typed)
        assert [name for name, field in form.fields.items() if field.problem.isVisible()] == [key]
        assert complaint in form.fields[key].problem.text()
        assert not (console.start.isEnabled() or console.enqueue.isEnabled() or console.setup.save.isEnabled())
        form.load(small_dimer())
        assert console.start.isEnabled() and not form.fields[key].problem.isVisible()


def test_every_key_survives_the_form(console):
    unusual = {
        "name": "27",
        "scan.tau_us": np.linspace(0, 7, 1000),
        "scan.phase_cycle": {"steps": 20, "windings": [0, 1, 5, 11]},
        "scan.shuffle": False,
        "pulses.relative_areas": [1, 0.5, 0.5, 1],
    }
    for experiment in [*map(rydlab.load_experiment, preset_names()), small_dimer().with_changes(unusual)]:
        console.setup.form.load(experiment)
        edit(console, "scan.replicas", "3")
        assert console.setup.form.experiment == experiment.with_changes({"scan.replicas": 3})


def test_an_optional_table_is_added_saved_and_opened(console, tmp_path):
    page, expected = console.setup, small_dimer(**{"jitter.sigma_um": 0.2})
    page.form.tables["jitter"].setChecked(True)
    assert "missing" in page.form.fields["jitter.sigma_um"].problem.text()
    edit(console, "jitter.sigma_um", "0.2")
    with choosing(tmp_path / "mine"):
        click(page.save)
    assert rydlab.load_experiment(tmp_path / "mine.toml") == expected
    page.form.tables["jitter"].setChecked(False)
    assert page.form.experiment == small_dimer()
    with choosing(tmp_path / "mine.toml"), answering(agree=True):
        click(page.open)
    assert page.form.experiment == expected


def test_the_previews_and_the_plan_follow_the_form_and_the_optimised_plan_is_offered(console, wait):
    page = console.setup
    edit(console, "aggregate.positions_um", "[[0, 0, 0], [11, 0, 0]]")
    wait(lambda: "without shot noise" in page.previews.note.text() and "lab time" in page.plan.summary.text())
    experiment = page.form.experiment
    exact = np.abs(rydlab.simulate(experiment).spectrum()[0].values)
    assert page.previews.expected.image.image == pytest.approx(np.arcsinh(5e3 * exact))
    assert page.previews.aggregate.getData()[0].tolist() == [0, 11]
    # At no waiting time, the two middle pulses add.
    assert page.previews.envelope.getData()[1].max() == pytest.approx(2 * 16 * 0.269, rel=0.01)
    assert all(line in page.plan.details.toPlainText() for line in str(predict(experiment)).splitlines())

    page.plan.snr.setValue(10)
    click(page.plan.optimise)
    wait(lambda: page.plan.offer.text() != "Optimising…")
    assert page.form.experiment == experiment
    click(page.plan.adopt)
    assert page.form.experiment != experiment and predict(page.form.experiment).snr == pytest.approx(10, rel=0.1)
