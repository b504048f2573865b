"""The answer to "is anything wrong?". What is not known is a finding too."""

from collections.abc import Iterator
from typing import get_args

from strainwatch.analyses.dams.summary import gravity, peak_ratio, ratio_text
from strainwatch.dams.presentation import STATIC_LIMIT_ONLY
from strainwatch.report import display
from strainwatch.report.dam_section import overcompressed, overrun, verdict
from strainwatch.report.detail_section import scope
from strainwatch.report.layout import Remark, Tone, anchor, share
from strainwatch.results.alerts import open_alerts
from strainwatch.results.snapshot import Snapshot
from strainwatch.schemas.times import DAY_NS, MINUTE_NS
from strainwatch.schemas.words import plural

# Where no rule on a silent source says otherwise. A logger may well send one file a day.
STALE_AFTER_NS = 2 * DAY_NS
ENOUGH_COVERAGE = 0.95
# A life this short is pointed out even where no design life is given.
SOON_YEARS = 10
MOST_PROBLEMS = 5
ALERT_TONES: dict[str, Tone] = {"critical": "act", "warning": "watch", "info": "plain"}

_HEADLINES: dict[Tone, str] = {
    "act": "Action is needed",
    "watch": "Attention is needed",
    "data": "The data leave questions open",
}


def all_findings(snapshot: Snapshot) -> list[Remark]:
    """The gravest first."""
    finders = (_on_dams, _on_details, _on_aashto, _on_alerts, _on_store, _on_signals, _on_records)
    found = [finding for finder in finders for finding in finder(snapshot)]
    return sorted(found, key=lambda finding: get_args(Tone).index(finding.tone))


def headline(snapshot: Snapshot, findings: list[Remark]) -> Remark:
    tone = findings[0].tone if findings else "good"
    if tone != "act" and not any(signal.extent.samples for signal in snapshot.signals.values()):
        within = " in this period" if snapshot.period.has_start or snapshot.period.has_end else ""
        return Remark("data", f"No data: nothing is known of the structure{within}")
    if tone in _HEADLINES:
        return Remark(tone, _HEADLINES[tone])
    return Remark("good", "Nothing wrong was found in what is measured")


def silence_ns(snapshot: Snapshot, source: str, last_ns: int | None) -> int | None:
    """For how long data have been awaited, if that is too long."""
    allowed_ns = [
        rule.after_minutes * MINUTE_NS
        for rule in snapshot.plan.site.alerts.values()
        if rule.after_minutes and rule.source in (None, source)
    ]
    waited_ns = 0 if last_ns is None else snapshot.until_ns - last_ns
    return waited_ns if waited_ns > min(allowed_ns, default=STALE_AFTER_NS) else None


def _on_dams(snapshot: Snapshot) -> Iterator[Remark]:
    for name, dam in snapshot.dams.items():
        link = anchor("dam", name, list(snapshot.dams))
        events = sorted((view.event for view in dam.events), key=gravity)
        for tone in ("act", "watch", "data"):
            if alike := [event for event in events if verdict(event).tone == tone]:
                event = alike[-1]
                text = f"Dam {name}, {display.minute(event['start_ns'])} UTC: {verdict(event).text.lower()}"
                text += f"; fails on {display.some(event['failed'])}" if event["failed"] else ""
                text += f"{overrun(event, snapshot.period)}."
                text += f" The peak ratio is {ratio_text(peak_ratio(event))}."
                text += f" There {_are(len(alike) - 1, 'more such event')}." * (len(alike) > 1)
                yield Remark(tone, text, link)
        if names := overcompressed(dam):
            text = f"Dam {name}: compression passes the static limit at {display.some(names)}."
            yield Remark("watch", f"{text} {STATIC_LIMIT_ONLY}", link)
        if not dam.entry["is_current"] and any(
            each.extent.samples for each in dam.signals.values()
        ):
            yield Remark(
                "data", f"Dam {name}: its events are behind the samples or the site file.", link
            )


