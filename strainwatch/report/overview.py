"""The tiles and tables of the whole site: alerts, ranked details, and the state of the data."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from strainwatch.analyses.envelope import Period
from strainwatch.analyses.summary import when
from strainwatch.report import display
from strainwatch.report.dam_section import overrun, verdict
from strainwatch.report.detail_section import badges, interval, scope
from strainwatch.report.display import NOTHING, Units, number
from strainwatch.report.findings import ALERT_TONES, ENOUGH_COVERAGE, silence_ns
from strainwatch.report.layout import Cell, Row, Table, Tile, Tone, anchor, share
from strainwatch.results.alerts import open_alerts
from strainwatch.results.snapshot import DetailView, Snapshot
from strainwatch.schemas.section import parse_instant
from strainwatch.schemas.times import to_ns
from strainwatch.schemas.words import plural

MOST_ROWS = 200


def ranked_details(snapshot: Snapshot) -> list[str]:
    """The shortest life first, then the most damage; those without data come last."""

    def rank(view: DetailView) -> tuple[bool, float, float]:
        years = view.life.remaining_years
        damage = view.to_date.damage
        return damage is None, math.inf if years is None else years, -(damage or 0)

    return sorted(snapshot.details, key=lambda name: rank(snapshot.details[name]))


def tiles(snapshot: Snapshot) -> Iterator[Tile]:
    if snapshot.details:
        yield _life_tile(snapshot)
    if snapshot.dams:
        yield _dam_tile(snapshot)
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
    yield Tile(
        "Latest sample, UTC",
        "None" if last_ns is None else display.minute(last_ns),
        f"lowest coverage {share(least)}",
        "data" if is_silent or least < ENOUGH_COVERAGE else "plain",
    )


def _life_tile(snapshot: Snapshot) -> Tile:
    name = ranked_details(snapshot)[0]
    view = snapshot.details[name]
    (badge, *doubts), years = badges(view), view.life.remaining_years
    value = badge.text if years in (None, 0, math.inf) else f"{display.years(years)} years"
    caveats = [doubt.text.lower() for doubt in doubts]
    if unknown := sum(each.life.verdict == "no-data" for each in snapshot.details.values()):
        caveats.append(f"{plural(unknown, 'detail')} unknown")
    named = [] if badge.tone == "data" else [name]
    tone = "data" if caveats and badge.tone not in ("act", "watch") else badge.tone
    return Tile("Shortest fatigue life", value, "; ".join(named + caveats), tone or "plain")


def _dam_tile(snapshot: Snapshot) -> Tile:
    label, dams = "Latest dam verdict", snapshot.dams
    if events := [(view.event, name) for name, dam in dams.items() for view in dam.events]:
        event, name = max(events, key=lambda each: each[0]["start_ns"])
        text, tone, *_ = verdict(event)
        note = f"{name}, {display.minute(event['start_ns'])}{overrun(event, snapshot.period)}"
        return Tile(label, text, note, tone or "plain")
    if not any(each.extent.samples for dam in dams.values() for each in dam.signals.values()):
        return Tile(label, "No data", scope(snapshot.period), "data")
    if not all(dam.entry["is_current"] for dam in dams.values()):
        return Tile(label, "Out of date", "run again", "data")
    return Tile(label, "No event", scope(snapshot.period))


def details_table(snapshot: Snapshot, units: Units) -> Table:
    names = list(snapshot.details)
    rows: list[Row] = []
    has_start = snapshot.period.has_start
    for name in ranked_details(snapshot):
        view = snapshot.details[name]
        life, (badge, *doubts) = view.life, badges(view)
        used = None if life.damage_used is None else life.damage_used / life.settings.damage_limit
        if doubts:
            tone: Tone | None = badge.tone if badge.tone in ("act", "watch") else "data"
            badge = Cell("; ".join([badge.text, *(each.text.lower() for each in doubts)]), tone)
        rows.append(
            [
                Cell(name, link=anchor("detail", name, names)),
                badge,
                display.years(life.remaining_years),
                interval(life) or NOTHING,
                Cell(share(used), share=used),
                *[number(view.to_date.damage)] * has_start,
                number(view.part.damage),
                units.bare(view.part.total.max_range_mpa if view.part.extent.samples else None),
            ]
        )
    damages = ["Measured to date", "Measured in period"] if has_start else ["Damage measured"]
    header = [
        "Detail",
        "Verdict",
        "Years left",
        "90 % interval",
        "Life used",
        *damages,
        units.label("Largest range"),
    ]
    note = "Life used includes what is charged for the time before monitoring, where its length is given, and for gaps."
    if has_start:
        note += " The last two columns are of the period; the others are of the whole record up to its end."
    return Table("", header, rows, figures=range(2, len(header)), prose=(0, 1), note=note)


def alerts_table(alerts: Sequence[dict[str, Any]], most: int, with_state: bool = False) -> Table:
    rows: list[Row] = [
        [
            Cell(each["severity"].capitalize(), ALERT_TONES[each["severity"]]),
            when(each["time"])[:16],
            each["subject"],
            each["summary"],
            *[_state(each), each["id"]] * with_state,
        ]
        for each in alerts[:most]
    ]
    header = ["Severity", "Time, UTC", "Subject", "What", *["State today", "Id"] * with_state]
    note = f"The first {most} of {len(alerts):,}." if len(alerts) > most else ""
    return Table("", header, rows, prose=(2, 3, 4), note=note)


def alert_record(snapshot: Snapshot) -> Table:
    """Those about the period, and the earlier ones that still hold. The open ones come first."""
    period, waiting = snapshot.period, open_alerts(snapshot.alerts)
    others = [
        each
        for each in reversed(snapshot.alerts)
        if (each["resolved"] and _is_about(each, period))
        or (each["acknowledged"] and not each["resolved"])
    ]
    return alerts_table(waiting + others, MOST_ROWS, with_state=True)


def _is_about(alert: dict[str, Any], period: Period) -> bool:
    return period.holds(to_ns(parse_instant(alert["time"])))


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
        rows.append(
            [source, state, display.minute(last_ns), f"{working} of {len(signals)}", coverage]
        )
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
