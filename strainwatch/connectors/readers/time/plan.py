"""The decision on where a table's times come from."""

from dataclasses import dataclass, field

from strainwatch.connectors.readers.time.parts import Parts


@dataclass
class TimePlan:
    """How rows get their times. It is JSON, so that a later pass keeps to it."""

    # "stamp", "time of day", "duration", "typed", "unix", "excel", "datenum", "elapsed",
    # "minutes" for mm:ss, "campbell", or "rate" for no column.
    kind: str
    columns: list[str] = field(default_factory=list)
    unit: str = "s"
    has_offset: bool = False
    # The orders of year, month and day that fit every stamp so far.
    orders: list[str] = field(default_factory=list)
    rows_done: int = 0
    last_ns: int | None = None
    # The part of the time in each column, or "text" for one that `pattern` is for.
    roles: list[str] = field(default_factory=list)
    pattern: str = ""
    # True where nothing but its values says that the column is the time.
    is_guess: bool = False
    # The stamp that the column says it counts from.
    epoch: str = ""
    # Why these times cannot be trusted, and the key that mends it. They still order the rows.
    doubt: list[str] = field(default_factory=list)
    # A column that may be a part of the time, and is not used.
    passed_over: str | None = None
    # Another column of stamps that could have been the time.
    rival: str | None = None

    @property
    def parts(self) -> Parts:
        return dict(zip(self.roles, self.columns, strict=False))
