"""The compiled loops of cycle counting. Callers check the input and own the buffers."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, without the GIL, and keep the machine code where a folder allows."""
    try:
        return numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # no cache folder can be written
        return numba.njit(nogil=True)(function)


@kernel
def find_turning_points(values: np.ndarray, gate: float, found: np.ndarray) -> tuple[int, int]:
    """Write the positions that pass the gate. Return their number and that of non-finite values."""
    size = len(values)
    holes = 0
    for i in range(size):
        holes += not np.isfinite(values[i])
    if holes == size:
        return 0, holes
    gate = max(gate, 5e-324)
    first = 0
    while np.isnan(values[first]):
        first += 1
    low = high = i = first
    while i < size and not values[high] - values[low] >= gate:
        if values[i] > values[high]:
            high = i
        if values[i] < values[low]:
            low = i
        i += 1
    found[0] = first
    count = 1
    if min(low, high) > first:
        found[1] = min(low, high)
        count = 2
    at = max(low, high)
    sign = 1.0 if high > low else -1.0
    for j in range(i, size):
        if sign * values[j] > sign * values[at]:
            at = j
        elif sign * (values[at] - values[j]) >= gate:
            found[count] = at
            count += 1
            at = j
            sign = -sign
    if at > first:
        found[count] = at
        count += 1
    last = size - 1
    while np.isnan(values[last]):
        last -= 1
    if values[last] != values[at]:
        for j in range(last, at, -1):
            if values[j] == values[last]:
                last = j
            elif not np.isnan(values[j]):
                break
        found[count] = last
        count += 1
    return count, holes


@kernel
def close_cycles(
    values: np.ndarray,
    points: np.ndarray,
    offset: int,
    gate: float,
    stack: np.ndarray,
    stack_positions: np.ndarray,
    depth: int,
    ranges: np.ndarray,
    means: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    closed: int,
) -> tuple[int, int, int]:
    """Push `values[points]` on the stack of open points and write the cycles they close."""
    untouched = depth
    for point in points:
        d, position = values[point], point + offset
        if depth >= 1 and d == stack[depth - 1]:
            continue
        if depth >= 2 and (d > stack[depth - 1]) == (stack[depth - 1] > stack[depth - 2]):
            depth -= 1
        while depth >= 3:
            a, b, c = stack[depth - 3], stack[depth - 2], stack[depth - 1]
            if min(b, c) < min(a, d) or max(b, c) > max(a, d):
                break
            depth -= 2
            if abs(b - c) >= gate:
                ranges[closed] = abs(b - c)
                means[closed] = 0.5 * (b + c)
                starts[closed] = stack_positions[depth]
                ends[closed] = stack_positions[depth + 1]
                closed += 1
            elif d == b:
                position = stack_positions[depth]
        untouched = min(untouched, depth)
        stack[depth], stack_positions[depth] = d, position
        depth += 1
    return depth, untouched, closed
