import pytest

from dvnfp_client import Client, launch
from tests.support.cluster import release_all


@pytest.fixture(scope="package")
def twelve(paper, tmp_path_factory):
    """The cluster file of the paper's constellation, which these tests share."""
    with launch(paper, tmp_path_factory.mktemp("twelve")) as cluster_file:
        yield cluster_file


@pytest.fixture
def client(twelve):
    """Each test leaves the constellation as empty as it found it."""
    with Client(twelve) as client:
        yield client
        release_all(client)
