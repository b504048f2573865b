"""Everything that decides a stress, gathered from the site file and checked."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, Self

from strainwatch.schemas.channel import Channel
from strainwatch.schemas.dam import BaselineRule
from strainwatch.schemas.errors import UsageError, suggest
from strainwatch.schemas.masks import Dated, SourceMasks
from strainwatch.schemas.stress import StressSettings
from strainwatch.schemas.times import SECOND_NS, to_ns
from strainwatch.schemas.units import find_unit, quantity_of, stress_per_unit_mpa
from strainwatch.signals import limits
from strainwatch.signals.weights import channel_weights

Channels = Mapping[str, Channel]
Sources = Mapping[str, SourceMasks]

_UNDATED_MASKS = {"missing_values", "status_column", "good_status", "sample_rate_hz"}


@dataclass(frozen=True)
class Input:
    """A channel that a recipe reads, with its defaults worked out."""

    name: str
    channel: Channel
    masks: SourceMasks
    # In the calibrated unit; None where jumps are not looked for.
    min_jump: float | None
    # The longest time over which it is interpolated to the time base.
    max_gap_ns: int

    @cached_property
    def _undated(self) -> dict[str, Any]:
        own = self.channel.model_dump(mode="json", exclude={"calibrations", "exclude", "breaks"})
        return own | self.masks.model_dump(mode="json", include=_UNDATED_MASKS)

    def settings_between(self, start_ns: int, end_ns: int) -> dict[str, Any]:
        channel, masks = self.channel, self.masks
        calibrations = _within(channel.calibrations, start_ns, end_ns)
        return {
            **self._undated,
            "name": self.name,
            "min_jump": self.min_jump,
            "max_gap_ns": self.max_gap_ns,
            "calibrations": calibrations if channel.calibrations else None,
            "exclude": _within(masks.exclude + channel.exclude, start_ns, end_ns),
        }


@dataclass(frozen=True)
class Recipe:
    # The channels that are summed, then the temperatures that compensate them.
    inputs: tuple[Input, ...]
    # MPa per calibrated unit of each summed channel: one row, or three for σx, σy and τxy.
    weights: tuple[tuple[float, ...], ...]
    breaks_ns: tuple[int, ...]
    static_stress_mpa: float = 0.0
    low_pass_hz: float | None = None
    range_limit_mpa: float | None = None
    # The subject's analysis takes it off what `make_stress` gives.
    baseline: BaselineRule | None = None

    @classmethod
    def for_stress(
        cls,
        settings: StressSettings,
        channels: Channels,
        sources: Sources,
        strength_mpa: float | None = None,
    ) -> Self:
        """Make the recipe of a stress. A low `strength_mpa` makes smaller jumps suspect."""
        key, names, rows = channel_weights(settings)
        modulus_mpa = settings.youngs_modulus_mpa
        inputs = _gather(key, names, channels, sources, modulus_mpa, strength_mpa)
        scales = [
            settings.concentration_factor * _stress_per_unit_mpa(key, item, modulus_mpa)
            for item in inputs[: len(names)]
        ]
        limit_mpa = settings.yield_strength_mpa
        if limit_mpa is not None:
            limit_mpa *= 1.5 / math.sqrt(3) if settings.is_shear else 1.5
        weights = tuple(
            tuple(w * each for w, each in zip(row, scales, strict=True)) for row in rows
        )
        breaks_ns = _all_breaks_ns(inputs, settings.breaks)
        static_mpa = settings.static_stress_mpa or 0.0
        return cls(inputs, weights, breaks_ns, static_mpa, settings.low_pass_hz, limit_mpa)

    @classmethod
    def for_channel(cls, name: str, channels: Channels, sources: Sources) -> Self:
        """Make the recipe of one masked, calibrated and compensated channel, in its calibrated unit."""
        inputs = _gather("channel", (name,), channels, sources, None)
        return cls(inputs, ((1.0,),), _all_breaks_ns(inputs, ()))

    @property
    def channels(self) -> tuple[str, ...]:
        """The names of the channels that it reads. The first gives the time base."""
        return tuple(item.name for item in self.inputs)

    def reach_ns(self, step_ns: int) -> int:
        """The margin needed on either side of a window, for its inside not to depend on it."""
        base, *others = self.inputs
        reaches_ns = [limits.checks_reach_ns(base.channel, step_ns)] + [
            limits.checks_reach_ns(item.channel, step_ns) + item.max_gap_ns for item in others
        ]
        baseline_ns = self.baseline.reach_s * SECOND_NS if self.baseline else 0
        return max(reaches_ns) + limits.filter_reach_ns(self.low_pass_hz, step_ns) + baseline_ns

    def settings_between(self, start_ns: int, end_ns: int) -> dict[str, Any]:
        """All settings that bear on the samples of a window, which should include its margin."""
        return {
            "inputs": [item.settings_between(start_ns, end_ns) for item in self.inputs],
            "weights": [list(row) for row in self.weights],
            "breaks_ns": [at_ns for at_ns in self.breaks_ns if start_ns <= at_ns < end_ns],
            "static_stress_mpa": self.static_stress_mpa,
            "low_pass_hz": self.low_pass_hz,
            "range_limit_mpa": self.range_limit_mpa,
            **({"baseline": self.baseline._asdict()} if self.baseline else {}),
        }


def _within(periods: Iterable[Dated], start_ns: int, end_ns: int) -> list[dict[str, Any]]:
    """The entries that touch a window, without their dates outside it, which cannot matter."""
    return [
        {
            **period.model_dump(mode="json", exclude={"start", "end"}),
            "start_ns": period.start_ns if period.start_ns > start_ns else None,
            "end_ns": period.end_ns if period.end_ns < end_ns else None,
        }
        for period in periods
        if period.start_ns < end_ns and period.end_ns > start_ns
    ]


def _all_breaks_ns(inputs: Iterable[Input], own: Iterable[datetime]) -> tuple[int, ...]:
    breaks = [*own, *(moment for item in inputs for moment in item.channel.breaks)]
    return tuple(sorted({to_ns(moment) for moment in breaks}))


def _gather(
    key: str,
    names: tuple[str, ...],
    channels: Channels,
    sources: Sources,
    modulus_mpa: float | None,
    strength_mpa: float | None = None,
) -> tuple[Input, ...]:
    for name in names:
        if name not in channels:
            raise UsageError(f"{key}: there is no channel {name!r}.{suggest(name, channels)}")
    thermometers = [found for name in names if (found := _thermometer(name, channels))]
    inputs = []
    for name in dict.fromkeys([*names, *thermometers]):
        channel = channels[name]
        if channel.source not in sources:
            raise UsageError(
                f"{key}: channel {name!r} names the source {channel.source!r}, "
                f"and there is none.{suggest(channel.source, sources)}"
            )
        is_apart = name in thermometers and channel.source != channels[names[0]].source
        usual_gap_s = limits.TEMPERATURE_GAP_S if is_apart else limits.INTERPOLATION_GAP_S
        max_gap_ns = round((channel.max_gap_s or usual_gap_s) * SECOND_NS)
        min_jump = limits.min_jump(channel, modulus_mpa, strength_mpa)
        inputs.append(Input(name, channel, sources[channel.source], min_jump, max_gap_ns))
    return tuple(inputs)


def _thermometer(name: str, channels: Channels) -> str | None:
    """The name of the channel that compensates this one."""
    compensation = channels[name].compensation
    if compensation is None:
        return None
    wanted = compensation.channel
    place = f"channel {name!r} is compensated by {wanted!r}"
    if wanted not in channels:
        raise UsageError(f"{place}, and there is no such channel.{suggest(wanted, channels)}")
    unit = channels[wanted].calibrated_unit
    if quantity_of(unit) != "temperature":
        raise UsageError(f"{place}, which is in {unit}. Name a channel in degC, degF or K")
    if channels[wanted].compensation:
        raise UsageError(f"{place}, which has a compensation itself. Take that one out")
    return wanted


def _stress_per_unit_mpa(key: str, item: Input, modulus_mpa: float | None) -> float:
    unit = item.channel.calibrated_unit
    found = find_unit(unit)
    if key == "rosette" and not (found and found.quantity == "strain"):
        raise UsageError(f"rosette: channel {item.name!r} is in {unit}; a rosette reads strain")
    try:
        return stress_per_unit_mpa(unit, modulus_mpa)
    except UsageError as error:
        blamed = "youngs_modulus_mpa" if found and found.quantity == "strain" else key
        raise UsageError(f"{blamed}: channel {item.name!r}: {error}") from None
