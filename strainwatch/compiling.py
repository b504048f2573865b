"""The one way in which a loop is compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.caching import FunctionCache


class _OptionalCache(FunctionCache):
    """numba's own raises on a full disk, and ever after on a file that a power cut left short."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, without the GIL, and keep the machine code where a folder allows."""
    compiled: Any = numba.njit(nogil=True)(function)
    with suppress(RuntimeError):  # no cache folder can be written
        compiled._cache = _OptionalCache(function)
    return compiled
