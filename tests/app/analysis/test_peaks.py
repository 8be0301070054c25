"""A peak list holds what the atoms give, and nothing else."""

import numpy as np
import pytest

import rydlab
from rydlab.analysis.run import RunFollower
from rydlab.analysis.spectroscopy.peaks import find_peaks
from rydlab.analysis.spectroscopy.transform import Transform, Window
from tests.experiments import small, station_file

LINES_MHZ = [(1.51, 1.50), (1.51, -1.66)]
GRID_US = [round(0.08 * step, 2) for step in range(64)]
# What the planner makes of the dimer for an SNR of 34 and a distortion of 0.1.
PLANNED = {
    "pulses.rabi_mhz": 26.4,
    "pulses.relative_areas": [1.13, 1, 1, 2.89],
    "scan.repetitions": 5400,
    "scan.allocation": {"window_width": 0.3, "floor": 0.001},
}


def places(peaks):
    return np.array([(peak.f_tau_mhz, peak.f_t_prime_mhz) for peak in peaks])


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_planned_run_lists_the_exact_peaks_and_labels_the_drives(tmp_path, seed):
    run = rydlab.acquire(rydlab.load_experiment("dimer", PLANNED), tmp_path / "run.h5", seed, progress=False)
    assert "resolves more" not in repr(run)
    peaks = run.peaks(above=0)
    np.testing.assert_allclose(places(peaks), [*LINES_MHZ, (-1.63, -1.70)], atol=0.2)
    assert [peak.strong_drive for peak in peaks] == [False, False, True]


def test_the_summary_names_a_peak_of_the_drive():
    lines = repr(rydlab.simulate(rydlab.load_experiment("dimer", {"pulses.rabi_mhz": 55}))).splitlines()
    for line in lines[3:]:
        place = np.array(line.split()[:2], dtype=float)
        assert ("made by the strong drive" in line) == (np.linalg.norm(place - LINES_MHZ, axis=1).min() > 0.3)
    assert len(lines[3:]) == 4


@pytest.mark.parametrize("preset", ["dimer", "trimer-l"])
def test_a_weak_drive_gets_no_label(preset):
    peaks = rydlab.simulate(rydlab.load_experiment(preset, {"pulses.rabi_mhz": 2})).peaks(above=0.05)
    assert len(peaks) >= 2
    assert not any(peak.strong_drive for peak in peaks)


@pytest.mark.parametrize(("width", "snr", "found"), [(0.3, 0, 0), (0.6, 9, 1), (0.3, 40, 2), (0.6, 100, 2)])
def test_noise_neither_adds_a_peak_nor_splits_one(width, snr, found):
    exact, rng = (
        rydlab.simulate(small(32, pulses__rabi_mhz=4, scan__tau_us__step=0.16, scan__t_prime_us__step=0.16)),
        np.random.default_rng(1),
    )
    signal, names = exact.signal()[0], ["tau_us", "t_prime_us"]
    transform = Transform([exact.layout.axis(name) for name in names], names, [-1, 1], Window(width=width))
    lines = transform.spectrum(signal)
    lines *= snr / abs(lines).max() * (rms := float(transform.noise(signal.copy(data=np.full(signal.shape, 2**0.5)))))
    for _ in range(100):
        noise = transform.spectrum(signal.copy(data=rng.standard_normal((*signal.shape, 2)) @ [1, 1j]))
        peaks = places(find_peaks(lines + noise, 0, rms)).reshape(-1, 2)
        assert found <= len(peaks) <= 2 * bool(snr)
        np.testing.assert_allclose(peaks, np.array(LINES_MHZ)[: len(peaks)], atol=0.3)


@pytest.mark.parametrize(
    "delays_us",
    [
        sorted([*GRID_US, 0.04]),
        sorted([*GRID_US, 0.001]),
        [0, *np.geomspace(0.02, 5, 40).round(3)],
        GRID_US[:12] + GRID_US[12::3],
        GRID_US[:20] + GRID_US[20::2],
    ],
)
def test_uneven_delays_give_no_ghosts(delays_us):
    exact = rydlab.simulate(rydlab.load_experiment("dimer", {"scan.tau_us": delays_us, "scan.t_prime_us": delays_us}))
    np.testing.assert_allclose(places(exact.peaks(above=0.05)), LINES_MHZ, atol=0.07)
    assert "uneven steps" in repr(exact)


def test_points_not_yet_measured_give_no_peaks(tmp_path):
    experiment, station = (
        small(48, scan__repetitions=10**9, scan__passes=1),
        station_file(tmp_path, awg={"max_points": 2700}),
    )
    follower = RunFollower(rydlab.acquire(experiment, tmp_path / "run.h5", 1, station, progress=False).path)
    while (run := follower.update(4)).progress < 1:
        for place in places(run.peaks(above=0)):
            assert np.linalg.norm(place - LINES_MHZ, axis=1).min() < 0.3
    assert len(run.peaks()) == 2
