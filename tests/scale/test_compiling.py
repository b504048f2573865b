"""Kernels run whatever has become of their cache."""

import errno
from pathlib import Path

import numba
import pytest
from numba.core import caching

import strainwatch
from strainwatch.compiling import kernel


def twice(number):
    return 2 * number


def fail(*_):
    raise OSError(errno.EROFS, "Read-only file system")


@pytest.fixture(autouse=True)
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def test_with_no_folder_to_write(monkeypatch):
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", fail)
    with pytest.raises(RuntimeError):
        numba.njit(cache=True)(twice)
    assert kernel(twice)(2) == 4


def test_with_a_folder_that_takes_no_more(monkeypatch):
    monkeypatch.setattr(caching.IndexDataCacheFile, "save", fail)
    assert kernel(twice)(2) == 4


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_an_emptied_cache_file_is_made_again(tmp_path, suffix):
    kernel(twice)(2)
    next(tmp_path.rglob(f"*.{suffix}")).write_bytes(b"")
    for hits in (0, 1):
        again = kernel(twice)
        assert (again(2), again.stats.cache_hits.total()) == (4, hits)


def test_no_kernel_is_compiled_another_way():
    modules = Path(strainwatch.__file__).parent.rglob("*.py")
    assert [path.name for path in modules if b"njit" in path.read_bytes()] == ["compiling.py"]
