import os

import pytest
from hypothesis import settings

from tests import DATA, RELEASED, ROOT

settings.register_profile("seeded", derandomize=True, max_examples=50, deadline=None, database=None)
settings.load_profile("seeded")


def _shared(folder):
    if not folder.is_dir():
        absent = f"../{folder.relative_to(ROOT.parent)} is absent"
        if os.environ.get("MRS_STREAMER_REQUIRE_DATA"):
            pytest.fail(f"{absent}, and this run must not skip the tests that read it")
        pytest.skip(f"{absent}; docs/validation.md says where its files come from")
    return folder


@pytest.fixture(scope="session")
def data():
    """The folder of public scans, bases and captures."""
    return _shared(DATA)


@pytest.fixture(scope="session")
def release():
    """The files that release 52a7c5f stored, and the names that it offered."""
    return _shared(RELEASED)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep simulated bases out of the user's own cache. The workers of one run share theirs."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MRS_STREAMER_CACHE", str(folder / "cache"))
        yield
