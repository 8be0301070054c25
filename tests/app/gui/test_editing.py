"""The table of steps, the ranges, and sweeping with a click."""

import pytest
from PySide6.QtCore import QPoint, Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QMenu

import rydlab
from rydlab.gui.form import ExperimentForm
from rydlab.gui.steps import COLUMNS
from rydlab.gui.widgets import PINK
from tests.app.gui.operating import click, type_in

pytestmark = pytest.mark.filterwarnings("ignore::rydlab.RydlabWarning")


@pytest.fixture
def form(shown):
    return shown(ExperimentForm())


def cell(form, row, key):
    return form.steps.table.item(row, list(COLUMNS).index(key))


def test_steps_are_added_moved_typed_and_removed(form):
    form.load(rydlab.load_experiment("ramsey"))
    steps = form.steps
    steps.table.setCurrentItem(cell(form, 1, "wait_us"))
    for name in ("repeat", "pulse", "wait", "up", "pulse", "down", "down"):
        click(steps.buttons[name])
    cell(form, 5, "phase_deg").setText("45")
    steps.table.setCurrentItem(cell(form, 0, "angle_deg"))
    click(steps.buttons["remove"])
    assert form.experiment.to_dict()["sequence"]["steps"] == [
        {"wait_us": "t"},
        {"repeat": 2, "steps": [{"wait_us": 0.1}, {"angle_deg": 90}]},
        {"angle_deg": 90, "phase_deg": 45},
        {"angle_deg": 90},
    ]


def test_a_click_sweeps_a_number_and_removing_the_axis_brings_it_back(form):
    form.load(ramsey := rydlab.load_experiment("ramsey"))
    table = form.steps.table
    sign = table.visualItemRect(cell(form, 2, "angle_deg")).topRight() + QPoint(-5, 8)
    QTest.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=sign)
    click(form.fields["pulses.detuning_mhz"].sweep)
    click(form.fields["aggregate.positions_um"].sweep)
    form.findChild(QMenu).actions()[1].trigger()
    form.findChild(QMenu).close()
    _, angle, detuning, place = form.experiment.program.axes
    assert (angle.unit, angle.values[10], detuning.values[10]) == ("deg", 90, 2)
    assert place.name == "aggregate.positions_um.0.1"
    for axis in form.sweep.axes[1:]:
        axis.remove.click()
    assert form.experiment == ramsey


def test_every_bad_field_is_marked_down_to_its_part(form):
    form.load(rydlab.load_experiment("ramsey"))
    parts = form.sweep.axes[0].range.parts
    type_in(parts["count"], "0")
    type_in(form.fields["pulses.rabi_mhz"].editor, "1,5")
    type_in(form.fields["scan.repetitions"].editor, "-1")
    cell(form, 2, "angle_deg").setText("90 +")
    wrong = {key for key, field in form.fields.items() if field.problem.isVisible()}
    assert wrong == {"sweep", "pulses.rabi_mhz", "scan.repetitions", "sequence.steps"} and form.experiment is None
    assert [name for name, part in parts.items() if PINK in part.styleSheet()] == ["count"]
    assert [cell(form, row, "angle_deg").background().color().name() == PINK for row in (0, 2)] == [False, True]


def test_delays_are_a_range_or_a_list(form):
    form.load(rydlab.load_experiment("dimer"))
    tau, waiting = (form.fields[f"scan.{name}"].editor for name in ("tau_us", "waiting_us"))
    type_in(tau.parts["count"], "5")
    type_in(waiting.parts["values"], "0, 0.3")
    assert form.experiment.scan.grid().shape == (5, 2, 64)
    type_in(waiting.parts["values"], "0, x")
    assert form.experiment is None and "commas" in form.fields["scan.waiting_us"].problem.text()
