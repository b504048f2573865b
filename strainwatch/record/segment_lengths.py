"""How long a source's segments are, by how much it logs."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from strainwatch.schemas.times import DAY_NS, HOUR_NS, MINUTE_NS

if TYPE_CHECKING:
    import polars as pl

# A segment is counted in memory, and again whenever it gains samples.
MOST_VALUES_A_DAY = 2_000_000
MOST_VALUES_A_FILE = 8_000_000
# For rows ten minutes apart or more, where a file and a result for each day would cost far more
# than the rows. Each length is a multiple of the next.
LONG_SEGMENTS_NS = tuple(days * DAY_NS for days in (1024, 256, 64, 16))
LONG_SEGMENT_ROWS = 2500


def choose_segment_length_ns(time_ns: NDArray[np.int64], columns: int) -> int:
    """From years for daily readings, down to ten minutes for very wide and fast loggers."""
    stamps = np.sort(time_ns, kind="stable")
    stamps = np.append(stamps[:1], stamps[1:][stamps[1:] != stamps[:-1]])
    if len(stamps) < 2:
        # A lone row on a whole minute is a slow logger's, whose next row an hour would not reach.
        return LONG_SEGMENTS_NS[0] if len(time_ns) == 1 and stamps[0] % MINUTE_NS == 0 else HOUR_NS
    rows_per_ns = len(time_ns) / len(stamps) / np.median(np.diff(stamps))
    most_rows = min(LONG_SEGMENT_ROWS, MOST_VALUES_A_DAY / max(columns, 1))
    for length_ns in LONG_SEGMENTS_NS:
        if rows_per_ns * length_ns <= most_rows:
            return length_ns
    if columns * rows_per_ns * DAY_NS <= MOST_VALUES_A_DAY:
        return DAY_NS
    return HOUR_NS if columns * rows_per_ns * HOUR_NS <= MOST_VALUES_A_FILE else 10 * MINUTE_NS


def length_for_stored_ns(frame: "pl.DataFrame") -> int:
    """The same for a stored file's rows, whose first columns are the time and the input."""
    return choose_segment_length_ns(frame.to_series().to_physical().to_numpy(), frame.width - 2)
