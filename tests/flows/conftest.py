from dataclasses import dataclass

import httpx
import pytest

from tests.servers import prefect_environment, prefect_server


@dataclass
class Prefect:
    url: str
    env: dict

    def find(self, what, **filters):
        return (
            httpx.post(f"{self.url}/{what}/filter", json=filters, timeout=60)
            .raise_for_status()
            .json()
        )


@pytest.fixture(scope="session")
def prefect(tmp_path_factory):
    """One real server for all tests that are marked `xdist_group("prefect")`."""
    home = tmp_path_factory.mktemp("prefect")
    with prefect_server(home) as url:
        yield Prefect(url, prefect_environment(home, url))
