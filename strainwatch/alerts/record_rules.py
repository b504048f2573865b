"""The alert rules on the record and the runs: silence, suspect sensors, held and refused input."""

import re
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from sqlalchemy import Connection, select

from strainwatch.analyses.rules import COUNT, Finding, Found, Review, RuleKind, Scale, Watch
from strainwatch.connectors.streams.troubles import stream_troubles
from strainwatch.record.losses import losses
from strainwatch.record.state import held_rows, last_row_ns
from strainwatch.schemas.alert import RECORD_RULE_KEYS
from strainwatch.schemas.section import fingerprint
from strainwatch.schemas.times import DAY_NS, EARLIEST_NS, MINUTE_NS
from strainwatch.schemas.words import moment, plural
from strainwatch.store.faults import known_faults
from strainwatch.store.schema import flags, inputs, seen_paths

# Flags on a channel with less than this between them are one fault.
SAME_FAULT_NS = DAY_NS
DAMAGED_FILES, OF_STREAM = "files", "stream:"
# A silence grows by itself, so it is told again only at ten times the minutes, and after a day.
_SILENCE = Scale(factor=10, least=DAY_NS / MINUTE_NS)


def silent_source(review: Review, watch: Watch) -> Found:
    last_ns, now_ns = _last_heard_ns(review.connection, watch.subject), time.time_ns()
    limit, minutes, summary = watch.rule.after_minutes or 0.0, None, "No row at all so far."
    if last_ns:
        minutes = (now_ns - last_ns) / MINUTE_NS
        summary = f"No row since {moment(last_ns)}; the limit is {limit:g} minutes."
    silent = Finding(summary, now_ns, now_ns, last_ns or now_ns, "", minutes, limit, lasts=True)
    return Found([replace(silent, scale=_SILENCE)] if minutes is None or minutes > limit else [])


def _last_heard_ns(connection: Connection, source: str) -> int | None:
    """The time of a source's latest row. No row counts as later than its arrival."""
    last_ns, heard_ns, own = last_row_ns(connection, source), 0, inputs.c
    query = select(own.last_good_ns, own.ingested_ns).where(
        own.source == source, own.state == "stored", own.last_good_ns.is_not(None)
    )
    with connection.execute(query.order_by(own.last_good_ns.desc())) as newest_first:
        for end_ns, ingested_ns in newest_first:
            if end_ns <= heard_ns:
                break
            heard_ns = max(heard_ns, min(end_ns, ingested_ns or end_ns))
    return last_ns and min(last_ns, heard_ns or last_ns)


def suspect_sensor(review: Review, watch: Watch) -> Found | None:
    subjects = review.plan.subjects.values()
    readers = [each for each in subjects if watch.subject in each.recipe.channels]
    since_ns = watch.since_ns(review, *(each.key for each in readers))
    if since_ns is None:
        return None if readers else Found([])
    query = select(*flags.c["start_ns", "end_ns", "kind"]).where(
        flags.c.subject.in_([each.key for each in readers]),
        flags.c.segment_ns >= max(since_ns - 2 * SAME_FAULT_NS, EARLIEST_NS),
        flags.c.channel == watch.subject,
        # A spike that was removed on request is dealt with; a dead gauge is not.
        ~flags.c.is_removed | (flags.c.kind == "stuck"),
    )
    findings = []
    episodes = list(_episodes(review.connection.execute(query.order_by(flags.c.start_ns))))
    coverage = review.extent(readers[0].key).coverage if episodes else None
    for start_ns, end_ns, kinds in episodes:
        summary = f"Suspect readings ({', '.join(sorted(kinds))}) from {moment(start_ns)}."
        finding = Finding(summary, start_ns, end_ns, start_ns, coverage=coverage, is_suspect=True)
        findings.append(replace(finding, causes=tuple(kinds)))
    for subject in readers:
        # A thermometer is not to blame for a gauge that shows no load.
        if watch.subject in subject.recipe.channels[: len(subject.recipe.weights[0])]:
            findings += review.plan.analysis_of(subject.key).suspicions(review, subject)
    return Found(findings, since_ns)


