import threading

import pytest

from rydlab.station.outputs import switch_off


class Output:
    def __init__(self, before=lambda: None):
        self.before, self.off = before, threading.Event()

    def switch_off(self):
        self.before()
        self.off.set()

    def is_off(self):
        return self.off.is_set()


def test_a_hanging_driver_delays_no_other_and_is_left_behind():
    release, lasers, awg = threading.Event(), Output(), Output()
    problems = switch_off({"microwave": Output(release.wait), "awg": awg, "lasers": lasers}, patience_s=1)
    assert problems == ["microwave: its driver gave no answer within 1 s"] and lasers.is_off() and awg.is_off()
    release.set()


def test_the_others_go_off_while_the_first_is_still_at_work():
    lasers = Output()
    assert switch_off({"microwave": Output(lasers.off.wait), "lasers": lasers}, patience_s=60) == []


def test_an_interrupt_skips_no_instrument(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    outputs = {role: Output() for role in ("microwave", "awg", "lasers")}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(threading.Thread, "join", interrupt)
        switch_off(outputs)
    assert all(output.off.wait(60) for output in outputs.values())


def test_without_threads_as_at_interpreter_exit(monkeypatch):
    def refuse(_):
        raise RuntimeError("can't create new thread at interpreter shutdown")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert switch_off({"awg": (awg := Output())}) == [] and awg.is_off()


def test_a_library_that_answers_only_its_own_thread():
    def insist(own=threading.get_ident()):  # noqa: B008
        if threading.get_ident() != own:
            raise OSError("CoInitialize has not been called")

    assert switch_off({"awg": (awg := Output(insist))}) == [] and awg.is_off()
