"""The alert rules on the record and the runs: silence, held and refused input, losses and failures."""

import re
import time
from dataclasses import replace
from typing import Any

from sqlalchemy import Connection, select

from strainwatch.alerts.refusals import refused_files
from strainwatch.alerts.sensor_rule import suspect_sensor
from strainwatch.alerts.silent_channels import Heard, readers_of
from strainwatch.analyses.rules import COUNT, Finding, Found, Review, RuleKind, Scale, Watch
from strainwatch.connectors.streams.troubles import stream_troubles
from strainwatch.record.losses import losses
from strainwatch.record.state import held_rows, last_row_ns
from strainwatch.schemas.alert import RECORD_RULE_KEYS
from strainwatch.schemas.section import fingerprint
from strainwatch.schemas.times import DAY_NS, MINUTE_NS
from strainwatch.schemas.words import moment, plural
from strainwatch.store.faults import known_faults
from strainwatch.store.schema import inputs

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
    findings = [silent] if minutes is None or minutes > limit else []
    for name, channel in review.plan.site.channels.items():
        if channel.source != watch.subject or not readers_of(review, name):
            continue
        if silence := Heard.of(review, name).silence(round(limit * MINUTE_NS), True):
            start_ns, end_ns, summary = silence
            facts = start_ns, name, (end_ns - start_ns) / MINUTE_NS, limit
            findings.append(Finding(summary, now_ns, now_ns, *facts, lasts=True))
    return Found([replace(each, scale=_SILENCE) for each in findings])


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
    found = refused_files(review, watch)
    of_streams = _of_streams(review, "bad-messages", watch.subject)
    return found._replace(findings=found.findings + of_streams)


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
    causes = _causes(review.failure)
    return Found([Finding(summary, now_ns, now_ns, now_ns, lasts=True, causes=causes)])


def _causes(failure: str) -> tuple[str, ...]:
    """Digests of its words, without the paths, times and counts that differ from run to run."""
    words = (word for word in failure.split() if not re.search(r"[/\\]|^[^']*\d", word))
    return tuple({fingerprint(word.rstrip(".,s"))[:6] for word in words})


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
