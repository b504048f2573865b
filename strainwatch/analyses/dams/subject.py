"""A dam's points as subjects."""

import json
from dataclasses import dataclass, replace
from typing import Any

from strainwatch.analyses.subject import POINT, Subject, columns_of
from strainwatch.dams import shaking
from strainwatch.dams.limits import Limits
from strainwatch.schemas.errors import UsageError
from strainwatch.schemas.site import Site
from strainwatch.signals.recipe import Recipe


@dataclass(frozen=True)
class PointRecipe(Recipe):
    """A point's scan looks further than its stress does, and at the opposite point."""

    opposite: Recipe | None = None

    def reach_ns(self, step_ns: int) -> int:
        opposite_ns = self.opposite.reach_ns(step_ns) if self.opposite else 0
        return max(super().reach_ns(step_ns), opposite_ns) + shaking.REACH_NS

    def settings_between(self, start_ns: int, end_ns: int) -> dict[str, Any]:
        opposite = self.opposite and self.opposite.settings_between(start_ns, end_ns)
        return super().settings_between(start_ns, end_ns) | {"opposite": opposite}


@dataclass(frozen=True)
class PointSubject(Subject):
    recipe: PointRecipe
    limits: Limits


def point_key(dam_name: str, point_name: str) -> str:
    return POINT + json.dumps([dam_name, point_name], ensure_ascii=False)


def point_subject(site: Site, dam_name: str, point_name: str) -> PointSubject:
    dam = site.dams[dam_name]
    point, limits = dam.points[point_name], Limits.of(dam)
    recipe = PointRecipe.for_stress(point, site.channels, site.sources)
    columns = columns_of(site, recipe)
    if point.opposite is not None:
        try:
            opposite = Recipe.for_stress(dam.points[point.opposite], site.channels, site.sources)
        except UsageError:
            raise UsageError(f"opposite: mend the point {point.opposite!r} first") from None
        recipe = replace(recipe, opposite=opposite)
        columns |= columns_of(site, opposite)
    key = point_key(dam_name, point_name)
    return PointSubject(key, point_name, recipe, columns, limits.for_scan(), limits)
