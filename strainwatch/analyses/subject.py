"""What is computed segment by segment, and what each result depends on."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

from strainwatch.schemas.section import fingerprint
from strainwatch.schemas.site import Site
from strainwatch.schemas.times import EARLIEST_NS, LATEST_NS
from strainwatch.signals.recipe import Recipe

# Raise this with a correction of the arithmetic, and every store recomputes on its next run.
METHOD_VERSION = 2


@dataclass(frozen=True)
class Subject:
    """A signal that is analysed segment by segment, such as the stress at one detail."""

    # Its analysis's prefix, then what tells it from the other subjects of that analysis.
    key: str
    name: str
    recipe: Recipe
    # The source and the column of each channel; the first gives the time base. A column is a
    # `ColumnName`, which only `store.samples` looks into.
    columns: dict[str, tuple[str, Any]]
    # What its results depend on beside the recipes. Editing it makes them stale.
    settings: dict[str, Any]
    # Further signals that the analysis may ask for, by name, each on its own time base.
    companions: dict[str, Recipe | None] = field(default_factory=dict, kw_only=True)
    # How far beyond a segment the analysis itself looks.
    margin_ns: int = field(default=0, kw_only=True)
    # The keys of `settings` whose edits `Analysis.revise` can follow without the samples.
    revisable: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def of(cls, site: Site, key: str, name: str, recipe: Recipe, *more: Any, **named: Any) -> Self:
        """Make a subject, finding the columns of its recipes. `more` starts with the settings."""
        recipes = filter(None, [recipe, *named.get("companions", {}).values()])
        channels = [channel for each in recipes for channel in each.channels]
        columns = {each: (site.channels[each].source, site.column_of(each)) for each in channels}
        return cls(key, name, recipe, columns, *more, **named)

    @property
    def source(self) -> str:
        return next(iter(self.columns.values()))[0]

    @property
    def sources(self) -> set[str]:
        return {source for source, _ in self.columns.values()}

    def reach_ns(self, step_ns: int) -> int:
        """The margin of samples that a segment needs on either side, at this sampling step."""
        recipes = filter(None, [self.recipe, *self.companions.values()])
        return max(each.reach_ns(step_ns) for each in recipes) + self.margin_ns

    def reach_limit_ns(self, segment_length_ns: int) -> int:
        """How far beyond a segment its result may look, and so how far a change makes stale."""
        return max(segment_length_ns, self._least_reach_ns)

    @cached_property
    def _least_reach_ns(self) -> int:
        return self.reach_ns(0)

    def fingerprint(self, segment_ns: int | None = None, length_ns: int = 0) -> str:
        """A digest of the settings that bear on one segment, or on any.

        An edit of the revisable settings changes only what follows its hyphen.
        """
        window = EARLIEST_NS, LATEST_NS
        if segment_ns is not None:
            reach_ns = self.reach_limit_ns(length_ns)
            window = segment_ns - reach_ns, segment_ns + length_ns + reach_ns
        signal = self._signal_settings(*window)
        return self._undated[1] if signal == self._undated[0] else self._digest(signal)

    @cached_property
    def _undated(self) -> tuple[dict[str, Any], str]:
        """The settings of all time and their digest, which without dates are each segment's too."""
        signal = self._signal_settings(EARLIEST_NS, LATEST_NS)
        return signal, self._digest(signal)

    def _digest(self, signal: dict[str, Any]) -> str:
        fixed = {key: each for key, each in self.settings.items() if key not in self.revisable}
        digest = fingerprint([METHOD_VERSION, list(self.columns.items()), fixed, signal])
        return f"{digest}-{fingerprint(self.settings)}" if self.revisable else digest

    def all_settings(self) -> dict[str, Any]:
        """What is kept with the results, so that they can be read whatever the site file says."""
        signal = self._signal_settings(EARLIEST_NS, LATEST_NS)
        return {**self.settings, "columns": self.columns, "signal": signal}

    def _signal_settings(self, start_ns: int, end_ns: int) -> dict[str, Any]:
        return self.recipe.settings_between(start_ns, end_ns) | {
            name: recipe and recipe.settings_between(start_ns, end_ns)
            for name, recipe in self.companions.items()
        }
