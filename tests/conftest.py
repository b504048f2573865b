import gc
import json
import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from strainwatch.cli.main import main
from strainwatch.cli.program import tune_allocator
from tests.servers import on_prefect, stop_prefect
from tests.sites import Site

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# The libraries make millions of lasting objects, which the collector would walk again and again.
gc.set_threshold(50_000, 20, 100)
tune_allocator(is_service=False)

ROOT = Path(__file__).parent.parent
MEMORY = Path("/dev/shm")


def pytest_configure(config):
    """In a parallel run, keep the temporary files in memory, as the tests sync thousands."""
    has_room = os.access(MEMORY, os.W_OK) and shutil.disk_usage(MEMORY).free > 8e9
    if has_room and config.getoption("numprocesses", None) and "TMPDIR" not in os.environ:
        folder = tempfile.tempdir = os.environ["TMPDIR"] = tempfile.mkdtemp(dir=MEMORY)
        # Some tests run as another user.
        Path(folder).chmod(0o1777)
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    # For the workers, as in the program itself: idle BLAS threads spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, as many tests wait for a server."""
    return int(os.environ.get("PYTEST_XDIST_AUTO_NUM_WORKERS", min((os.cpu_count() or 1) + 1, 5)))


def pytest_runtest_teardown(item, nextitem):
    # A worker gets its tests on Prefect in a row, and an idle server takes a tenth of a core.
    is_needed = nextitem is not None and on_prefect.mark in nextitem.iter_markers()
    if hasattr(item.config, "workerinput") and not is_needed:
        stop_prefect(item.config)


@pytest.fixture
def real_data():
    """The folder of public logger files, which are other people's and not in the repository."""
    folder = Path(os.environ.get("STRAINWATCH_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no public logger files: set STRAINWATCH_TEST_DATA to their folder")
    return folder


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path / "site")


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run a command in this process."""

    def run(*arguments):
        capsys.readouterr()
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run