def _episodes(flagged: Any) -> Iterator[tuple[int, int, set[str]]]:
    first_ns, last_ns, kinds = 0, 0, set[str]()
    for start_ns, end_ns, kind in flagged:
        if kinds and start_ns > last_ns + SAME_FAULT_NS:
            yield first_ns, last_ns, kinds
            kinds = set()
        first_ns, last_ns = (first_ns, max(last_ns, end_ns)) if kinds else (start_ns, end_ns)
        kinds.add(kind)
    if kinds:
        yield first_ns, last_ns, kinds


def held_data(review: Review, watch: Watch) -> Found:
    now_ns = time.time_ns()
    by_path: dict[str, list[dict[str, Any]]] = {}
    for each in held_rows(review.connection, [watch.subject]):
        by_path.setdefault(each["path"], []).append(each)
    findings = []
    for path, parts in by_path.items():
        rows = sum(each["rows"] for each in parts)
        summary = f"Held {plural(rows, 'row')} of {path}: {parts[0]['reason']}"
        findings.append(
            Finding(summary, now_ns, now_ns, now_ns, path, rows, lasts=True, scale=COUNT)
        )
    return Found(findings)


def refused_input(review: Review, watch: Watch) -> Found:
    own = seen_paths.c
    query = select(own.path, own.refusal, own.refused_ns, own.source).where(own.refusal > "")
    rows = (row[:3] for row in review.connection.execute(query) if row.source == watch.subject)
    findings = [Finding(f"Refused {path}: {why}", at, at, at, weight=0) for path, why, at in rows]
    return Found(findings + _of_streams(review, "bad-messages", watch.subject))


def _of_streams(review: Review, kind: str, source: str | None = None) -> list[Finding]:
    now_ns = time.time_ns()
    return [
        Finding(each.sentence, now_ns, now_ns, each.start_ns, OF_STREAM + each.key, lasts=True)
        for each in stream_troubles(review.plan.site)
        if each.kind == kind and source in (None, each.source)
    ]


def lost_history(review: Review, _: Watch) -> Found:
    now_ns = time.time_ns()
    found = dict(losses(review.connection, review.plan.site))
    findings = [
        Finding(text, now_ns, now_ns, now_ns, key, lasts=True) for key, text in found.items()
    ]
    if faults := known_faults(review.connection):
        text = faults[0] + f" In all, {len(faults):,} files need it." * (len(faults) > 1)
        damaged = text, now_ns, now_ns, now_ns, DAMAGED_FILES, len(faults)
        findings.append(Finding(*damaged, lasts=True, scale=COUNT))
    return Found(findings + _of_streams(review, "lost-session"))


def failed_run(review: Review, _: Watch) -> Found:
    if not review.failure:
        return Found([])
    now_ns, summary = time.time_ns(), f"The run failed: {review.failure}"
    causes = tuple(map(_cause, re.split(r"(?<=[.?])\s+", review.failure)))
    return Found([Finding(summary, now_ns, now_ns, now_ns, lasts=True, causes=causes)])


def _cause(sentence: str) -> str:
    """A digest of a sentence without the paths, times and counts that differ from run to run."""
    words = (word for word in sentence.split() if not re.search(r"[/\\]|^[^']*\d", word))
    return fingerprint([word.rstrip(".,s") for word in words])[:8]


RECORD_RULES = {
    "silent-source": RuleKind(RECORD_RULE_KEYS["silent-source"], silent_source, is_state=True),
    "suspect-sensor": RuleKind(
        RECORD_RULE_KEYS["suspect-sensor"], suspect_sensor, "suspect-sensor"
    ),
    "held-data": RuleKind(RECORD_RULE_KEYS["held-data"], held_data, "held-data", is_state=True),
    "refused-input": RuleKind(RECORD_RULE_KEYS["refused-input"], refused_input, is_state=True),
    "lost-history": RuleKind(
        RECORD_RULE_KEYS["lost-history"], lost_history, "lost-history", is_state=True
    ),
    "failed-run": RuleKind(RECORD_RULE_KEYS["failed-run"], failed_run, is_state=True),
}
