import pytest

from tests.servers import prefect, prefect_environment  # noqa: F401


@pytest.fixture(scope="session")
def no_server(tmp_path_factory):
    """No server is configured. Its tests share a Prefect database, which is slow to make."""
    return prefect_environment(tmp_path_factory.mktemp("no-server"))
