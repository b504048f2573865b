"""An analysis from outside the package: each segment's highest reading, and another channel then."""

import numpy as np
import polars as pl

from strainwatch.analyses.protocol import Analysis, ResultTable, SegmentFile, SegmentResult
from strainwatch.analyses.rules import Finding, Found, RuleKind
from strainwatch.analyses.segment_files import scan_rows
from strainwatch.analyses.stored import results_by_day
from strainwatch.analyses.subject import Subject
from strainwatch.analyses.summary import Summary
from strainwatch.schemas.alert import RuleKeys
from strainwatch.schemas.section import Section
from strainwatch.schemas.tables import UTC_TIME, within
from strainwatch.signals.recipe import Recipe

ROWS = pl.Schema({"peak": pl.String, "at_utc": UTC_TIME, "value": pl.Float64, "other": pl.Float64})


class PeakSettings(Section):
    channel: str
    other: str


def highest(data, name):
    days = results_by_day(data.connection, data.plan.subjects[f"peak:{name}"])
    return max(
        (float(row.fold_input) for _, rows in days for row in rows if row.samples), default=None
    )


def find_high_peak(review, watch):
    value, limit = highest(review, watch.subject), watch.rule.above
    is_high = value is not None and value > limit
    return Found([Finding(f"A peak of {value}.", 0, 0, 0, value=value, lasts=True)] * is_high)


def peak_table(data, query):
    return scan_rows(data, "peaks", ROWS, query).filter(within("at_utc", query.period))


class Peaks(Analysis):
    name, prefix, settings = "peaks", "peak:", PeakSettings
    rules = {"high-peak": RuleKind(RuleKeys("peak", ("above",)), find_high_peak)}  # noqa: RUF012

    def subject(self, site, place):
        name, entry = place[-1], site.table("peaks")[place[-1]]
        own, other = (
            Recipe.for_channel(each, site.channels, site.sources)
            for each in (entry.channel, entry.other)
        )
        return Subject.of(site, self.prefix + name, name, own, {}, companions={"other": other})

    def analyse(self, signal):
        time_ns, values = signal.samples()
        if np.isnan(values).all():
            return SegmentResult({})
        at, other = [np.nanargmax(values)], signal.companion("other")
        row = [time_ns[at], values[at], np.interp(time_ns[at], other.time_ns, other.stress_mpa)]
        return SegmentResult({"fold_input": str(values[at[0]]).encode()}, {"peaks": row})

    def segment_files(self):
        return {"peaks": SegmentFile(ROWS)}

    def status(self, data):
        return {name: highest(data, name) for name in data.plan.site.table("peaks")}

    def summaries(self, status):
        yield Summary(
            "Peaks", ["Peak", "Highest"], [[name, f"{top}"] for name, top in status.items()], 1
        )

    def tables(self):
        return {"peaks": ResultTable(peak_table, "peak")}
