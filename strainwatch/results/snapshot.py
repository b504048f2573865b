"""All that a report shows, read from one snapshot of the catalog."""

from collections.abc import Mapping
from dataclasses import dataclass

from strainwatch.analyses.plan import Plan, read_site
from strainwatch.analyses.protocol import Entry
from strainwatch.analyses.traces import Trace, Window, read_traces
from strainwatch.analyses.views import SignalView, ViewReader
from strainwatch.record.state import file_status
from strainwatch.results.alerts import list_alerts
from strainwatch.results.status import last_run_ns, problems
from strainwatch.schemas.period import Period
from strainwatch.store.alert_schema import alerts


@dataclass
class Snapshot:
    plan: Plan
    period: Period
    made_ns: int
    last_run_ns: int | None
    # By name of the analysis, for those that show anything.
    views: dict[str, Entry]
    signals: dict[str, SignalView]
    traces: dict[Window, Trace]
    # Those about a time before the period's end, and after it.
    alerts: list[Entry]
    later_alerts: list[Entry]
    # These are of the store as it is now, whatever the period.
    files: Entry
    problems: list[str]
    faults: list[str]

    @property
    def until_ns(self) -> int:
        """The time by which data are expected."""
        return min(self.period.end_ns, self.made_ns)


def take_snapshot(
    plan: Plan, period: Period, only: Mapping[str, list[str]] | None = None
) -> Snapshot:
    """Read every analysis's view, or `only` the entries named for some."""
    site = plan.site
    with read_site(plan) as data:
        connection, reader = data.connection, ViewReader(data, period)
        shown = (each for each in plan.analyses if only is None or each.name in only)
        found = {each.name: each.view(reader, only[each.name] if only else None) for each in shown}
        views = {name: view for name, view in found.items() if view}
        traces, faults = read_traces(data, reader.windows)
        return Snapshot(
            plan,
            period,
            reader.now_ns,
            last_run_ns(connection),
            views,
            reader.signals,
            traces,
            list_alerts(connection, alerts.c.time_ns < period.end_ns),
            list_alerts(connection, alerts.c.time_ns >= period.end_ns),
            file_status(connection, site),
            list(problems(connection, plan)),
            list(dict.fromkeys(reader.faults + faults)),
        )
