import os

import pytest
from hypothesis import settings

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """The indices of the tests' folders stay out of the user's cache."""
    from rydlab.catalogue import folder

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(folder.CACHE_VARIABLE, str(tmp_path_factory.mktemp("cache")))
        yield
