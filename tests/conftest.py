import pytest
from hypothesis import settings

import dvnfp
from dvnfp_client import launch
from tests.support.cluster import turn_at

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def paper():
    return dvnfp.load_scenario("paper")


@pytest.fixture(scope="session")
def twelve(paper, tmp_path_factory):
    """The cluster file of the paper's constellation, which these tests share."""
    with launch(paper, tmp_path_factory.mktemp("twelve")) as cluster_file:
        yield cluster_file


@pytest.fixture
def client(twelve):
    """Each test leaves the constellation as empty as it found it."""
    with turn_at(twelve) as client:
        yield client


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Where a test runs on every engine, the case that needs daemons is marked as such."""
    for item in items:
        if hasattr(item, "callspec") and item.callspec.params.get("engine") == "live":
            item.add_marker("live")
