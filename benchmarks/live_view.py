"""What the live window costs: a redraw, a redraw late in a long run, and a run's slowdown while it is watched.

A redraw reads one new block from the file, computes the spectrum and its noise, and paints every plot of a window of
1366 x 768. Its peer opens the run anew and draws `run.plot()` with matplotlib, as a script would.
"""

import argparse
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import psutil

os.environ.setdefault("MPLBACKEND", "Agg")

from matplotlib import pyplot
from PySide6.QtWidgets import QApplication

import rydlab
from rydlab.analysis.views import View
from rydlab.gui.feed import Feed
from rydlab.gui.startup import application
from rydlab.gui.watch import SIZE, WatchWindow

LEAST_REDRAWS_PER_S, MOST_LATE_COST, MOST_SLOWDOWN = 20, 1.2, 0.05
REDRAWS = 60


def timed(work: Callable[[], object]) -> tuple[float, float]:
    """By the clock, and in processor time, which other programs disturb less."""
    began = time.perf_counter(), time.process_time()
    work()
    return time.perf_counter() - began[0], time.process_time() - began[1]


def medians(times: list[tuple[float, float]]) -> tuple[float, float]:
    return statistics.median(clock for clock, _ in times), statistics.median(processor for _, processor in times)


def redrawer(path: Path, skipped_blocks: int = 0) -> Callable[[], None]:
    """Each call shows one more block."""
    feed, window = Feed(path), WatchWindow(path)
    window.resize(*SIZE)
    window.show()
    blocks = 0
    while blocks < skipped_blocks:
        blocks = feed.read(View(), most_blocks=min(skipped_blocks - blocks, skipped_blocks // 120 + 1)).run.blocks

    def redraw() -> None:
        before = window.monitor.frame
        window.monitor.show_frame(frame := feed.read(View(), most_blocks=1))
        assert before is None or frame.picture is not before.picture
        # The first turn of Qt's loop finds what has changed, and the second paints it.
        for _ in range(2):
            QApplication.processEvents()

    return redraw


def redraw_rate(folder: Path) -> bool:
    run = rydlab.acquire("dimer", folder / "dimer.h5", seed=1, progress=False)

    def peer() -> None:
        figure = rydlab.open_run(run.path).plot(part="magnitude")
        figure.canvas.draw()
        pyplot.close(figure)

    redraw = redrawer(run.path)
    clock_s, processor_s = medians([timed(redraw) for _ in range(REDRAWS)])
    _, peer_s = medians([timed(peer) for _ in range(5)])
    print(
        f"Dimer: {1 / clock_s:.0f} redraws a second (target {LEAST_REDRAWS_PER_S}); {1e3 * processor_s:.0f} ms of "
        f"processor time each, {peer_s / processor_s:.0f} times less than the peer"
    )
    return 1 / clock_s >= LEAST_REDRAWS_PER_S


def late_cost(folder: Path, path: Path | None) -> bool:
    if path:
        run = rydlab.open_run(path)
    else:
        run = rydlab.acquire("dimer-disorder", folder / "disorder.h5", seed=1, progress=False)
    early, late = redrawer(run.path), redrawer(run.path, run.blocks - REDRAWS)
    # In turns, so that a change in the computer's load touches both alike.
    times = [(timed(early), timed(late)) for _ in range(REDRAWS)]
    early_s, late_s = (medians(list(column))[1] for column in zip(*times, strict=True))
    print(
        f"{run.experiment.realisations:,} realisations, {run.blocks:,} blocks: a redraw takes {1e3 * early_s:.0f} ms "
        f"at the start and {1e3 * late_s:.0f} ms at the end, {late_s / early_s:.2f} times as much"
    )
    return late_s / early_s <= MOST_LATE_COST


def slowdown(folder: Path, pairs: int) -> bool:
    """Unpaced simulated runs, the hardest case. `rydlab watch` follows every other one, and is suspended meanwhile."""
    experiment = rydlab.load_experiment("dimer-disorder", {"disorder.realisations": 120})
    watched_path, unwatched_path = folder / "watched.h5", folder / "unwatched.h5"
    command = [sys.executable, "-m", "rydlab", "watch", str(watched_path)]
    watcher = psutil.Popen(command, stderr=subprocess.PIPE)

    def take(path: Path) -> float:
        path.unlink(missing_ok=True)
        return timed(lambda: rydlab.acquire(experiment, path, seed=1, progress=False))[0]

    try:
        watcher.stderr.readline()
        take(watched_path)
        while watcher.cpu_percent(interval=1) > 5:  # It is still starting.
            pass
        used_s, times = sum(watcher.cpu_times()[:2]), []
        for _ in range(pairs):
            watched_s = take(watched_path)
            watcher.suspend()
            times.append((watched_s, take(unwatched_path)))
            watcher.resume()
        share = (sum(watcher.cpu_times()[:2]) - used_s) / sum(watched_s for watched_s, _ in times)
    finally:
        watcher.kill()
        watcher.communicate()
    logs = [math.log(watched_s / alone_s) for watched_s, alone_s in times]
    loss, error = math.expm1(statistics.mean(logs)), statistics.stdev(logs) / len(logs) ** 0.5
    print(
        f"Watched, a run takes {loss:+.1%} ± {error:.1%} longer (target under {MOST_SLOWDOWN:.0%}); "
        f"the window takes {share:.1%} of one core"
    )
    return loss < MOST_SLOWDOWN


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["rate", "late", "slowdown"])
    parser.add_argument("--long-run", type=Path, help="a finished run of dimer-disorder, to save taking one")
    parser.add_argument("--pairs", type=int, default=6, help="of watched and unwatched runs")
    options = parser.parse_args()
    application(on_screen=False)
    with tempfile.TemporaryDirectory() as name:
        parts = {
            "rate": lambda: redraw_rate(Path(name)),
            "late": lambda: late_cost(Path(name), options.long_run),
            "slowdown": lambda: slowdown(Path(name), options.pairs),
        }
        met = [part() for key, part in parts.items() if options.only in (None, key)]
    raise SystemExit(not all(met))


if __name__ == "__main__":
    main()
