"""A subject's signal in one segment, made from the stored samples."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import polars as pl

from strainwatch.analyses.plan import SiteData
from strainwatch.analyses.protocol import Baselines
from strainwatch.analyses.subject import Subject
from strainwatch.dams.baseline import Baseline
from strainwatch.record.coverage import Coverage
from strainwatch.record.extent import Extent
from strainwatch.record.long_extents import with_days
from strainwatch.record.segments import segment_lengths_ns
from strainwatch.schemas.site import Site
from strainwatch.schemas.times import DAY_NS
from strainwatch.signals.recipe import Recipe
from strainwatch.signals.sampling import Spacing, Times, Values, spread_stamps, typical_step_ns
from strainwatch.signals.stress import Series, Stress, make_stress
from strainwatch.store.samples import RecordReader, as_numpy, record_files

# Subjects are taken in groups whose decoded columns stay under this, however wide the source.
MOST_DECODED_VALUES = 24_000_000


class SignalReader:
    """Serves segments in time order, from `start_ns` to the one that starts at `last_ns`."""

    def __init__(
        self, data: SiteData, subjects: Sequence[Subject], start_ns: int, last_ns: int
    ) -> None:
        self._site, connection = data.plan.site, data.connection
        self._lengths_ns = segment_lengths_ns(connection)
        longest_ns = max((self.length_ns(subject.source) for subject in subjects), default=0)
        reach_ns = max((subject.reach_limit_ns(longest_ns) for subject in subjects), default=0)
        window = start_ns - reach_ns, last_ns + longest_ns + reach_ns
        self._baselines: dict[str, Baselines | None] = {}
        for analysis in data.plan.analyses:
            own = [each for each in subjects if each.key.startswith(analysis.prefix)]
            keys = (each.key for each in own)
            self._baselines |= dict.fromkeys(keys, analysis.baselines(data, own))
        self._readers = {
            source: RecordReader(data.folder, record_files(connection, source, *window))
            for source in {source for subject in subjects for source in subject.sources}
        }

    def length_ns(self, source: str) -> int:
        return self._lengths_ns.get(source, 0)

    def segment(self, subjects: Sequence[Subject], start_ns: int) -> Iterator["SegmentSignal"]:
        """The signals of subjects that share their time base's source."""
        if not subjects:
            return
        end_ns = start_ns + self.length_ns(subjects[0].source)
        longest_reach_ns = 0
        for group in self._groups(subjects, start_ns, end_ns):
            windows = _Windows(self._site, self._readers, group)
            for subject in group:
                baselines = self._baselines.get(subject.key)
                signal = SegmentSignal(subject, windows, baselines, start_ns, end_ns)
                longest_reach_ns = max(longest_reach_ns, signal.reach_ns)
                yield signal
            windows.release()
        for reader in self._readers.values():
            reader.release(end_ns - longest_reach_ns)

    def _groups(
        self, subjects: Sequence[Subject], start_ns: int, end_ns: int
    ) -> Iterator[list[Subject]]:
        files = self._readers[subjects[0].source].files_in(start_ns, end_ns)
        # With its margins a window may touch as much again on either side.
        rows = 3 * sum(file.rows for file in files)
        group: list[Subject] = []
        columns: set[tuple[str, str]] = set()
        for subject in subjects:
            columns |= set(subject.columns.values())
            if group and len(columns) * rows > MOST_DECODED_VALUES:
                yield group
                group, columns = [], set(subject.columns.values())
            group.append(subject)
        yield group


