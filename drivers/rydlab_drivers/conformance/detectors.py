"""The suites of the role `counter`. Those of taggers, oscilloscopes and cameras add to a gated counter's."""

import json
from dataclasses import replace

import numpy as np
import pytest

from rydlab_drivers.detection import (
    Frames,
    Reading,
    Readout,
    Shots,
    check_reading,
    check_triggers,
    extras_layout,
    from_extras,
    readout_of,
    site_states,
    tally,
    to_extras,
)
from rydlab_drivers.detection.storage import Keep
from rydlab_drivers.errors import InstrumentFault, LimitError
from rydlab_drivers.roles import (
    Awg,
    Counter,
    CountRequest,
)

from .common import Plays, assert_fills, assert_reads_back, says_done, switched_off_after


class CounterConformance(Plays):
    """Fixtures: `counter`, and the `awg` that triggers it."""

    atoms = 2
    replicas = 1
    keep: Keep = "sums"

    def test_fills_the_role(self, counter: Counter) -> None:
        assert_fills(counter, Counter)
        assert min(counter.limits.max_points, counter.limits.max_shots) >= 1, "the limits must allow something"

    def test_refuses_too_many_points(self, counter: Counter) -> None:
        with pytest.raises(LimitError):
            counter.arm(self.request(counter.limits.max_points + 1))

    def test_gives_one_whole_sum_for_each_point(self, counter: Counter, awg: Awg) -> None:
        for rows in (3, 1):
            counts = tally(self.scan(counter, awg, rows), self.readout(counter), histograms=False)
            for sums in (counts.p, counts.s):
                assert sums.shape == (3 * rows,), f"{3 * rows} points gave sums of shape {sums.shape}"
                assert sums.dtype.kind in "iu" and (sums >= 0).all(), f"{sums} are not counts"

    def test_arming_forgets_the_scan_before(self, counter: Counter, awg: Awg) -> None:
        self.scan(counter, awg, rows=1)
        counter.arm(self.request(3))
        assert not counter.is_done(), "is_done() must be false until the triggers have come"

    def test_a_scan_that_lacks_triggers_is_never_read(self, counter: Counter, awg: Awg) -> None:
        with switched_off_after(awg):
            self.play(counter, awg, rows=1, points=4)
        assert not says_done(counter), "is_done() is true although one point had no triggers"
        with pytest.raises(InstrumentFault):
            counter.read()

    def request(self, points: int) -> CountRequest:
        return CountRequest(points, self.shots, keep=self.keep, atoms=self.atoms, replicas=self.replicas)

    def readout(self, counter: Counter) -> Readout:
        return readout_of(counter, self.atoms, self.replicas)

    def play(self, counter: Counter, awg: Awg, rows: int, points: int) -> None:
        limits = counter.limits
        awg.load(replace(self.playback(rows), extra_triggers=limits.extra_triggers, gap_us=limits.gap_us))
        counter.arm(self.request(points))
        awg.start()
        self.wait_for(awg.is_done)

    def scan(self, counter: Counter, awg: Awg, rows: int) -> Reading:
        with switched_off_after(awg):
            self.play(counter, awg, rows, 3 * rows)
            self.wait_for(counter.is_done)
            counts = counter.read()
            assert_reads_back(counter)
            return counts


class _SingleShots(CounterConformance):
    keep: Keep = "shots"
    reports: tuple[str, ...] = ()

    def test_describes_itself_for_the_run_file(self, counter: Counter) -> None:
        readout = self.readout(counter)
        assert readout.reports in self.reports, f"readout.reports must be one of {self.reports}"
        assert Readout.from_json(json.loads(json.dumps(readout.to_json()))) == readout

    def test_refuses_more_shots_than_a_block_holds(self, counter: Counter) -> None:
        if (most := counter.limits.max_block_shots) is not None:
            with pytest.raises(LimitError):
                counter.arm(replace(self.request(2), shots=most // 2 + 1))

    def test_gives_every_shot_in_a_form_that_the_run_file_keeps(self, counter: Counter, awg: Awg) -> None:
        shots, readout = self.scan(counter, awg, rows=2), self.readout(counter)
        assert isinstance(shots, Shots), 'read() must return single shots if request.keep is "shots"'
        check_reading(shots, readout, 6, self.shots)
        check_triggers(shots, self.request(6).timing)
        extras = to_extras(shots, readout, "shots")
        before = {name: array.copy() for name, array in extras.items()}
        assert from_extras(extras, readout, 6).shape == (6, self.shots)
        self.scan(counter, awg, rows=2)
        assert all(np.array_equal(extras[name], before[name]) for name in extras), "the next block overwrote this one"

    def test_gives_histograms_or_the_shots_to_make_them(self, counter: Counter, awg: Awg) -> None:
        self.keep = "histograms"
        reading, readout = self.scan(counter, awg, rows=1), self.readout(counter)
        check_reading(reading, readout, 3, self.shots)
        extras, layout = to_extras(reading, readout, self.keep), extras_layout(readout, self.keep)
        assert {name: array.shape for name, array in extras.items()} == {n: (3, *row) for n, (_, row) in layout.items()}
        counted = extras["outcome_histogram"].sum(axis=1)
        fits = counted <= self.shots * self.replicas if readout.is_camera else counted == self.shots
        assert fits.all(), f"{self.shots} shots gave {counted} outcomes"


class ArrivalConformance(_SingleShots):
    """For a time tagger or an oscilloscope. Fixtures: `counter`, and the `awg` that triggers it."""

    reports = ("arrivals", "traces")

    def test_its_gates_lie_within_its_record(self, counter: Counter) -> None:
        readout = self.readout(counter)
        assert readout.p_gate_ns is not None, "the readout needs a p gate"
        for opens_ns, closes_ns in filter(None, (readout.p_gate_ns, readout.s_gate_ns)):
            assert readout.edges_ns[0] <= opens_ns < closes_ns <= readout.edges_ns[-1], "a gate lies outside record_ns"


class CameraConformance(_SingleShots):
    """Fixtures: `counter`, and the `awg` that triggers it. Set `atoms` and `replicas` to fit the camera's sites."""

    reports = ("sites", "brightnesses")

    def test_sees_atoms_before_the_shots(self, counter: Counter, awg: Awg) -> None:
        frames = self.scan(counter, awg, rows=1)
        assert isinstance(frames, Frames), "read() must return Frames"
        loaded, _ = site_states(frames, self.readout(counter))
        assert loaded.any(axis=(0, 1)).all(), "a site was never loaded: check its place, its threshold and `before`"
