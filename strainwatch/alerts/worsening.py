"""Whether an alert has got materially worse than what was last told of it.

What was told is kept as JSON: `figures` by the limit that each passed, `growing` by the start of each
finding that may still grow, `causes`, `until_ns`, the time of the latest finding, and the `summary` that
was last sent or acknowledged. It may also keep the `ends_ns` of its swings, its refused `files`, and
the `ending` that takes the place of an all-clear.
"""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Row

from strainwatch.analyses.rules import Finding
from strainwatch.schemas.times import LATEST_NS

MOST_ENDS = 400

Told = dict[str, Any]


def last_told(row: Row, findings: Sequence[Finding]) -> Told:
    """What was last told of an alert. One of format 0001 has only its figure on record."""
    if row.told is not None:
        return row.told
    figures = {} if row.value is None else {_limit(row): row.value}
    return {"figures": figures, "growing": {}, "causes": _causes(findings)}


def is_worse(finding: Finding, told: Told, row: Row) -> bool:
    if (finding.is_grave and not row.is_grave) or not {*finding.causes} <= {*told["causes"]}:
        return True
    # A swing that was taken out of the results may come again from the same point, on newer data.
    if row.resolved_ns and finding.may_grow and finding.time_ns > told.get("until_ns", LATEST_NS):
        return True
    before = told["figures"].get(_limit(finding)), told["growing"].get(str(finding.told_at_ns))
    return any(finding.scale.is_worse(finding.value, each) for each in before)


def note_told(
    told: Told | None, findings: Sequence[Finding], is_told: bool, is_whole: bool
) -> Told:
    """Bring what was told up to date with an alert's findings.

    `is_told` says that they are being told now, and `is_whole` that the alert has no others.
    """
    told = told or {"figures": {}, "growing": {}, "causes": []}

    def measure(finding: Finding, before: float | None) -> float | None:
        scale, value = finding.scale, finding.value
        if before is None or (is_told and scale.size(value) > scale.size(before)):
            return value
        # Or one false reading, once it is mended, would hide every true one below it.
        return value if is_whole and scale.size(value) <= scale.size(before) / 2 else before

    measured = [each for each in findings if each.value is not None]
    by_size = sorted(measured, key=lambda each: each.scale.size(each.value))
    worst = {_limit(each): each for each in by_size}
    growing = {
        str(each.start_ns): measure(each, told["growing"].get(str(each.told_at_ns)))
        for each in measured
        if each.may_grow
    }
    figures = {name: measure(each, told["figures"].get(name)) for name, each in worst.items()}
    kept = {name: told[name] for name in ("summary", "ends_ns", "files") if name in told}
    if ends_ns := [at_ns for each in findings if each.swing for at_ns in each.swing.ends_ns]:
        kept["ends_ns"] = sorted({*kept.get("ends_ns", ()), *ends_ns})[-MOST_ENDS:]
    if files := dict(each.file for each in findings if each.file):
        kept["files"] = kept.get("files", {}) | files
    return kept | {
        "figures": told["figures"] | figures,
        "growing": growing,
        "causes": sorted({*told["causes"], *_causes(findings)}),
        "until_ns": max(each.time_ns for each in findings),
    }


def as_acknowledged(row: Row) -> Told | None:
    """What was told, with the figure that the alert shows in place of the one that was last sent."""
    if row.told is None:
        return None
    told = row.told | {"summary": row.summary}
    if row.value is None:
        return told
    figures, growing = row.told["figures"], row.told["growing"]
    sent = figures.get(_limit(row))
    if sent is not None and abs(row.value - (row.threshold or 0)) < abs(
        sent - (row.threshold or 0)
    ):
        return told
    growing = {at: row.value if each == sent else each for at, each in growing.items()}
    return told | {"figures": figures | {_limit(row): row.value}, "growing": growing}


def _limit(told: Finding | Row) -> str:
    return "" if told.threshold is None else f"{told.threshold:g}"


def _causes(findings: Sequence[Finding]) -> list[str]:
    return sorted({cause for each in findings for cause in each.causes})