def _are(count: int, noun: str) -> str:
    return f"{'is' if count == 1 else 'are'} {plural(count, noun)}"


def _doubt(snapshot: Snapshot, names: list[str]) -> str:
    is_suspect = any(snapshot.details[name].to_date.total.suspect_damage for name in names)
    return " Suspect data are involved." * is_suspect


def _on_details(snapshot: Snapshot) -> Iterator[Remark]:
    lives = {name: view.life for name, view in snapshot.details.items()}
    measured = {name: view.to_date.damage or 0.0 for name, view in snapshot.details.items()}
    if spent := [name for name, life in lives.items() if life.verdict == "limit-reached"]:
        text = f"The damage limit is reached at {display.some(spent)}."
        yield Remark("act", text + _doubt(snapshot, spent), "details")
    if combined := [
        name
        for name, life in lives.items()
        if (partner := life.settings.shear_detail)
        and name not in spent
        and (life.damage_used or 0) + measured.get(partner, 0) >= life.settings.damage_limit
    ]:
        text = f"With the shear added, the damage limit is reached at {display.some(combined)}."
        yield Remark("act", text, "details")
    if short := [name for name, life in lives.items() if life.verdict == "short-of-design-life"]:
        short.sort(key=lambda name: lives[name].remaining_years or 0)
        life = lives[short[0]]
        text = (
            f"{display.some(short)} {'falls' if len(short) == 1 else 'fall'} short of the design life: "
            f"{display.years(life.remaining_years)} years are left{' at the worst' * (len(short) > 1)}, "
            f"and {display.years(life.design_years_left)} are needed."
        )
        text += _doubt(snapshot, short)
        yield Remark("watch", text, anchor("detail", short[0], list(lives)))
    if faster := [
        name
        for name, life in lives.items()
        if (design := life.settings.design_damage_per_year) is not None
        and (life.damage_per_year or 0) > design
    ]:
        faster.sort(key=lambda name: -(lives[name].damage_per_year or 0))
        yield Remark(
            "watch", f"Damage grows faster than by design at {display.some(faster)}.", "details"
        )
    if soon := [
        name
        for name, life in lives.items()
        if life.remaining_years and life.remaining_years < SOON_YEARS and name not in short
    ]:
        text = f"Under {SOON_YEARS} years of fatigue life are left at {display.some(soon)}."
        yield Remark("watch", text + _doubt(snapshot, soon), "details")


def _on_aashto(snapshot: Snapshot) -> Iterator[Remark]:
    evaluations = {name: view.entry["aashto"] for name, view in snapshot.details.items()}
    if soon := [
        name
        for name, each in evaluations.items()
        if each and each["remaining_years"] is not None and each["remaining_years"] < SOON_YEARS
    ]:
        text = f"The AASHTO evaluation leaves under {SOON_YEARS} years at {display.some(soon)}."
        yield Remark("watch", text + _doubt(snapshot, soon), "details")


def _on_alerts(snapshot: Snapshot) -> Iterator[Remark]:
    if waiting := open_alerts(snapshot.alerts):
        severities = [each["severity"] for each in waiting]
        counts = ", ".join(
            f"{severities.count(each):,} {each}" for each in dict.fromkeys(severities)
        )
        counts = severities[0] if len(waiting) == 1 else counts
        text = f"There {_are(len(waiting), 'open alert')} ({counts})."
        yield Remark(ALERT_TONES[severities[0]], text, "alerts")
    if held := [each for each in snapshot.alerts if each["acknowledged"] and not each["resolved"]]:
        yield Remark(
            "plain", f"There {_are(len(held), 'acknowledged alert')}, not resolved.", "all-alerts"
        )
    if later := open_alerts(snapshot.later_alerts):
        text = f"Today there {_are(len(later), 'open alert')} about a time after the period, not shown here."
        yield Remark("plain" if later[0]["severity"] == "info" else "watch", text)
    if unsent := sum(bool(each["delivery_error"]) for each in snapshot.alerts):
        yield Remark("data", f"{plural(unsent, 'alert')} could not be delivered.", "all-alerts")


