import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import rydlab
from rydlab import store
from rydlab.exchange import import_shots
from tests.command_line import assert_refused, rydlab_command
from tests.experiments import reduced_chi_squared, small


def assert_is_sum(merged, *parts):
    for name in ("shots", "p_counts", "s_counts"):
        np.testing.assert_array_equal(getattr(merged, name), sum(getattr(part, name) for part in parts))


def refusal(*paths):
    with pytest.raises(rydlab.InputError) as refused:
        rydlab.merge(paths, "refused.h5")
    assert not list(Path().glob("refused*"))
    return str(refused.value)


def test_counts_readings_and_notes_add_up(runs, capsys):
    rydlab.note("b.h5", "first", sample="cell")
    rydlab.note("a.h5", "second", tags=["good"])
    assert rydlab_command(capsys, "merge", "b.h5", "a.h5", "--out", "c.h5").status == 0
    a, b, merged = map(rydlab.open_run, ("a.h5", "b.h5", "c.h5"))
    assert_is_sum(merged, a, b)
    assert ([note.text for note in merged.notes], merged.sample, merged.tags) == (
        ["first", "second"],
        "cell",
        ("good",),
    )
    assert (merged.experiment.scan.repetitions, merged.progress) == (1300, 1)
    assert merged.lab_time_s == pytest.approx(a.lab_time_s + b.lab_time_s)
    np.testing.assert_array_equal(merged.readings.time, np.concatenate([a.readings.time, b.readings.time]))
    chi_squared, spread = reduced_chi_squared(merged, rydlab.simulate("c.h5"))
    assert abs(chi_squared - 1) < 4 * spread
    assert_refused(rydlab_command(capsys, "resume", "c.h5"), "merged")
    assert_refused(rydlab_command(capsys, "merge", "a.h5", "b.h5", "--out", "c.h5"), "exists")


def test_no_run_counts_twice(runs):
    assert "same run" in refusal("a.h5", "b.h5", "a.h5")
    rydlab.resume(shutil.copy("a.h5", "longer.h5"), add_repetitions=100)
    assert "a.h5 (243,000 shots) and longer.h5 (267,300 shots) are the same run" in refusal("a.h5", "longer.h5")
    rydlab.acquire(small(3, scan__repetitions=10), "again.h5", seed=1)
    third = rydlab.acquire(small(3, scan__repetitions=10), "third.h5", seed=3)
    both = rydlab.merge(["a.h5", "b.h5"], "both.h5")
    assert_is_sum(rydlab.merge(["third.h5", "both.h5"], "all.h5"), both, third)
    for holder in ("a.h5", "all.h5"):
        assert "same seed, 1," in refusal("again.h5", holder)
    assert "a.h5 within all.h5" in refusal("all.h5", "longer.h5")
    assert "same run" in refusal("all.h5", "both.h5")


def test_differences_are_named(runs):
    rydlab.acquire(small(3, pulses__detuning_mhz=1.5, scan__repetitions=1), "detuned.h5")
    rydlab.acquire(small(3, scan__keep="shots", scan__repetitions=1), "camera.h5")
    assert "pulses.detuning_mhz was 0.0, is 1.5" in refusal("a.h5", "detuned.h5")
    assert "readout.reports was 'sums', is 'sites'" in refusal("a.h5", "camera.h5")
    assert "two or more" in refusal("a.h5")


