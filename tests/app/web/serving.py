"""A folder of runs, and its page on a loopback port."""

from contextlib import contextmanager

import httpx

import rydlab
from rydlab.catalogue import note
from rydlab.protocol.serving import answering, listen, url_of
from rydlab.web.app import build_app
from tests.experiments import small

MARKUP = "<img src=x onerror=\"document.title='ran'\"> & <b>$bold$</b>"
TOKEN = "a-token-for-this-test"


def filled(folder):
    (folder / "day 1").mkdir(parents=True)
    rydlab.acquire("rabi", folder / "day 1" / "rabi #1.h5", seed=1)
    rydlab.acquire(small(name=MARKUP, scan__waiting_us=[0, 0.3]), folder / "dimer.h5", seed=1)
    note(folder / "dimer.h5", MARKUP, sample=MARKUP, tags=["<i>good</i>"])
    return folder


@contextmanager
def served(folder, token=None):
    with (
        listen("127.0.0.1", 0) as listener,
        answering(build_app(folder, token), listener),
        httpx.Client(base_url=url_of(listener), trust_env=False, timeout=120) as client,
    ):
        yield client