@dataclass
class _Window:
    stamps_ns: Times
    # Arrow arrays.
    columns: dict[str, Any]
    sample_rate_hz: float | None

    def _spread(self, stamps_ns: Times) -> Spacing:
        time_ns = spread_stamps(stamps_ns, self.sample_rate_hz)
        if len(time_ns) and time_ns[-1] // DAY_NS > stamps_ns[-1] // DAY_NS:
            # The last stamp's width is a guess, and must not book cycles to a day without rows.
            stamp_ns, first = stamps_ns[-1], stamps_ns.searchsorted(stamps_ns[-1])
            rows = len(time_ns) - first
            time_ns[first:] = stamp_ns + np.arange(rows) * (-stamp_ns % DAY_NS // rows)
        return Spacing(time_ns)

    @cached_property
    def _of_all_rows(self) -> Spacing:
        return self._spread(self.stamps_ns)

    def _stamps_ns(self, column: str) -> Times:
        logged = self.columns[column]
        if not logged.null_count:
            return self.stamps_ns
        return self.stamps_ns[pl.Series(logged).is_not_null().to_numpy()]

    def spacing(self, column: str) -> Spacing:
        """The times of the rows in which a column was sampled. All complete columns share them."""
        if not self.columns[column].null_count:
            return self._of_all_rows
        return self._spread(self._stamps_ns(column))

    def border_ns(self, column: str, time_ns: Times, at_ns: int) -> int:
        """A border, moved past the rows that are stamped before it and spread beyond it."""
        before = self._stamps_ns(column).searchsorted(at_ns)
        return max(at_ns, int(time_ns[before - 1]) + 1) if before else at_ns

    def series(self, column: str, status_column: str | None) -> Series:
        logged, spacing = self.columns[column], self.spacing(column)
        status = pl.Series(self.columns[status_column]) if status_column else None
        if logged.type == "double" and not logged.null_count:
            return Series(spacing.time_ns, as_numpy(logged), status, spacing)
        values = pl.Series(logged)
        status = None if status is None else status.filter(values.is_not_null())
        numbers = values.drop_nulls().cast(pl.Float64, strict=False).to_numpy()
        return Series(spacing.time_ns, numbers, status, spacing)


class _Windows:
    """The windows that one group of subjects asks for, each read once."""

    def __init__(self, site: Site, readers: dict[str, RecordReader], group: list[Subject]) -> None:
        self.site, self._readers = site, readers
        self._wanted: dict[str, set[str]] = {}
        for source, column in (pair for subject in group for pair in subject.columns.values()):
            status_column = site.sources[source].status_column
            self._wanted.setdefault(source, {status_column} if status_column else set()).add(column)
        self._read: dict[tuple[str, int, int], _Window] = {}

    def release(self) -> None:
        """Free the columns, as the caller still holds the last signal while the next is being made."""
        for window in self._read.values():
            window.columns.clear()

    def get(self, source: str, start_ns: int, end_ns: int) -> _Window:
        key = source, start_ns, end_ns
        if key not in self._read:
            stamps_ns, columns = self._readers[source].read(self._wanted[source], start_ns, end_ns)
            self._read[key] = _Window(stamps_ns, columns, self.site.sources[source].sample_rate_hz)
        return self._read[key]


class SegmentSignal:
    """One subject's signals in one segment, with their margins."""

    def __init__(
        self,
        subject: Subject,
        windows: _Windows,
        baselines: Baselines | None,
        start_ns: int,
        end_ns: int,
    ) -> None:
        self.subject, self.start_ns, self.end_ns = subject, start_ns, end_ns
        self._windows, self._baselines = windows, baselines
        source, column = next(iter(subject.columns.values()))
        self._own = windows.get(source, start_ns, end_ns)
        spacing = self._own.spacing(column)
        self.reach_ns = subject.reach_limit_ns(end_ns - start_ns) if len(spacing.time_ns) else 0
        if step_ns := spacing.step_ns:
            self.reach_ns = min(self.reach_ns, subject.reach_ns(step_ns))
        self.stress, self.baseline = self._make(subject.recipe)
        margined = windows.get(source, start_ns - self.reach_ns, end_ns + self.reach_ns)
        self._spacing = margined.spacing(column)
        self._companions: dict[str, Stress] = {}

    def samples(self) -> tuple[Times, Values]:
        """The times and the values within the segment. NaN is a masked sample."""
        stress = self.stress
        return stress.time_ns[stress.inside], stress.stress_mpa[stress.inside]

    def companion(self, name: str) -> Stress:
        """One of the subject's further signals, made when it is first asked for."""
        if name not in self._companions:
            self._companions[name] = self._make(cast(Recipe, self.subject.companions[name]))[0]
        return self._companions[name]

    def _make(self, recipe: Recipe) -> tuple[Stress, Baseline | None]:
        series, margined = {}, (self.start_ns - self.reach_ns, self.end_ns + self.reach_ns)
        for channel in recipe.channels:
            source, column = self.subject.columns[channel]
            status_column = self._windows.site.sources[source].status_column
            series[channel] = self._windows.get(source, *margined).series(column, status_column)
        # A row belongs to the segment of its stamp, as the next one may not see it, or not exist.
        source, column = self.subject.columns[recipe.channels[0]]
        base, time_ns = self._windows.get(source, *margined), series[recipe.channels[0]].time_ns
        start_ns = base.border_ns(column, time_ns, self.start_ns)
        end_ns = base.border_ns(column, time_ns, self.end_ns)
        stress = make_stress(recipe, series, start_ns, end_ns)
        baseline = self._baselines(recipe, stress) if self._baselines else None
        return replace(stress, stress_mpa=baseline.stress_mpa) if baseline else stress, baseline

    def extent(self) -> Extent:
        """What the segment's samples cover, and their extremes."""
        extent, rows_ns = self._whole_extent(), self._own.stamps_ns
        if not (self.is_long and len(rows_ns)):
            return extent
        step_ns = self.stress.step_ns or typical_step_ns(rows_ns)
        return with_days(extent, rows_ns, *self.samples(), step_ns, self.stress.masked_ns)

    @property
    def is_long(self) -> bool:
        """Whether the segment has several days, as a slow source's has."""
        return self.end_ns - self.start_ns > DAY_NS

    def _whole_extent(self) -> Extent:
        stress, (time_ns, values) = self.stress, self.samples()
        rows_ns = self._own.stamps_ns
        if len(rows_ns) == 0:
            return Extent()
        end_ns = int(time_ns[-1]) + stress.step_ns if len(time_ns) else 0
        if len(time_ns) == 0 or rows_ns[-1] >= end_ns:
            end_ns = int(rows_ns[-1]) + typical_step_ns(rows_ns)
        samples = len(values) - sum(stress.masked.values())
        # Whether a gauge lives shows in what it reads, and a baseline takes that off.
        as_read = self.baseline.as_read_mpa[stress.inside] if self.baseline else values
        coverage = Coverage.of(
            time_ns, as_read, int(rows_ns[-1]), bool(stress.masked), self._spacing.is_steady
        )
        extent = Extent(
            samples, stress.covered_ns, int(rows_ns[0]), end_ns, hours=coverage.to_bytes()
        )
        extent = extent._replace(masked=stress.masked or None, notes=list(stress.notes) or None)
        if not samples:
            return extent
        last = -1 - (np.isnan(values[::-1]).argmin() if stress.masked else 0)
        lowest, highest = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
        return extent._replace(last_valid_ns=int(time_ns[last]), lowest=lowest, highest=highest)
