"""What the readers hand to the rest of the program."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of a file, in the file's order.

    `columns` holds every column but the time, as logged: numbers (Float64, or a binary format's
    own type) and text (String). NaN is a reading that is missing; null means that the channel was
    not sampled in this row, as where channels differ in rate.
    """

    columns: pl.DataFrame
    time_ns: NDArray[np.int64] | None
    # Why these rows are kept apart from the record, such as a clock that jumped back.
    held: str | None = None


@dataclass
class Reading:
    """One pass over a file. `batches` raises InputError; the fields below it are final only
    once it is used up."""

    format: str
    batches: Iterator[Rows]
    # False where the stamps are the logger's wall clock and still need its zone.
    is_utc: bool = False
    units: dict[str, str] = field(default_factory=dict)
    # What the user should know, such as a restart of the record numbers or an unfinished end.
    notes: list[str] = field(default_factory=list)
    # JSON that lets a later pass go on where this one ended, for formats that grow by appending.
    resume: dict[str, Any] | None = None
    # True where the end was left unread because it may be half-written: look again next run.
    has_unread_end: bool = False


class CannotResume(Exception):
    """What was appended changes how earlier rows are read: read the file again whole."""
