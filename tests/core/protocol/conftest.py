import pytest

from dvnfp.search.freezing import frozen_messages


@pytest.fixture(autouse=True)
def messages_cannot_be_changed():
    with frozen_messages():
        yield
