import pytest

from tests.servers import prefect, without_server  # noqa: F401


@pytest.fixture
def no_server(tmp_path_factory):
    return without_server(tmp_path_factory)
