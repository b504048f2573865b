"""The details' part of the status, as JSON and in words."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import Connection

from strainwatch.analyses.details.state import DetailState, load_detail
from strainwatch.analyses.details.subject import DETAIL
from strainwatch.analyses.plan import Plan
from strainwatch.analyses.protocol import Entry
from strainwatch.analyses.stored import flag_summary
from strainwatch.analyses.summary import Summary, signal_remarks
from strainwatch.fatigue.damage import impossible_range
from strainwatch.schemas.words import figure, moment, percent, when


def detail_status(connection: Connection, plan: Plan) -> Entry:
    states = {name: load_detail(connection, plan, name) for name in plan.site.details}
    return {name: _entry(connection, state, states) for name, state in states.items()}


def _entry(connection: Connection, state: DetailState, states: dict[str, DetailState]) -> Entry:
    entry = state.as_json()
    entry["is_current"] = state.is_current
    entry["flags"] = flag_summary(connection, DETAIL + state.name)
    entry["warnings"] = list(state.extent.notes or ())
    limit_mpa, total = state.recorded["signal"]["range_limit_mpa"], state.total
    if limit_mpa is not None and total.max_range_mpa > limit_mpa:
        entry["warnings"].append(
            f"A range of {figure(total.max_range_mpa)} MPa, ending {moment(total.max_range_end_ns)}, "
            f"passes the limit of {figure(limit_mpa)} MPa that the yield strength sets: "
            "a sensor fault, or beyond what the curve covers."
        )
    entry["warnings"] += impossible_range(total.max_range_mpa)
    partner = state.settings.shear_detail
    parts = [state.damage, states[partner].damage if partner else None]
    entry["shear_detail"] = partner
    entry["damage_with_shear"] = None if None in parts else sum(filter(None, parts), 0.0)
    return entry


def detail_summaries(details: Entry) -> Iterator[Summary]:
    header = ["Detail", "Damage", "Provisional", "Cycles", "Largest, MPa", "Years left"]
    yield Summary("Fatigue", header, [_damage_row(*item) for item in details.items()], 1)
    yield basis_table(details)


def basis_table(details: dict[str, Any]) -> Summary:
    header = ["Detail", "Curve", "Residue", "Period, UTC", "Coverage", "γMf", "γFf", "Gate, MPa"]
    return Summary("Basis", header, [_basis_row(*item) for item in details.items()], 4)


def _damage_row(name: str, detail: dict[str, Any]) -> list[str]:
    if detail["damage"] is None:
        return [name, "no data", *["-"] * 4]
    life, cycles = detail["life"], detail["cycles"]
    damages = [figure(detail[key]) for key in ("damage", "damage_residue")]
    count = f"{cycles:,.1f}".removesuffix(".0")
    years = "infinite" if life["verdict"] == "infinite-life" else figure(life["remaining_years"])
    return [name, *damages, count, figure(detail["max_range_mpa"]), years]


def _basis_row(name: str, detail: dict[str, Any]) -> list[str]:
    start, end = detail["start"], detail["end"]
    period = f"{when(start)[:16]} to {when(end)[:16]}" if start else "-"
    factors = [f"{detail[key]:g}" for key in ("gamma_mf", "gamma_ff", "gate_mpa")]
    coverage = percent(detail["coverage"])
    return [name, detail["curve"], detail["residue_rule"], period, coverage, *factors]


def detail_remarks(detail: dict[str, Any]) -> Iterator[str]:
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
