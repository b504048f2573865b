"""The pages."""

import threading
import time
from datetime import UTC, datetime
from functools import cache
from typing import Any
from urllib.parse import quote
from weakref import WeakKeyDictionary

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader

from strainwatch.analyses.plan import read_site
from strainwatch.report import display
from strainwatch.report.findings import ALERT_TONES
from strainwatch.report.page import page_templates, render
from strainwatch.results.alerts import list_alerts, open_alerts
from strainwatch.results.marks import MOST_SIGNALS, alert_view
from strainwatch.results.signals import list_signals
from strainwatch.results.snapshot import take_snapshot
from strainwatch.results.status import state_digest
from strainwatch.schemas.period import Period
from strainwatch.schemas.times import SECOND_NS
from strainwatch.schemas.version import __version__
from strainwatch.schemas.words import when
from strainwatch.web.routes import Site, Sites, iso_times, signal_line
from strainwatch.web.sites import LiveSite

MOST_ALERTS = 500
# The report says how fresh the data are, so it ages even where nothing changes.
REPORT_KEPT_S = 600.0
STATE_TONES = {"critical": "act", "stopped": "data", "warning": "watch", "ok": "good"}

router = APIRouter(include_in_schema=False, default_response_class=HTMLResponse)

_reports: WeakKeyDictionary[LiveSite, tuple[Any, float, str]] = WeakKeyDictionary()
# Matplotlib's settings are the whole process's.
_drawing = threading.Lock()


def _ago(iso: str | None) -> str:
    if iso is None:
        return "never"
    age_s = (datetime.now(UTC) - datetime.fromisoformat(iso)).total_seconds()
    words = display.duration(round(abs(age_s) / 60) * 60 * SECOND_NS)
    return "just now" if abs(age_s) < 60 else f"{words} {'ago' if age_s > 0 else 'ahead'}"


def _make_templates() -> Environment:
    templates = page_templates(PackageLoader("strainwatch.web"))
    templates.filters |= {"ago": _ago, "when": when, "segment": lambda text: quote(text, safe="")}
    templates.globals |= {"version": __version__, "tones": ALERT_TONES, "states": STATE_TONES}
    return templates


_templates = cache(_make_templates)


def _place(request: Request, site: LiveSite | None) -> dict[str, Any]:
    """Links are relative, so that a proxy may serve the pages under any path."""
    root = "../" * (request.url.path.count("/") - 1) or "./"
    return {"root": root, "live": site, "mark": ""}


def page(request: Request, template: str, site: LiveSite | None = None, **values: Any) -> str:
    return _templates().get_template(template).render(_place(request, site) | values)


@router.get("/")
def all_sites(request: Request, sites: Sites) -> str:
    return page(request, "sites.html", entries=sites.overviews())


@router.get("/sites/{slug}")
def report(request: Request, site: Site) -> str:
    plan, mark = site.plan(), site.mark()
    with read_site(plan) as data:
        state = state_digest(data.connection, plan), site.slug
    kept = _reports.get(site)
    if kept is None or kept[0] != state or time.monotonic() - kept[1] > REPORT_KEPT_S:
        snapshot, place = take_snapshot(plan, Period()), _place(request, site)
        # Its own templates, as they keep the painter of one page.
        templates = _make_templates()
        templates.globals["alert_pages"] = f"./{quote(site.slug)}/alerts/"
        template = templates.get_template("site.html")
        with _drawing:
            text = render(snapshot, display.SI, template=template, **place)
        kept = _reports[site] = state, time.monotonic(), text
    # What the page compares with later, to learn that it is out of date.
    return kept[2].replace('data-mark=""', f'data-mark="{mark}"', 1)


@router.get("/sites/{slug}/trace")
def traces(request: Request, site: Site) -> str:
    return page(request, "trace.html", site, alert=None, viewer=_viewer(site, [], Period()))


@router.get("/sites/{slug}/alerts")
def alerts(request: Request, site: Site) -> str:
    mark = site.mark()
    with read_site(site.plan()) as data:
        listed = list_alerts(data.connection)
    waiting = open_alerts(listed)
    others = [each for each in reversed(listed) if each["resolved"] or each["acknowledged"]]
    groups = {"Open": waiting, "Acknowledged or resolved": others}
    return page(request, "alerts.html", site, mark=mark, groups=groups, most=MOST_ALERTS)


@router.get("/sites/{slug}/alerts/{alert_id}")
def alert(request: Request, site: Site, alert_id: str) -> str:
    with read_site(site.plan()) as data:
        found = alert_view(data, alert_id)
    if found is None:
        raise HTTPException(404, f"there is no alert {alert_id!r}.")
    viewer = _viewer(site, [each.id for each in found[1]], found[2])
    return page(request, "trace.html", site, alert=found[0], viewer=viewer)


def _viewer(site: LiveSite, chosen: list[str], period: Period) -> dict[str, Any]:
    """What the script needs: the signals, and the view where the address names none."""
    signals = list(map(signal_line, list_signals(site.plan())))
    start, end = iso_times(period) if period != Period() else (None, None)
    chosen = chosen or [each["id"] for each in signals[:1]]
    return {"signals": signals, "chosen": chosen, "from": start, "to": end, "most": MOST_SIGNALS}
