import pytest

from dvnfp_client import Client, launch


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
        for report in client.look_up():
            if report.decision.running:
                client.release(report.request.id, run=report.run)
