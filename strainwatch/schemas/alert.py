"""An alert rule of the site file."""

from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, SecretStr, model_validator

from strainwatch.schemas.section import Section, as_list

AlertKind = Literal[
    "damage",
    "damage-rate",
    "remaining-life",
    "stress-range",
    "level",
    "excursion",
    "dam-verdict",
    "silent-source",
    "suspect-sensor",
    "held-data",
    "refused-input",
    "failed-run",
]


class _Keys(NamedTuple):
    # The key that narrows the rule to one thing; without it the rule watches all of them.
    watches: str | None
    needs_one_of: tuple[str, ...] = ()
    may_have: tuple[str, ...] = ()


KEYS: dict[str, _Keys] = {
    "damage": _Keys("detail", ("above",)),
    "damage-rate": _Keys("detail", ("above",), ("window_days",)),
    "remaining-life": _Keys("detail", ("below",)),
    "stress-range": _Keys("detail", ("above",)),
    "level": _Keys("channel", ("above", "below"), ("quiet_minutes",)),
    "excursion": _Keys("dam", (), ("above",)),
    "dam-verdict": _Keys("dam", (), ("verdicts",)),
    "silent-source": _Keys("source", ("after_minutes",)),
    "suspect-sensor": _Keys("channel"),
    "held-data": _Keys("source"),
    "refused-input": _Keys("source"),
    "failed-run": _Keys(None),
}


class AlertRule(Section):
    on: AlertKind
    detail: str | None = None
    channel: str | None = None
    dam: str | None = None
    source: str | None = None
    above: float | None = None
    below: float | None = None
    window_days: int = Field(7, ge=1, le=3660)
    quiet_minutes: float = Field(0, ge=0, le=1e6)
    after_minutes: float | None = Field(None, gt=0, le=1e7)
    verdicts: Annotated[
        tuple[Literal["acceptable", "needs-nonlinear-analysis", "sustained-tension"], ...],
        BeforeValidator(as_list),
    ] = ("needs-nonlinear-analysis",)
    severity: Literal["info", "warning", "critical"] | None = None
    notify: Annotated[tuple[SecretStr, ...], BeforeValidator(as_list)] = ()
    remind_hours: float | None = Field(None, gt=0, le=1e5)

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        keys = KEYS[self.on]
        own = [*filter(None, [keys.watches]), *keys.needs_one_of, *keys.may_have]
        given = self.model_fields_set - {"on", "severity", "notify", "remind_hours"}
        if foreign := sorted(given - {*own}):
            raise ValueError(
                f"a rule on {self.on} has no {foreign[0]}; it takes: {', '.join(own) or 'nothing more'}"
            )
        if keys.needs_one_of and not given & {*keys.needs_one_of}:
            raise ValueError(f"a rule on {self.on} needs {' or '.join(keys.needs_one_of)}")
        if self.on == "level" and self.channel is None:
            raise ValueError(
                "a rule on level needs channel, as the limit is in that channel's unit"
            )
        if self.above is not None and self.below is not None and self.below >= self.above:
            raise ValueError("below must be less than above: the alert is for values outside them")
        return self

    def condition(self) -> dict[str, Any]:
        """The keys that decide whether it holds."""
        return self.model_dump(
            mode="json", exclude={"severity", "notify", "remind_hours"}, exclude_defaults=True
        )


# Recorded for whatever no rule of that kind watches.
STANDING_RULES: dict[str, AlertKind] = {
    "dam-exceedance": "excursion",
    "held-data": "held-data",
    "suspect-sensor": "suspect-sensor",
}
