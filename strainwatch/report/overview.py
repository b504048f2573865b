"""The tiles and tables of the whole site: its alerts, and the state of the data."""

from collections.abc import Iterator, Sequence
from typing import Any

from strainwatch.report import display
from strainwatch.report.chapter import Chapter
from strainwatch.report.display import NOTHING
from strainwatch.report.findings import ALERT_TONES, ENOUGH_COVERAGE, silence_ns
from strainwatch.report.layout import Cell, Row, Table, Tile, share
from strainwatch.results.alerts import open_alerts
from strainwatch.results.snapshot import Snapshot
from strainwatch.schemas.period import Period
from strainwatch.schemas.section import parse_instant
from strainwatch.schemas.times import to_ns
from strainwatch.schemas.words import plural, when

MOST_ROWS = 200


def tiles(snapshot: Snapshot, chapters: Sequence[Chapter]) -> Iterator[Tile]:
    yield from (tile for chapter in chapters for tile in chapter.tiles())
    waiting = open_alerts(snapshot.alerts)
    note = f"{plural(len(snapshot.plan.site.alerts), 'rule')} in the site file"
    note = f"the gravest: {waiting[0]['severity']}" if waiting else note
    note = "about times up to the period's end" if snapshot.period.has_end else note
    tone = ALERT_TONES[waiting[0]["severity"]] if waiting else "plain"
    yield Tile("Open alerts", f"{len(waiting):,}", note, tone)
    signals = snapshot.signals.values()
    last_ns = max((each.last_valid_ns for each in signals if each.last_valid_ns), default=None)
    least = min((each.coverage or 0.0 for each in signals), default=0.0)
    is_silent = any(silence_ns(snapshot, each.source, each.last_valid_ns) for each in signals)
    latest = "None" if last_ns is None else display.minute(last_ns)
    tone = "data" if is_silent or least < ENOUGH_COVERAGE else "plain"
    yield Tile("Latest sample, UTC", latest, f"lowest coverage {share(least)}", tone)


def alerts_table(alerts: Sequence[dict[str, Any]], most: int, with_state: bool = False) -> Table:
    rows: list[Row] = []
    for each in alerts[:most]:
        severity = Cell(each["severity"].capitalize(), ALERT_TONES[each["severity"]])
        state = [_state(each), each["id"]] * with_state
        what = Cell(each["summary"], alert_id=each["id"])
        rows.append([severity, when(each["time"])[:16], each["subject"], what, *state])
    header = ["Severity", "Time, UTC", "Subject", "What", *["State today", "Id"] * with_state]
    note = f"The first {most} of {len(alerts):,}." if len(alerts) > most else ""
    return Table("", header, rows, prose=(2, 3, 4), note=note)


def alert_record(snapshot: Snapshot) -> Table:
    """List the alerts about the period, and the earlier ones that still hold. The open ones come first."""
    others = [each for each in reversed(snapshot.alerts) if _is_on_record(each, snapshot.period)]
    return alerts_table(open_alerts(snapshot.alerts) + others, MOST_ROWS, with_state=True)


def _is_on_record(alert: dict[str, Any], period: Period) -> bool:
    if alert["resolved"]:
        return period.holds(to_ns(parse_instant(alert["time"])))
    return bool(alert["acknowledged"])


def _state(alert: dict[str, Any]) -> str:
    states = [state for state in ("resolved", "acknowledged") if alert[state]] or ["open"]
    states += ["not delivered"] * bool(alert["delivery_error"])
    return ", ".join(states) + (f": {alert['note']}" if alert["note"] else "")


def sources_table(snapshot: Snapshot) -> Table:
    rows: list[Row] = []
    for source in snapshot.plan.site.sources:
        if not (signals := [each for each in snapshot.signals.values() if each.source == source]):
            continue
        last_ns = max((each.last_valid_ns for each in signals if each.last_valid_ns), default=None)
        working = sum(each.extent.samples > 0 for each in signals)
        least, most = (pick(each.coverage or 0.0 for each in signals) for pick in (min, max))
        state = Cell("Up to date", "good")
        if not working:
            state = Cell("No data", "data")
        elif waited_ns := silence_ns(snapshot, source, last_ns):
            state = Cell(f"Silent for {display.duration(waited_ns)}", "data")
        elif least < ENOUGH_COVERAGE:
            state = Cell("Incomplete", "data")
        coverage = " to ".join(dict.fromkeys([share(least), share(most)]))
        with_data = f"{working} of {len(signals)}"
        rows.append([source, state, display.minute(last_ns), with_data, coverage])
    header = ["Source", "State", "Latest sample, UTC", "Signals with data", "Coverage"]
    return Table("", header, rows, figures=(3, 4))


def files_table(snapshot: Snapshot) -> Table:
    files = snapshot.files
    listed = [("Problem", NOTHING, text) for text in snapshot.faults + snapshot.problems]
    listed += [("Refused", each["path"], each["reason"]) for each in files["refused"]]
    for each in files["held"]:
        span = f"{plural(each['rows'], 'row')}, {when(each['start'])} to {when(each['end'])} UTC"
        listed.append(("Held", each["path"], f"{span}: {each['reason']}"))
    faults = len(listed)
    listed += [("Withdrawn", path, NOTHING) for path in files["withdrawn"]]
    listed += [("Note", each["path"], each["note"]) for each in files["notes"]]
    rows: list[Row] = [
        [Cell(kind, "data" if index < faults else "plain"), path, why]
        for index, (kind, path, why) in enumerate(listed)
    ]
    note = f"The first {MOST_ROWS} of {len(rows):,}." if len(rows) > MOST_ROWS else ""
    return Table("", ["", "File", "Why"], rows[:MOST_ROWS], prose=(1, 2), note=note)