def _on_store(snapshot: Snapshot) -> Iterator[Remark]:
    for listed in (snapshot.faults, snapshot.problems):
        yield from (Remark("data", text) for text in listed[:MOST_PROBLEMS])
        if len(listed) > MOST_PROBLEMS:
            yield Remark(
                "data", f"There {_are(len(listed) - MOST_PROBLEMS, 'more such problem')}.", "data"
            )
    files = snapshot.files
    kept_out = [plural(len(files["refused"]), "refused file")] * bool(files["refused"])
    kept_out += [plural(sum(each["rows"] for each in files["held"]), "held row")] * bool(
        files["held"]
    )
    if kept_out:
        yield Remark(
            "data", f"Not in the record as it stands today: {display.some(kept_out)}.", "data"
        )


def _on_signals(snapshot: Snapshot) -> Iterator[Remark]:
    signals, within = snapshot.signals, scope(snapshot.period)

    def named(names: list[str]) -> str:
        kinds = ["detail"] * bool(snapshot.details) + ["point"] * bool(snapshot.dams)
        is_all = len(names) == len(signals) > 2
        return f"every {' and '.join(kinds)}" if is_all else display.some(names)

    if not signals:
        yield Remark("data", "The site file has no detail and no dam.")
    if empty := [name for name, signal in signals.items() if not signal.extent.samples]:
        yield Remark("data", f"No valid sample {within} at {named(empty)}.", "data")
    signals_with_data = {name: signal for name, signal in signals.items() if name not in empty}
    silent = {
        name: waited_ns
        for name, signal in signals_with_data.items()
        if (waited_ns := silence_ns(snapshot, signal.source, signal.last_valid_ns))
    }
    if silent:
        when = "the end of the period" if snapshot.until_ns < snapshot.made_ns else "this report"
        shortest, longest = (display.duration(pick(silent.values())) for pick in (min, max))
        age = shortest if shortest == longest else f"{shortest} to {longest}"
        text = f"The data stop {age} before {when}, at {named(list(silent))}."
        yield Remark("data", text, "data")
    coverages = {name: signal.coverage or 0.0 for name, signal in signals_with_data.items()}
    if gappy := sorted(
        (n for n in coverages if coverages[n] < ENOUGH_COVERAGE), key=coverages.__getitem__
    ):
        least = "as little as " * (len(gappy) > 1) + share(coverages[gappy[0]])
        yield Remark("data", f"The data cover {least} of the time at {named(gappy)}.", "data")
    totals = {name: view.to_date.total for name, view in snapshot.details.items()}
    if suspect := [name for name, total in totals.items() if total.suspect_damage]:
        most = share(max(totals[name].suspect_damage / totals[name].damage for name in suspect))
        most = f"Up to {most}" if len(suspect) > 1 else most
        text = f"{most} of the damage rests on suspect data at {named(suspect)}."
        yield Remark("data", text, "details")
    if flagged := [
        name
        for name, signal in signals.items()
        if signal.envelope and signal.envelope.flagged and name not in suspect
    ]:
        yield Remark("data", f"Readings are flagged or were removed at {named(flagged)}.")


def _on_records(snapshot: Snapshot) -> Iterator[Remark]:
    lives = {name: view.life for name, view in snapshot.details.items() if view.life.covered_days}
    if brief := [
        life.covered_days
        for life in lives.values()
        if life.covered_days < life.settings.short_record_days * (1 - 1e-6)
    ]:
        length = display.duration(round(min(brief) * DAY_NS, -6))
        text = (
            f"The shortest record holds {length} of data, which may not be typical of the traffic."
        )
        yield Remark("plain", text)
