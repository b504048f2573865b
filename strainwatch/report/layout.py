"""The pieces that the page's templates set."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

from strainwatch.report.display import NOTHING
from strainwatch.schemas.period import Period
from strainwatch.schemas.words import percent, plural

# From the gravest. "data" is a fault of the monitoring, and says nothing of the structure.
Tone = Literal["act", "watch", "data", "plain", "good"]


class Cell(NamedTuple):
    text: str
    tone: Tone | None = None
    link: str | None = None
    # Of a bar beside the figure, from 0 to 1.
    share: float | None = None
    # Of the alert that it tells of, to which the live view links.
    alert_id: str | None = None


Row = list[str | Cell]


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Row]
    # The columns that hold figures, and those whose text may run over several lines.
    figures: Sequence[int] = ()
    prose: Sequence[int] = (0,)
    note: str = ""


class Tile(NamedTuple):
    label: str
    value: str
    note: str
    tone: Tone = "plain"


class Remark(NamedTuple):
    tone: Tone
    text: str
    link: str | None = None


def share(value: float | None) -> str:
    """Write a share as a percentage, and never round something down to nothing."""
    if value is None or math.isnan(value):
        return NOTHING
    if value >= 10:
        return "over 1,000\u00a0%"
    return ("< 0.1 %" if 0 < value < 0.0005 else percent(value)).replace(" ", "\u00a0")


def anchor(kind: str, name: str, names: Sequence[str]) -> str:
    """Make a link's target from a name's position, as the name may hold anything."""
    return f"{kind}-{names.index(name) + 1}"


def scope(period: Period) -> str:
    return "in the period" if period != Period() else "in the whole record"


def there_are(count: int, noun: str) -> str:
    return f"There {'is' if count == 1 else 'are'} {plural(count, noun)}"
