"""A server in this process or in one of its own, and a lab that talks to it."""

import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np

import rydlab
from rydlab.protocol.app import build_app
from rydlab.protocol.desk import Desk
from rydlab.protocol.serving import answering, listen, url_of

TOKEN = "a-token-for-the-tests"
SMALL = {"scan.repetitions": 6, "scan.passes": 3, "sweep.t.count": 4}


def client(url):
    return httpx.Client(base_url=url, headers={"Authorization": f"Bearer {TOKEN}"}, trust_env=False, timeout=60)


@contextmanager
def served(path, experiment=None, most_bytes=1_000_000, port=0, **options):
    """Yields a client, with the `desk` as an attribute."""
    experiment = experiment or rydlab.load_experiment("ramsey", SMALL)
    with listen("127.0.0.1", port) as listener, rydlab.embed(experiment, path, progress=False, **options) as run:
        desk = Desk(run)
        with answering(build_app(desk, TOKEN, most_bytes), listener), client(url_of(listener)) as lab:
            lab.desk = desk
            yield lab


@contextmanager
def serve_command(folder, *arguments):
    """Yields the process and its address."""
    Path(folder, "token").write_text(TOKEN)
    command = [sys.executable, "-m", "rydlab", "serve", "--token-file", "token", *map(str, arguments)]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, re.search(r"http://\S+", process.stdout.readline())[0]
        finally:
            process.kill()


def next_block(lab):
    return lab.get("/block").raise_for_status().json()["block"]


def counts(block, p=1):
    shape = (len(block["points"]), block["shots"])
    return {"p": np.full(shape, p).tolist(), "s": np.full(shape, 1 - p).tolist()}
