"""What the counting functions accept: a series of any common kind, a gate and named choices."""

import math
from numbers import Real
from typing import Any, get_args

import numpy as np

from strainwatch.schemas.errors import UsageError, suggest

# Some loggers write the largest float for infinity. A range between two such is no number.
INFINITE_READING = 1e300


def as_series(values: Any) -> np.ndarray:
    """Return contiguous float64 values with NaN for whatever is missing, copying only if needed.

    The result is always read-only, so that numba compiles each kernel once.
    """
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"found {array.dtype}")
        if array.dtype.kind == "O":
            numbers = [_as_number(value) for value in array.flat]
            array = np.array(numbers, dtype=np.float64).reshape(array.shape)
    except (TypeError, ValueError, OverflowError) as error:
        raise UsageError(f"values must be one series of real numbers: {error}") from error
    if array.ndim != 1:
        raise UsageError(
            f"values must be one series of numbers, such as a column, not of shape {array.shape}"
        )
    series = np.ascontiguousarray(array, dtype=np.float64)
    if isinstance(values, np.ma.MaskedArray):
        series = np.where(np.ma.getmaskarray(values), np.nan, series)
    series = series.view()
    series.flags.writeable = False
    return series


def _as_number(value: Any) -> float:
    if value is None or type(value).__name__ == "NAType":  # pandas.NA, without importing pandas
        return math.nan
    if isinstance(value, str | bytes):
        raise TypeError(f"found the text {value!r}")
    return float(value)


def refuse_infinity(extremes: np.ndarray, series: np.ndarray, offset: int = 0) -> None:
    """Refuse a series with an infinity. Only its extremes need be looked at."""
    if np.isinf(extremes).any():
        raise UsageError(
            f"the value at position {offset + np.isinf(series).argmax()} is infinite. "
            "Replace it with NaN to bridge it as a gap."
        )


def check_choice(what: str, choice: str, choices: Any) -> None:
    """Refuse a name that the Literal type `choices` does not list."""
    known = get_args(choices)
    if choice not in known:
        hint = suggest(str(choice), known)
        raise UsageError(f"unknown {what} {choice!r}; use one of {', '.join(known)}.{hint}")


def checked_gate(gate: Any) -> float:
    if not isinstance(gate, Real) or not float(gate) >= 0:
        raise UsageError(f"the gate must be a range of zero or more, not {gate!r}")
    return float(gate)