@pytest.mark.parametrize("keep", ["shots", "histograms"])
def test_an_embedded_cameras_data_and_references_are_kept(runs, keep):
    experiment, parts = small(2, scan__keep=keep, scan__repetitions=20, reference={"every_s": 1000}), []
    for seed in (1, 2):
        rng = np.random.default_rng(seed)
        with rydlab.embed(experiment, f"{seed}.h5", seed=1, progress=False) as run:
            for block in run:
                after = rng.random((len(block.points), block.shots, 2)) < 0.5
                block.submit(before=np.ones_like(after), after=after)
        parts.append(run.result())
    merged = rydlab.merge(["1.h5", "2.h5"], "c.h5")
    assert_is_sum(merged, *parts)
    np.testing.assert_allclose(merged.pattern_p, (parts[0].pattern_p + parts[1].pattern_p) / 2, atol=1e-12)
    np.testing.assert_array_equal(merged.reference.p_counts, np.concatenate([run.reference.p_counts for run in parts]))
    if keep == "shots":
        after = np.concatenate([run.single_shots().after for run in parts])
        np.testing.assert_array_equal(merged.single_shots().after, after)


def test_imported_shots_keep_their_order_and_count_once(runs):
    def imported(name, seed, shots):
        after = np.random.default_rng(seed).choice(["00", "01", "10", "11"], shots)
        Path(f"{name}.csv").write_text(
            "t_us,before,after\n" + "".join(f"{n % 3},11,{a}\n" for n, a in enumerate(after))
        )
        import_shots(f"{name}.csv", out=f"{name}.h5", atoms=2)
        return rydlab.open_run(f"{name}.h5")

    parts = [imported("x", 1, 300), imported("y", 2, 31)]
    merged = rydlab.merge(["x.h5", "y.h5"], "c.h5")
    assert_is_sum(merged, *parts)
    np.testing.assert_array_equal(merged.single_shots().after, np.concatenate([x.single_shots().after for x in parts]))
    for name, seed, shots, words in (("same", 2, 31, "very same counts"), ("grown", 1, 400, "begin with the same")):
        imported(name, seed, shots)
        assert words in refusal("c.h5", f"{name}.h5")
    imported("short", 3, 2)
    assert "axis t_us was '0, 1, 2', is '0, 1'" in refusal("x.h5", "short.h5")


def test_a_detector_that_was_calibrated_anew_corrects_the_sum_rightly(runs):
    for name, efficiency in (("a", 0.5), ("b", 1.0)):
        reader = store.RunReader(Path(f"{name}.h5"))
        flaws = dict.fromkeys(("s_to_p", "p_to_s", "p_background", "s_background"), 0.0)
        flaws |= {"p_efficiency": efficiency, "s_efficiency": efficiency}
        detector = {key: {"value": value, "error": 0.01} for key, value in flaws.items()} | {"measured": "2026-01-01"}
        header = replace(reader.header, station=reader.header.station | {"calibration": {"detector": detector}})
        thin = np.random.default_rng(0).binomial
        blocks = [
            replace(block, p_counts=thin(block.p_counts, efficiency), s_counts=thin(block.s_counts, efficiency))
            for block in reader.new_blocks()
        ]
        store.create_whole(Path(f"seen-{name}.h5"), header, blocks, "")
    with pytest.warns(rydlab.RydlabWarning, match="another detector calibration"):
        merged = rydlab.merge(["seen-a.h5", "seen-b.h5"], "c.h5")
    assert float(merged.mean_p.mean()) == pytest.approx(float(rydlab.open_run("a.h5").mean_p.mean()), rel=0.01)
    assert "its calibration was 'missing', is 'in force'" in refusal("a.h5", "seen-b.h5")


@pytest.mark.filterwarnings("ignore:.*is being migrated")
def test_a_run_of_format_1_is_taken_again_and_merged_and_is_the_same_run_once_migrated(runs):
    old = rydlab.open_run(shutil.copy(Path(__file__).parents[1] / "store/formats/version-1.h5", "old.h5"))
    new = rydlab.acquire("old.h5", "new.h5", seed=old.seed + 1)
    assert_is_sum(merged := rydlab.merge(["new.h5", "old.h5"], "c.h5"), old, new)
    assert "Merged from 2 runs" in str(merged)
    rydlab.note(shutil.copy("old.h5", "migrated.h5"), "a note")
    assert "same run" in refusal("c.h5", "migrated.h5")
