"""What the site file asks to be computed."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from strainwatch.analyses.dams.subject import point_subject
from strainwatch.analyses.subject import DETAIL, LEVEL, DetailSubject, Subject, columns_of
from strainwatch.fatigue.damage import DamageRule
from strainwatch.schemas.columns import RESERVED_COLUMNS
from strainwatch.schemas.errors import UsageError, chosen
from strainwatch.schemas.resistance import Resistance
from strainwatch.schemas.site import Detail, Site
from strainwatch.schemas.site_file import below, key_path, load_site, site_error
from strainwatch.signals.recipe import Recipe


@dataclass(frozen=True)
class Plan:
    site: Site
    subjects: dict[str, Subject]

    @property
    def details(self) -> list[DetailSubject]:
        return [each for each in self.subjects.values() if isinstance(each, DetailSubject)]

    def details_named(self, name: str | None) -> list[DetailSubject]:
        """The one asked for, or all."""
        names = chosen("detail", name, self.site.details)
        return [each for each in self.details if each.name in names]


def load_plan(path: str | os.PathLike[str]) -> Plan:
    return make_plan(load_site(path))


def make_plan(site: Site) -> Plan:
    """Raises UsageError for the mistakes that only the arithmetic can see, such as a curve's name."""
    subjects: list[Subject] = []
    problems: list[str] = []

    @contextmanager
    def within(*keys: str) -> Iterator[None]:
        try:
            yield
        except UsageError as error:
            problems.append(below(key_path(*keys), error))

    for name, detail in site.details.items():
        with within("details", name):
            subjects.append(_detail_subject(site, name, detail))
    for dam_name, dam in site.dams.items():
        for name in dam.points:
            with within("dams", dam_name, "points", name):
                subjects.append(point_subject(site, dam_name, name))
    for name, rule in site.alerts.items():
        if rule.on == "level":
            with within("alerts", name):
                recipe = Recipe.for_channel(rule.channel or "", site.channels, site.sources)
                limits = rule.model_dump(include={"above", "below"}, exclude_none=True)
                subjects.append(
                    Subject(LEVEL + name, name, recipe, columns_of(site, recipe), limits)
                )
    for name in site.channels:
        if (column := site.column_of(name)) in RESERVED_COLUMNS:
            problems.append(
                f'{key_path("channels", name)}: the store has its own {column}. Set column = "{column} logged"'
            )
    if problems:
        raise site_error(site.path, problems)
    return Plan(site, {subject.key: subject for subject in subjects})


def _detail_subject(site: Site, name: str, detail: Detail) -> DetailSubject:
    if detail.is_principal:
        raise UsageError(
            "rosette: a principal stress turns, so its ranges mean nothing for fatigue. "
            "Give the plane of the crack"
        )
    recipe = Recipe.for_stress(detail, site.channels, site.sources)
    resistance = detail.model_dump(
        mode="json", include=set(Resistance.model_fields), exclude_defaults=True
    )
    settings = {"resistance": resistance, "gate_mpa": detail.gate_mpa}
    rule = DamageRule.from_settings(detail)
    if rule.curve.shear and recipe.range_limit_mpa and not detail.is_shear:
        recipe = replace(recipe, range_limit_mpa=recipe.range_limit_mpa / math.sqrt(3))
    return DetailSubject(
        DETAIL + name, name, recipe, columns_of(site, recipe), settings, rule, detail.gate_mpa
    )
