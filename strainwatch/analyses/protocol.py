"""What an analysis provides. All else loops over the registry and calls these methods.

`status` loads every analysis, so each imports Polars and numba only within the methods that need them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from strainwatch.record.timeline import Watching
from strainwatch.schemas.reading import parse_zone

if TYPE_CHECKING:
    import polars as pl
    from sqlalchemy import Connection

    from strainwatch.analyses.plan import SiteData
    from strainwatch.analyses.rules import Finding, Review, RuleKind
    from strainwatch.analyses.signal import SegmentSignal
    from strainwatch.analyses.subject import Subject
    from strainwatch.analyses.summary import Summary
    from strainwatch.analyses.views import ViewReader
    from strainwatch.dams.baseline import Baseline
    from strainwatch.schemas.period import Period
    from strainwatch.schemas.section import Section
    from strainwatch.schemas.site import Site
    from strainwatch.signals.recipe import Recipe
    from strainwatch.signals.stress import Stress

Entry = dict[str, Any]
# The keys that lead to a table of the site file, such as ("details", "weld").
KeyPath = tuple[str, ...]
# The start of a UTC day, and its segments' rows of the catalog's `results`, in time order.
Day = tuple[int, Sequence[Any]]
# Gives a stress with its recipe's baseline taken off, or None if that has none.
Baselines = Callable[["Recipe", "Stress"], "Baseline | None"]

# Gives a subject's stored rows in a segment by their kind, as the arrays of `SegmentResult.rows`,
# or None where it has none.
RowsOf = Callable[[str], Sequence[Any] | None]


class SegmentResult(NamedTuple):
    # Columns of the catalog's `results`. `fold_input` takes any bytes.
    fields: dict[str, Any]
    # By kind of segment file, the arrays of its columns after the first.
    rows: Mapping[str, Sequence[Any]] = {}
    # The kinds of which a revised result keeps its stored rows.
    keeps: tuple[str, ...] = ()


class FoldRows(NamedTuple):
    """What a fold has to keep of one subject."""

    # By a table's name and its column of time, the rows that replace those from the first changed day.
    tables: Mapping[tuple[str, str], list[Entry]] = {}
    residue: bytes | None = None


class SegmentFile(NamedTuple):
    """A table that is kept as one Parquet file a segment. Its first column names the subject."""

    schema: pl.Schema
    # If given, `compact` sums each finished day by these columns into a file of kind `day-KIND`.
    summed_by: tuple[str, ...] = ()


class Query(NamedTuple):
    # The details, dams or sources asked for.
    names: list[str]
    period: Period
    bin_mpa: float = 2.0


class ResultTable(NamedTuple):
    """A table that `export` and `open_site` give."""

    read: Callable[[SiteData, Query], pl.LazyFrame]
    # What it can be narrowed to, such as "detail" for an entry of `[details]`.
    narrowed_by: str | None
    # Why the rows of the entries named cannot be relied on.
    warnings: Callable[[SiteData, Collection[str]], Iterable[str]] = lambda data, names: ()


class Replaced(NamedTuple):
    """Results as they were before a revision: a row of the history."""

    subject: str
    reason: str
    version: str | None
    settings: Entry
    figures: Entry


# A gauge of `/metrics`: its meaning, and its labels beside `site`.
Gauges = Mapping[str, tuple[str, tuple[str, ...]]]
# A gauge's name, its labels' values, and its value or None.
Metric = tuple[str, tuple[str, ...], Any]


class Analysis(ABC):
    """One kind of result. Only `subject` and `analyse` must be given; the rest add nothing by default."""

    # Its key in the status and its table in the site file, such as "details".
    name: ClassVar[str]
    # What the keys of its subjects start with, such as "detail:". It is part of the store's format.
    prefix: ClassVar[str]
    # The keys of one entry of its table, unless `schemas.site.Site` has that table already.
    settings: ClassVar[type[Section] | None] = None
    # The unit of its subjects' signals, if they are worth drawing beside their channels.
    unit: ClassVar[str | None] = None
    # Whether `fold_rows` is all of its fold, so that workers can do that.
    folds_apart: ClassVar[bool] = False
    # Its kinds of alert rule, by the value of `on`.
    rules: ClassVar[Mapping[str, RuleKind]] = {}
    # What `metrics` may give, by name.
    gauges: ClassVar[Gauges] = {}

    def places(self, site: Site) -> Iterable[KeyPath]:
        """Where the site file defines its subjects: by default, each entry of its table."""
        return [(self.name, name) for name in site.table(self.name)]

    def further_places(self, site: Site, others: Sequence[Subject]) -> Iterable[KeyPath]:
        """Places that depend on the subjects made so far."""
        return ()

    @abstractmethod
    def subject(self, site: Site, place: KeyPath) -> Subject:
        """Make the subject that is defined at a place, or raise UsageError."""

    @abstractmethod
    def analyse(self, signal: SegmentSignal) -> SegmentResult:
        """Compute one subject in one segment. It runs on a worker, apart from other segments."""

    def revise(self, subject: Subject, row: Any, rows_of: RowsOf) -> SegmentResult | None:
        """Follow an edit of the subject's revisable settings from a segment's stored result alone.

        It gives the fields that change, or None to have the segment analysed from its samples.
        """
        return None

    def watching(self, site: Site, subject: Subject) -> Watching:
        """How a subject's record is to be understood: by default, no loads are expected of it."""
        source = site.sources[subject.source]
        zone = parse_zone(source.timezone) if source.timezone else None
        return Watching(source.recording == "triggered", zone, expects_loads=False)

    def baselines(self, data: SiteData, subjects: Sequence[Subject]) -> Baselines | None:
        """Read what takes the baselines off some of its subjects' signals, if any has one."""
        return None

    def segment_files(self) -> Mapping[str, SegmentFile]:
        """The files in which the rows from `analyse` are kept, by kind."""
        return {}

    def fold_rows(
        self, data: SiteData, subject: Subject, from_ns: int, days: list[Day]
    ) -> FoldRows:
        """Fold without writing. It may run before `days` are published, so it reads only earlier results."""
        return FoldRows()

    def fold(self, data: SiteData, subject: Subject, from_ns: int, days: list[Day]) -> None:
        """Fold a subject's segments again, from the start of the first day that changed."""
        return None

    def outdate(self, data: SiteData, changed_from_ns: Mapping[str, int]) -> dict[str, int]:
        """Make stale what rests on results that an earlier analysis's `combine` has just changed.

        Returns the first stale segment of each such subject. Its source counts as blocked in
        `combine`, and the run computes and publishes once more.
        """
        return {}

    def combine(
        self, data: SiteData, changed_from_ns: Mapping[str, int], blocked: set[str]
    ) -> dict[str, int]:
        """Work out what spans several subjects. Returns, by keys of its own, when that changed.

        `blocked` are the sources whose results cannot be brought up to date in this run.
        """
        return {}

    def history(self, data: SiteData, reasons: Mapping[str, str]) -> Iterable[Replaced]:
        """The present results of those subjects that are about to be revised, for a reason."""
        return ()

    def is_edited(self, connection: Connection, site: Site) -> bool:
        """Whether the site file has changed in what `combine` takes from it and no subject does."""
        return False

    def status(self, data: SiteData) -> Entry | None:
        """Its part of `status --json`."""
        return None

    def headline(self, status: Entry) -> Entry:
        """The few figures of its status that stand for a site in a list of sites."""
        return {}

    def metrics(self, status: Entry) -> Iterable[Metric]:
        """The figures of its status for Prometheus."""
        return ()

    def summaries(self, status: Entry) -> Iterable[Summary]:
        """Its part of the status as short tables, for the terminal, Prefect and the report."""
        return ()

    def remarks(self, status: Entry) -> Iterable[str]:
        """The sentences that qualify those tables."""
        return ()

    def tables(self) -> Mapping[str, ResultTable]:
        """Its tables for `export` and `open_site`, by name."""
        return {}

    def suspicions(self, review: Review, subject: Subject) -> Iterable[Finding]:
        """What a subject's results say against its sensors, for the `suspect-sensor` rule."""
        return ()

    def view(self, reader: ViewReader, names: Iterable[str] | None) -> Entry | None:
        """What the report shows of the entries named, or of all: by default, its status."""
        if status := self.status(reader.data):
            for key, subject in reader.data.plan.subjects.items():
                if key.startswith(self.prefix):
                    reader.signal(key, subject.name)
        return status
