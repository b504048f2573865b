"""What is computed segment by segment, and what each result depends on."""

from dataclasses import dataclass
from typing import Any

from strainwatch.fatigue.damage import DamageRule
from strainwatch.schemas.section import fingerprint
from strainwatch.schemas.site import Site
from strainwatch.schemas.times import EARLIEST_NS, LATEST_NS
from strainwatch.signals.recipe import Recipe

# Raise this with a correction of the arithmetic, and every store recomputes on its next run.
METHOD_VERSION = 1
# The kinds of subject, with which their keys start.
DETAIL = "detail:"
POINT = "point:"
LEVEL = "level:"


def kind_of(key: str) -> str:
    return key[: key.index(":") + 1]


@dataclass(frozen=True)
class Subject:
    """A signal that is analysed segment by segment. Its key starts with its kind."""

    key: str
    name: str
    recipe: Recipe
    # The source and the column of each channel; the first gives the time base.
    columns: dict[str, tuple[str, str]]
    # What the analysis depends on beside the recipe.
    settings: dict[str, Any]

    @property
    def source(self) -> str:
        return next(iter(self.columns.values()))[0]

    @property
    def sources(self) -> set[str]:
        return {source for source, _ in self.columns.values()}

    def reach_limit_ns(self, segment_length_ns: int) -> int:
        """How far beyond a segment its result may look, and so how far a change makes stale."""
        return max(segment_length_ns, self.recipe.fixed_reach_ns)

    def fingerprint(self, segment_ns: int | None = None, length_ns: int = 0) -> str:
        """Of the settings that bear on one segment, or on any."""
        window = EARLIEST_NS, LATEST_NS
        if segment_ns is not None:
            reach_ns = self.reach_limit_ns(length_ns)
            window = segment_ns - reach_ns, segment_ns + length_ns + reach_ns
        signal = self.recipe.settings_between(*window)
        return fingerprint([METHOD_VERSION, list(self.columns.items()), self.settings, signal])

    def record(self) -> dict[str, Any]:
        """What is kept with the results, so that they can be read whatever the site file says."""
        return {
            **self.settings,
            "columns": self.columns,
            "signal": self.recipe.settings_between(EARLIEST_NS, LATEST_NS),
        }


@dataclass(frozen=True)
class DetailSubject(Subject):
    rule: DamageRule
    gate_mpa: float


def columns_of(site: Site, *recipes: Recipe) -> dict[str, tuple[str, str]]:
    channels = [channel for recipe in recipes for channel in recipe.channels]
    return {name: (site.channels[name].source, site.column_of(name)) for name in channels}
