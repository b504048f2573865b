"""The status document in words and short tables, for the terminal and Prefect's artifact."""

from collections.abc import Iterator
from typing import Any

from strainwatch.alerts.wording import alerts_table
from strainwatch.analyses.dams.summary import dam_remarks, dam_tables
from strainwatch.analyses.summary import Summary, signal_remarks, when
from strainwatch.results.alerts import open_alerts
from strainwatch.schemas.words import figure, percent, plural

MOST_LISTED = 10


def status_tables(status: dict[str, Any]) -> Iterator[Summary]:
    if waiting := open_alerts(status["alerts"]):
        more = (
            f", the first {MOST_LISTED} of {len(waiting):,}" if len(waiting) > MOST_LISTED else ""
        )
        yield alerts_table(f"Open alerts{more}", waiting[:MOST_LISTED])
    if details := status["details"]:
        header = ["Detail", "Damage", "Provisional", "Cycles", "Largest, MPa", "Years left"]
        yield Summary("Fatigue", header, [_damage_row(*item) for item in details.items()], 1)
        yield basis_table(details)
    yield from dam_tables(status)


def basis_table(details: dict[str, Any]) -> Summary:
    header = ["Detail", "Curve", "Residue", "Period, UTC", "Coverage", "γMf", "γFf", "Gate, MPa"]
    return Summary("Basis", header, [_basis_row(*item) for item in details.items()], 4)


def _damage_row(name: str, detail: dict[str, Any]) -> list[str]:
    if detail["damage"] is None:
        return [name, "no data", *["-"] * 4]
    life, cycles = detail["life"], detail["cycles"]
    return [
        name,
        figure(detail["damage"]),
        figure(detail["damage_residue"]),
        f"{cycles:,.1f}".removesuffix(".0"),
        figure(detail["max_range_mpa"]),
        "infinite" if life["verdict"] == "infinite-life" else figure(life["remaining_years"]),
    ]


def _basis_row(name: str, detail: dict[str, Any]) -> list[str]:
    period = (
        f"{when(detail['start'])[:16]} to {when(detail['end'])[:16]}" if detail["start"] else "-"
    )
    factors = [f"{detail[key]:g}" for key in ("gamma_mf", "gamma_ff", "gate_mpa")]
    return [
        name,
        detail["curve"],
        detail["residue_rule"],
        period,
        percent(detail["coverage"]),
        *factors,
    ]


def status_remarks(status: dict[str, Any]) -> Iterator[str]:
    """Everything that qualifies the figures, the gravest first."""
    yield from (f"Problem: {problem}" for problem in status["problems"])
    files = status["files"]
    yield from _some([f"Refused: {each['path']}: {each['reason']}" for each in files["refused"]])
    yield from _some(
        [
            f"Held: {plural(each['rows'], 'row')} of {each['path']}, {when(each['start'])} to "
            f"{when(each['end'])} UTC: {each['reason']}"
            for each in files["held"]
        ]
    )
    errors = dict.fromkeys(filter(None, (alert["delivery_error"] for alert in status["alerts"])))
    yield from (f"Alert not delivered, and tried again on every run: {error}" for error in errors)
    yield from dam_remarks(status)
    names_by_remark: dict[str, list[str]] = {}
    for name, detail in status["details"].items():
        for remark in _detail_remarks(detail):
            names_by_remark.setdefault(remark, []).append(name)
    for remark, names in names_by_remark.items():
        is_general = len(names) == len(status["details"]) > 1
        yield f"{'Every detail' if is_general else ', '.join(names)}: {remark}"
    yield from _some([f"Withdrawn: {path}" for path in files["withdrawn"]])
    yield from _some([f"Note: {each['path']}: {each['note']}" for each in files["notes"]])


def _detail_remarks(detail: dict[str, Any]) -> Iterator[str]:
    if detail["suspect_damage_share"]:
        yield f"{percent(detail['suspect_damage_share'])} of the damage rests on suspect data."
    yield from signal_remarks(detail)
    if detail["damage"] is None:
        return
    life, aashto = detail["life"], detail["aashto"]
    if detail["damage_with_shear"] is not None:
        yield f"With the shear of {detail['shear_detail']}, damage is {figure(detail['damage_with_shear'])}."
    if life["end_date"]:
        yield _life_sentence(life)
    elif life["verdict"] == "limit-reached":
        yield f"The damage limit is reached: {figure(life['damage_used'])} used of {life['damage_limit']:g}."
    if life["design_damage_per_year"] is not None:
        measured, design = life["damage_per_year"], life["design_damage_per_year"]
        yield f"Damage a year: {figure(measured)} measured, {figure(design)} by design."
    if life["under_fatigue_limit"] and detail["damage"] and life["verdict"] != "infinite-life":
        yield (
            "Every range so far is under the constant-amplitude limit. The damage assumes that "
            "the life will see a larger one; see fatigue_limit_holds."
        )
    if aashto:
        left = f", {figure(aashto['remaining_years'])} years left" if aashto["rating"] else ""
        yield f"AASHTO evaluation: {aashto['verdict'].replace('-', ' ')}{left}."
    yield from life["warnings"]


def _life_sentence(life: dict[str, Any]) -> str:
    sentence = f"The damage limit is reached about {life['end_date']}"
    if interval := life["interval"]:
        low, high = (figure(years) for years in interval["remaining_years"])
        sentence += f" ({interval['confidence']:.0%} interval: {low} to {high} years left)"
    if life["design_life_years"]:
        verb = "meets" if life["verdict"] == "meets-design-life" else "falls short of"
        sentence += f", which {verb} the design life of {life['design_life_years']:g} years"
    return sentence + "."


def _some(lines: list[str]) -> Iterator[str]:
    yield from lines[:MOST_LISTED]
    if len(lines) > MOST_LISTED:
        yield f"... and {len(lines) - MOST_LISTED:,} more; `strainwatch status --json` lists them."
