import pytest

from rydlab.planner import optimise


@pytest.fixture(scope="session")
def fast_dimer():
    return optimise("dimer", snr=34, max_distortion=0.1, one_drive=True)
