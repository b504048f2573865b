"""The process around the command line. These settings are for our own processes only, never a
notebook's."""

import ctypes
import gc
import os
import platform
import sys
from typing import NoReturn

from strainwatch.cli.main import main

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def run_program() -> NoReturn:
    # Nothing here multiplies large matrices, and idle BLAS threads spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing makes a million lasting objects, which the collector would walk again and again.
    gc.set_threshold(20_000)
    # Workers come back from native code often, and by default wait 5 ms for the GIL each time.
    sys.setswitchinterval(0.0003)
    tune_allocator(is_service=sys.argv[1:2] == ["serve"])
    status = main()
    gc.freeze()
    sys.exit(status)


def tune_allocator(is_service: bool) -> None:
    if sys.platform != "linux" or platform.libc_ver()[0] != "glibc":
        return
    mallopt = ctypes.CDLL(None).mallopt
    if is_service:
        # It computes nothing, and each of its many threads would keep a heap of its own.
        mallopt(_M_ARENA_MAX, 1)
    else:
        # Freed arrays are not handed back to the kernel, as the next pays for every page.
        mallopt(_M_MMAP_THRESHOLD, 16 << 20)
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)
        # Arrow's own allocator would hand them back all the same.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
