import pytest

from dvnfp import evaluate, verify_run, write_run


@pytest.fixture
def verified(tmp_path):
    def run(constellation, *requests, engine="sim"):
        write_run(tmp_path / engine, finished := evaluate(constellation, requests, engine=engine))
        verdict = verify_run(tmp_path / engine)
        assert (verdict.violations, verdict.summary_checked) == ((), True)
        return finished

    return run
