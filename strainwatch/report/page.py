"""The report as one self-contained HTML page."""

from pathlib import Path

import matplotlib.style
from jinja2 import Environment, PackageLoader, StrictUndefined

from strainwatch.analyses.envelope import Period
from strainwatch.analyses.plan import Plan
from strainwatch.connectors.outputs import replacing
from strainwatch.report import display, overview
from strainwatch.report.dam_section import dam_section, events_table
from strainwatch.report.detail_section import detail_section
from strainwatch.report.display import SI, Units
from strainwatch.report.findings import all_findings, headline
from strainwatch.report.layout import anchor
from strainwatch.report.svg import Easel
from strainwatch.results.alerts import open_alerts
from strainwatch.results.snapshot import Snapshot, take_snapshot
from strainwatch.schemas.times import DAY_NS
from strainwatch.schemas.version import __version__

WHOLE_RECORD = Period()
# On the first screen; all are listed further on.
FIRST_ALERTS = 5
FIRST_EVENTS = 3


def write_report(
    plan: Plan, target: Path, period: Period = WHOLE_RECORD, units: Units = SI, state: str = ""
) -> Snapshot:
    """`state` is written near the top, for a later run to tell whether anything has changed."""
    with replacing(target) as partial:
        snapshot = take_snapshot(plan, period)
        # A file's name may hold bytes that are no text.
        partial.write_text(render(snapshot, units, state), encoding="utf-8", errors="replace")
    return snapshot


def render(snapshot: Snapshot, units: Units, state: str = "") -> str:
    templates = Environment(
        loader=PackageLoader("strainwatch.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals["paint"] = Easel().paint
    findings = all_findings(snapshot)
    details = {
        name: anchor("detail", name, list(snapshot.details))
        for name in overview.ranked_details(snapshot)
    }
    dams = {name: anchor("dam", name, list(snapshot.dams)) for name in snapshot.dams}
    # The page looks the same whatever the user's own matplotlibrc says.
    with matplotlib.style.context("default"):
        return templates.get_template("page.html").render(
            site=snapshot.plan.site.name,
            period=period_words(snapshot.period),
            has_period=snapshot.period != WHOLE_RECORD,
            made=display.minute(snapshot.made_ns),
            last_run=snapshot.last_run_ns and display.minute(snapshot.last_run_ns),
            version=__version__,
            units=units,
            state=state,
            headline=headline(snapshot, findings),
            findings=findings,
            tiles=list(overview.tiles(snapshot)),
            open_alerts=overview.alerts_table(open_alerts(snapshot.alerts), FIRST_ALERTS),
            ranking=overview.details_table(snapshot, units),
            latest_events=[
                events_table(
                    f"Dam {name}", snapshot.dams[name], link, snapshot.period, units, FIRST_EVENTS
                )
                for name, link in dams.items()
                if snapshot.dams[name].events
            ],
            sources=overview.sources_table(snapshot),
            details={link: detail_section(snapshot, name, units) for name, link in details.items()},
            dams={link: dam_section(snapshot, name, link, units) for name, link in dams.items()},
            alerts=overview.alert_record(snapshot),
            ingested=snapshot.files["ingested"],
            files=overview.files_table(snapshot),
        )


def period_words(period: Period) -> str:
    """With its last day, as readers take an end to be included."""
    if not period.has_end:
        return f"From {display.day(period.start_ns)} on" if period.has_start else "The whole record"
    start = f"{display.day(period.start_ns)} to" if period.has_start else "Up to"
    return f"{start} {display.day(period.end_ns - DAY_NS)} inclusive"
