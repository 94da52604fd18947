"""The pytest plugin: the fixture `dvnfp_cluster` and the marker `dvnfp`.

pytest loads this in every run, so it imports nothing of dvnfp until a test asks for the fixture.
"""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from dvnfp_pytest.pool import Pool

_NEW_LOG_LINES = pytest.StashKey[Callable[[], str]]()


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "dvnfp(scenario='paper', planner=None, functions=None, programs=None, **other_keywords_of_launch): "
        "what the fixture dvnfp_cluster runs",
    )


@pytest.fixture(scope="session")
def _dvnfp_pool(tmp_path_factory: pytest.TempPathFactory) -> Iterator["Pool"]:
    from dvnfp_pytest.pool import Pool

    with closing(Pool(lambda: tmp_path_factory.mktemp("dvnfp"))) as pool:
        yield pool


@pytest.fixture
def dvnfp_cluster(request: pytest.FixtureRequest, _dvnfp_pool: "Pool") -> Path:
    """The cluster file of a running constellation, with no chains, no faults and every id free.

    The marker `dvnfp` chooses it, and the default is `paper`. Tests that choose alike share daemons.
    """
    from dvnfp import InputError
    from dvnfp_pytest.logs import Logs

    choices: dict[str, Any] = {}
    try:
        for marker in reversed(list(request.node.iter_markers("dvnfp"))):  # so the closest has the last word
            if marker.args[1:]:
                raise InputError("only the scenario may be given without a keyword")
            choices |= dict(zip(["scenario"], marker.args, strict=False), **marker.kwargs)
        cluster_file = _dvnfp_pool.cluster_for(**choices)
    except InputError as error:
        raise pytest.fail.Exception(f"the marker dvnfp: {error}", pytrace=False) from None
    request.node.stash[_NEW_LOG_LINES] = Logs(cluster_file).new_lines
    return cluster_file


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    report = (yield).get_result()
    if report.failed and _NEW_LOG_LINES in item.stash:
        report.sections.append(("dvnfp daemons' logs", item.stash[_NEW_LOG_LINES]()))
