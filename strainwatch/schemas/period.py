"""A stretch of time, from its start up to but without its end."""

from datetime import date
from typing import Any, NamedTuple, Self

from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.section import parse_instant
from strainwatch.schemas.times import DAY_NS, EARLIEST_NS, LATEST_NS, to_datetime, to_iso, to_ns

Moment = date | str | None


class Period(NamedTuple):
    start_ns: int = EARLIEST_NS
    end_ns: int = LATEST_NS

    @classmethod
    def between(cls, start: Moment, end: Moment) -> Self:
        """Read a period from dates or times. One that is None leaves that side open."""
        try:
            start_ns = EARLIEST_NS if start is None else to_ns(parse_instant(start))
            end_ns = LATEST_NS if end is None else to_ns(parse_instant(end))
        except ValueError as error:
            raise UsageError(f"the period cannot be read: {error}") from None
        if end_ns <= start_ns:
            raise UsageError("the period's end must be after its start; the end is not included")
        return cls(start_ns, end_ns)

    @classmethod
    def of_days(cls, start: Moment, end: Moment) -> Self:
        """Read a period that must consist of whole UTC days."""
        period = cls.between(start, end)
        for time_ns in period:
            if time_ns % DAY_NS and time_ns not in cls():
                before, after = (to_datetime(time_ns + n * DAY_NS).date() for n in (0, 1))
                raise UsageError(
                    f"{to_iso(time_ns)} lies within a day, and damage is booked by whole UTC days. "
                    f"Give a date: {before} or {after}"
                )
        return period

    @property
    def has_start(self) -> bool:
        return self.start_ns != EARLIEST_NS

    @property
    def has_end(self) -> bool:
        return self.end_ns != LATEST_NS

    def holds(self, time_ns: Any) -> Any:
        """Whether a time lies within it: a number, an array or a column of the catalog."""
        return (time_ns >= self.start_ns) & (time_ns < self.end_ns)
