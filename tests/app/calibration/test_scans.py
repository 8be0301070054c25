import pytest

import rydlab
from rydlab.calibration.scans import _counts_by_visit
from tests.app.calibration.stations import quietly
from tests.app.station.parts import tables_with


def test_visits_that_slow_cycles_cut_into_several_blocks_are_put_together(tmp_path):
    flops = rydlab.load_experiment("rabi", {"sweep.t": [100, 200], "scan.repetitions": 100, "scan.passes": 5})
    station = tables_with({"timing": {"cycle_s": 0.5, "longest_block_s": 4}})
    assert rydlab.acquire(flops, tmp_path / "run.h5", 1, station, progress=False).blocks > 20
    assert _counts_by_visit(tmp_path / "run.h5", flops, 5).tolist() == [[[[1, 0]], [[0, 1]]]] * 5


def test_a_dry_calibration_keeps_the_experiments_empty_traps(tmp_path):
    station = tables_with({"calibration": tmp_path / "lab.calibration.json"})
    experiment = rydlab.load_experiment("dimer", {"loading.aggregate": 0.8, "loading.environment": 0.9})
    assert quietly(station, experiment, only="detector").detector.p_efficiency.value == pytest.approx(1, abs=0.01)
    # The stated loading belongs to the atoms, not to the detector, so a corrected run keeps it as `simulate` does.
    flip = rydlab.Sequence().pulse(angle_deg=120).on(experiment, repetitions=10**6)
    run = rydlab.acquire(flip, tmp_path / "run.h5", 1, station, progress=False)
    assert run.is_corrected
    assert float(run.mean_p) == pytest.approx(float(rydlab.simulate(flip).mean_p), rel=0.01)
