"""Time is integer nanoseconds since 1970 in UTC everywhere inside."""

from datetime import UTC, date, datetime, timedelta

SECOND_NS = 1_000_000_000
MINUTE_NS = 60 * SECOND_NS
HOUR_NS = 60 * MINUTE_NS
DAY_NS = 24 * HOUR_NS
YEAR_DAYS = 365.25
EARLIEST_NS = -(2**63) + 1
LATEST_NS = 2**63 - 1

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_ns(moment: datetime | date) -> int:
    """Nanoseconds of an aware datetime, or of a date's midnight in UTC."""
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day, tzinfo=UTC)
    return (moment - _EPOCH) // timedelta(microseconds=1) * 1000


def to_datetime(time_ns: int) -> datetime:
    return _EPOCH + timedelta(microseconds=int(time_ns) // 1000)


def to_iso(time_ns: int) -> str:
    """ISO 8601 in UTC, with a fraction only where there is one."""
    return to_datetime(time_ns).isoformat().replace("+00:00", "Z")


def iso_or_none(time_ns: int | None) -> str | None:
    return None if time_ns is None else to_iso(time_ns)


def day_of(time_ns: int) -> int:
    """The start of the UTC day in which a time lies."""
    return max(time_ns // DAY_NS * DAY_NS, EARLIEST_NS)
