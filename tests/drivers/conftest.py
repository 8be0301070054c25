import pytest

from tests.drivers.bench import Bench


@pytest.fixture
def bench():
    with Bench() as bench:
        yield bench
