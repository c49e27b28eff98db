import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, max_examples=50, deadline=None, database=None)
settings.load_profile("seeded")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of public scans, bases and captures."""
    if not DATA.is_dir():
        if os.environ.get("MRS_STREAMER_REQUIRE_DATA"):
            pytest.fail(
                "../shared/data is absent, and this run must not skip the tests that read it"
            )
        pytest.skip("../shared/data is absent")
    return DATA


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep simulated bases out of the user's own cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MRS_STREAMER_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield
