import pytest
from hypothesis import settings

import dvnfp

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def paper():
    return dvnfp.load_scenario("paper")
