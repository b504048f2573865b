"""Which rows a logger's status column calls bad."""

import re

import polars as pl

from strainwatch.signals.sampling import Marks


def bad_status(status: pl.Series, good: tuple[float | str, ...] | None) -> Marks | None:
    """Mark the rows with a bad status, or give None if none has. A blank status is good."""
    status = status.cast(pl.Float64) if status.dtype.is_integer() else status
    # One status throughout is the usual case, and much quicker to see than the set of them.
    is_uniform = len(status) and status.eq_missing(status.head(1)).all()
    seen = status.head(1) if is_uniform else status.unique()
    bad = seen.filter(pl.Series([not _is_good(value, good) for value in seen], dtype=pl.Boolean))
    return status.is_in(bad.implode()).fill_null(False).to_numpy() if len(bad) else None


def _is_good(value: object, good: tuple[float | str, ...] | None) -> bool:
    said = _plain(value)
    if said in ("", "nan"):
        return True
    if good is None:
        return said in ("ok", "false") or re.fullmatch(r"(0x)?[0\s;,.:|/]+", said) is not None
    return said in map(_plain, good)


def _plain(value: object) -> str:
    """Spell a status one way: 1, 1.0 and "1" alike, and a fraction as float32 keeps it."""
    text = "" if value is None else str(value).strip().casefold()
    try:
        number = float(text)
    except ValueError:
        return text
    return f"{number + 0.0:.0f}" if number.is_integer() else f"{number:.6g}"
