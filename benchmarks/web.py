"""What ten viewers of `rydlab web` cost a run.

Unpaced simulated runs, the hardest case, are taken in pairs: one is watched, and its peer is taken while the server is
suspended. Each viewer asks what the page asks, as often, and has a view of its own, so that no drawing is shared.
"""

import argparse
import contextlib
import math
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import httpx
import psutil

MOST_SLOWDOWN, POLL_S = 0.05, 2.0
VIEWS = [
    {"pathway": pathway, "part": part}
    for pathway in ("rephasing", "nonrephasing", "double_quantum")
    for part in ("magnitude", "real", "imaginary", "phase")
][:10]
# The run has a process of its own, as in a lab.
TAKER = """
import sys, time, rydlab
experiment = rydlab.load_experiment("dimer-disorder", {"disorder.realisations": int(sys.argv[1])})
for line in sys.stdin:
    began = time.perf_counter()
    rydlab.acquire(experiment, line.strip(), seed=1, progress=False, workers=1)
    print(time.perf_counter() - began, flush=True)
"""


def watch(link: str, view: dict[str, str], watching: threading.Event, pictures: set[str]) -> None:
    with httpx.Client(base_url=link, trust_env=False, timeout=None) as client, contextlib.suppress(httpx.HTTPError):
        tag = ""
        while watching.wait():
            if name := client.get("api/runs").json()["current"]:
                client.get("api/run", params={"name": name, **view})
                figure = client.get("api/figure.png", params={"name": name, **view}, headers={"If-None-Match": tag})
                pictures.add(tag := figure.headers.get("ETag", ""))
            time.sleep(POLL_S)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=6, help="of watched and unwatched runs")
    parser.add_argument("--realisations", type=int, default=300, help="sets the length of a run")
    options = parser.parse_args()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with tempfile.TemporaryDirectory() as folder:
        (shown := Path(folder, "shown")).mkdir()
        server = psutil.Popen([sys.executable, "-m", "rydlab", "web", str(shown), "--port", "0"], **pipes)
        taker = psutil.Popen([sys.executable, "-W", "ignore", "-c", TAKER, str(options.realisations)], **pipes)

        def take(path: Path) -> float:
            print(path, file=taker.stdin)
            return float(taker.stdout.readline())

        try:
            link, watching, pictures = server.stdout.readline().split()[-1], threading.Event(), set()
            for view in VIEWS:
                threading.Thread(target=watch, args=(link, view, watching, pictures), daemon=True).start()
            watching.set()
            take(shown / "warm-up.h5")
            pictures.clear()
            used_s, times = sum(server.cpu_times()[:2]), []
            for pair in range(options.pairs):
                watched_s = take(shown / f"{pair}.h5")
                server.suspend()
                times.append((watched_s, take(Path(folder, f"{pair}.h5"))))
                server.resume()
                print("Watched {:.1f} s, alone {:.1f} s".format(*times[-1]), flush=True)
            used_s = sum(server.cpu_times()[:2]) - used_s
        finally:
            for process in (server, taker):
                process.kill()
                process.communicate()
    logs, all_s = [math.log(watched_s / alone_s) for watched_s, alone_s in times], sum(each for each, _ in times)
    loss, error = math.expm1(statistics.mean(logs)), statistics.stdev(logs) / len(logs) ** 0.5
    print(
        f"With {len(VIEWS)} viewers, a run of {all_s / len(times):.0f} s takes {loss:+.1%} ± {error:.1%} longer "
        f"(target under {MOST_SLOWDOWN:.0%}). The server takes {used_s / all_s:.0%} of one core, "
        f"and drew {len(pictures)} figures."
    )
    sys.exit(not pictures or loss >= MOST_SLOWDOWN)


if __name__ == "__main__":
    main()
