"""What the dams add to the report's first screen, and their sections."""

from collections.abc import Iterable, Iterator

from strainwatch.analyses.dams.summary import (
    blind_points,
    blind_words,
    failures,
    gravity,
    peak_ratio,
    ratio_text,
)
from strainwatch.analyses.dams.view import DamView
from strainwatch.dams.presentation import STATIC_LIMIT_ONLY
from strainwatch.report import display
from strainwatch.report.chapter import Chapter
from strainwatch.report.dams import section
from strainwatch.report.dams.section import DamSection, overrun, verdict
from strainwatch.report.layout import Remark, Table, Tile, anchor, scope, there_are
from strainwatch.schemas.period import Period
from strainwatch.schemas.words import some

# On the first screen; all are listed further on.
FIRST_EVENTS = 3

Views = dict[str, DamView]


class DamChapter(Chapter):
    template = "dams.html"

    def findings(self) -> Iterable[Remark]:
        return _on_dams(self.views, self.snapshot.period)

    def tiles(self) -> Iterable[Tile]:
        return [_dam_tile(self.views, self.snapshot.period)]

    def tables(self) -> Iterator[Table]:
        period = self.snapshot.period
        for name, dam in self.views.items():
            if dam.events:
                link = anchor("dam", name, list(self.views))
                title = f"Dam {name}"
                yield section.events_table(title, dam, link, period, self.units, FIRST_EVENTS)

    def sections(self) -> Iterator[tuple[str, DamSection]]:
        for name in self.views:
            link = anchor("dam", name, list(self.views))
            yield link, section.dam_section(self.snapshot, name, link, self.units)


def _dam_tile(dams: Views, period: Period) -> Tile:
    label = "Latest dam verdict"
    if events := [(view.event, name) for name, dam in dams.items() for view in dam.events]:
        event, name = max(events, key=lambda each: each[0]["start_ns"])
        text, tone, *_ = verdict(event)
        note = f"{name}, {display.minute(event['start_ns'])}{overrun(event, period)}"
        return Tile(label, text, note, tone or "plain")
    if not any(map(section.has_data, dams.values())):
        return Tile(label, "No data", scope(period), "data")
    if not all(dam.entry["is_current"] for dam in dams.values()):
        return Tile(label, "Out of date", "run again", "data")
    if any(blind_points(dam.entry) for dam in dams.values()):
        return Tile(label, "Not judged", "an earthquake may pass unseen", "data")
    return Tile(label, "No event", scope(period))


def _on_dams(views: Views, period: Period) -> Iterator[Remark]:
    for name, dam in views.items():
        link = anchor("dam", name, list(views))
        events = sorted((view.event for view in dam.events), key=gravity)
        for tone in ("act", "watch", "data"):
            if alike := [event for event in events if verdict(event).tone == tone]:
                event = alike[-1]
                text = f"Dam {name}, {display.minute(event['start_ns'])} UTC: {verdict(event).text.lower()}"
                text += f"; fails on {some(event['failed'])}" if event["failed"] else ""
                text += f"{overrun(event, period)}."
                text += "".join(f" {reason}" for reason in event["reasons"])
                text += f" The peak ratio is {ratio_text(peak_ratio(event))}."
                text += f" {there_are(len(alike) - 1, 'more such event')}." * (len(alike) > 1)
                yield Remark(tone, text, link)
        if (names := blind_points(dam.entry)) and section.has_data(dam):
            seen = "events were seen" if events else "no event was seen"
            finding = failures(dam.entry["points"][names[0]])[0]
            yield Remark(
                "data", f"Dam {name}: {seen}{blind_words(dam.entry)}. {names[0]}: {finding}", link
            )
        if names := section.overcompressed(dam):
            text = f"Dam {name}: compression passes the static limit at {some(names)}."
            yield Remark("watch", f"{text} {STATIC_LIMIT_ONLY}", link)
        if not dam.entry["is_current"] and section.has_data(dam):
            text = f"Dam {name}: its events are behind the samples or the site file."
            yield Remark("data", text, link)
