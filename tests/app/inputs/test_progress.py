import io
import threading

from rydlab.inputs import progress
from rydlab.inputs.progress import Progress


class Pipe(io.StringIO):
    """Takes one line, and then blocks as a pipe does that nobody reads."""

    def __init__(self):
        super().__init__()
        self.written, self.released = threading.Event(), threading.Event()

    def flush(self):
        self.written.set()
        self.released.wait()


def test_quick_work_says_nothing(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_S", 1000)
    with Progress("Reading", 4) as shown:
        shown.advance()
    assert not capsys.readouterr().err


def test_slow_work_shows_its_share_and_never_waits_for_the_reader(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_S", 0)
    monkeypatch.setattr("sys.stderr", pipe := Pipe())
    shown = Progress("Reading", 4)
    shown.advance()
    with shown:
        assert pipe.written.wait(60)
    pipe.released.set()
    assert pipe.getvalue().startswith("Reading: 25%, about ")
