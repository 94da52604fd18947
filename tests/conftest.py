import pytest
from hypothesis import settings

import dvnfp
from dvnfp_client import Client
from tests.support.cluster import all_ready, release_all, reported_use
from tests.support.processes import wait_for

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def paper():
    return dvnfp.load_scenario("paper")


@pytest.fixture
def client(dvnfp_cluster):
    """Of `paper`, or of what the marker `dvnfp` chooses. Whatever a test has placed must leave no trace."""
    with Client(dvnfp_cluster) as client:
        yield client
        if all_ready(client):
            release_all(client)
            wait_for(lambda: reported_use(client) == {})


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Where a test runs on every engine, the case that needs daemons is marked as such."""
    for item in items:
        if hasattr(item, "callspec") and item.callspec.params.get("engine") == "live":
            item.add_marker("live")
