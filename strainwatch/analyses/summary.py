"""What the summaries of details and of dams share."""

from collections.abc import Iterator
from typing import Any, NamedTuple


class Summary(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    # How many columns, from the left, are text; the others are figures.
    text_columns: int


def when(iso: str | None) -> str:
    return iso[:19].replace("T", " ") if iso else "-"


def signal_remarks(entry: dict[str, Any]) -> Iterator[str]:
    """What was flagged or masked in a detail's or a point's signal."""
    for flag in entry["flags"]:
        fate = "removed" if flag["removed"] else "flagged as suspect"
        yield f"{flag['kind']} on {flag['channel']}, {when(flag['start'])} to {when(flag['end'])} UTC, {fate}."
    if entry["masked"]:
        reasons = ", ".join(f"{count:,} ({reason})" for reason, count in entry["masked"].items())
        yield f"Samples left out: {reasons}."
    yield from entry["warnings"]
