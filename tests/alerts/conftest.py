import pytest

from tests.receivers import webhook


@pytest.fixture
def hook():
    with webhook() as inbox:
        yield inbox
