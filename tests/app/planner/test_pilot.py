import pytest

import rydlab
from rydlab.planner import acquire_with_pilot, optimise, pilot, predict
from tests.app.planner.checks import simulated_distortion, station
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import small

SLOW_CAMERA = station("Camera", timing={"cycle_s": 0.33})
C3 = "aggregate.c3_mhz_um3"


def test_a_pilot_makes_up_for_a_wrong_c3(tmp_path):
    given, goal = small(40), {"snr": 20, "observable": "pairs", "station": SLOW_CAMERA}
    reports = []
    run = acquire_with_pilot(given, tmp_path / "run.h5", 1, vary={C3: 0.7 * 1619}, report=reports.append, **goal)
    assert float(reports[0].split(f"{C3} = ")[1].split()[0]) == pytest.approx(1619, rel=0.05)
    shots = run.total_shots + rydlab.open_run(tmp_path / "run.pilot.h5").total_shots
    assert shots < 1.5 * predict(optimise(given, **goal), SLOW_CAMERA).shots
    assert run.experiment.aggregate == given.aggregate
    assert predict(run.experiment, SLOW_CAMERA).snr == pytest.approx(20, rel=0.07)
    assert simulated_distortion(run.experiment, given) < 0.11


def test_the_same_call_goes_on_after_a_crash_and_keeps_to_its_hours(tmp_path, monkeypatch):
    def take():
        return acquire_with_pilot(small(24), tmp_path / "run.h5", 1, SLOW_CAMERA, hours=6, observable="pairs")

    with monkeypatch.context() as patched:
        patched.setattr(pilot, "propose", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            take()
    taken = (tmp_path / "run.pilot.h5").read_bytes()
    run = take()
    assert (tmp_path / "run.pilot.h5").read_bytes() == taken
    assert 5.5 < (run.total_shots + rydlab.open_run(tmp_path / "run.pilot.h5").total_shots) * 0.33 / 3600 <= 6
    finished = run.path.read_bytes()
    assert take().status == "finished"
    assert run.path.read_bytes() == finished


def test_real_atoms_keep_their_traps_and_get_the_fitted_c3():
    given = small()
    fitted = given.with_changes({C3: 1400.0, "aggregate.positions_um.1.0": 9.0, "pulses.rabi_mhz": 30})
    played = pilot.to_play(fitted, given, simulated_atoms=False)
    assert (played.aggregate.c3_mhz_um3, played.pulses.rabi_mhz) == (1400, 30)
    assert played.aggregate.positions_um == given.aggregate.positions_um


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("dimer",), "needs a goal"),
        (("dimer", "--snr", 10, "--vary", "aggregate.c4"), "has no aggregate.c4"),
        (("dimer", "--snr", 10, "--vary", "pulses.rabi_mhz"), "rydlab calibrate"),
        (("dimer", "--hours", 1e-5), "the pilot alone"),
        (("rabi", "--snr", 10), "four-pulse"),
    ],
)
def test_mistakes_are_named_before_anything_is_taken(tmp_path, capsys, arguments, words):
    assert_refused(rydlab_command(capsys, "pilot", *arguments, "--out", tmp_path / "run.h5"), words)
    assert not list(tmp_path.glob("*.h5"))


def test_a_file_that_is_no_piloted_run_is_left_alone(tmp_path, capsys):
    (path := tmp_path / "run.h5").write_text("mine")
    assert_refused(rydlab_command(capsys, "pilot", "dimer", "--snr", 10, "--out", path), "never overwritten")
    assert path.read_text() == "mine"
