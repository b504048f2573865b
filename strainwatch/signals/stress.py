"""From the channels of one window to its stress."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from strainwatch.schemas.times import EARLIEST_NS, to_ns
from strainwatch.schemas.units import find_unit, quantity_of
from strainwatch.signals import lowpass
from strainwatch.signals.alignment import crossable, interpolate
from strainwatch.signals.cleaning import Axis, Cleaned, MarkKind, Series, clean, read_only
from strainwatch.signals.limits import OUT_OF_RANGE, STANDING
from strainwatch.signals.recipe import Input, Recipe
from strainwatch.signals.sampling import GAP_STEPS, Marks, Times, Values, covered_ns

__all__ = ["Flag", "Series", "Stress", "make_stress", "total_stress"]


@dataclass(frozen=True)
class Flag:
    """The samples whose stress rests on a suspect reading, both ends included."""

    kind: MarkKind
    channel: str
    start_ns: int
    end_ns: int
    is_removed: bool
    # The value that stands, by which the next segment's flag continues this one.
    level: float | None = None


@dataclass(frozen=True)
class Stress:
    # These two include the margin, and may be the arrays passed in. NaN is a masked sample.
    time_ns: Times
    stress_mpa: Values
    inside: slice
    step_ns: int
    # These three are of the inside only.
    covered_ns: int
    # The times of the samples that are left out, under the first reason that holds for each.
    masked_ns: dict[str, Times]
    flags: list[Flag]
    # What the user should know, such as a filter that does not suit the rate.
    notes: tuple[str, ...]
    # The first channel, masked, calibrated and compensated. It includes the margin too.
    base_values: Values
    # What `total_stress` makes the stress of: one array, or σx, σy and τxy.
    components_mpa: Sequence[Values]

    @property
    def suspect_flags(self) -> list[Flag]:
        """The flags that cast doubt on samples which are still there."""
        return [flag for flag in self.flags if not flag.is_removed and flag.kind != STANDING]

    @property
    def masked(self) -> dict[str, int]:
        return {reason: len(times_ns) for reason, times_ns in self.masked_ns.items()}


def make_stress(recipe: Recipe, series: Mapping[str, Series], start_ns: int, end_ns: int) -> Stress:
    """The stress from `start_ns` up to `end_ns`, of series that reach `recipe.reach_ns` further."""
    axis = Axis.of(series[recipe.channels[0]], recipe.breaks_ns)
    inside = slice(*axis.time_ns.searchsorted([start_ns, end_ns]).tolist())
    cleaned = {
        item.name: _on_time_base(recipe, item, series[item.name], axis) for item in recipe.inputs
    }
    terms = [_compensated(recipe, item, cleaned) for item in recipe.inputs]
    components = [_weighted_sum(row, terms) for row in recipe.weights]
    notes = _status_notes(recipe, series) + _filter(recipe, components, cleaned, axis)
    stress_mpa = total_stress(recipe, components)
    masked, is_valid = _list_masked(cleaned, axis.time_ns, inside)
    inside_ns = _covered_inside_ns(axis, inside, is_valid)
    flags = _list_flags(recipe, cleaned, axis.time_ns, inside)
    if start_ns == EARLIEST_NS:
        flags = [flag for flag in flags if flag.kind != STANDING]
    facts = axis.step_ns, inside_ns, masked, flags, notes
    return Stress(axis.time_ns, stress_mpa, inside, *facts, terms[0], components)


def total_stress(recipe: Recipe, components_mpa: Sequence[Values]) -> Values:
    """The one component or the major principal stress of three, with the static stress added."""
    is_single = len(components_mpa) == 1
    stress_mpa = components_mpa[0] if is_single else _major_principal(*components_mpa)
    return stress_mpa + recipe.static_stress_mpa if recipe.static_stress_mpa else stress_mpa


def _status_notes(recipe: Recipe, series: Mapping[str, Series]) -> tuple[str, ...]:
    return tuple(
        f"status_column {item.masks.status_column!r} is not among the columns of source "
        f"{item.channel.source!r}, so it masks nothing of {item.name}. Check its spelling"
        for item in recipe.inputs
        if item.masks.status_column
        and series[item.name].status is None
        and len(series[item.name].values)
    )


def _on_time_base(recipe: Recipe, item: Input, series: Series, base: Axis) -> Cleaned:
    if item is recipe.inputs[0]:
        return clean(item, series, base)
    is_shared = series.time_ns is base.time_ns or np.array_equal(series.time_ns, base.time_ns)
    axis = base if is_shared else Axis.of(series, recipe.breaks_ns)
    own = clean(item, series, axis)
    is_temperature = quantity_of(item.channel.calibrated_unit) == "temperature"
    if is_shared and not (is_temperature and own.masks):
        moved = Cleaned(own.values, flags=own.flags)
    else:
        moved = _interpolated(recipe, item, own, axis, base.time_ns, is_temperature)
    moved.mask_non_finite(f"no reading of {item.name}")
    return moved


def _interpolated(
    recipe: Recipe, item: Input, own: Cleaned, axis: Axis, wanted_ns: Times, is_temperature: bool
) -> Cleaned:
    used: Marks | slice = slice(None)
    max_gap_ns, breaks_ns = min(item.max_gap_ns, int(GAP_STEPS * axis.step_ns)), recipe.breaks_ns
    if is_temperature:
        # It changes slowly, so it is interpolated over gaps, masked readings and others' breaks.
        used = ~np.isnan(own.values)
        max_gap_ns, breaks_ns = item.max_gap_ns, tuple(map(to_ns, item.channel.breaks))

    def move(values: Values, rows: Marks | slice) -> Values:
        time_ns = read_only(axis.time_ns[rows])
        is_crossable = crossable(time_ns, max_gap_ns, breaks_ns)
        return interpolate(read_only(wanted_ns), time_ns, read_only(values[rows]), is_crossable)

    moved = Cleaned(move(own.values, used))
    for kind, marks in own.flags.items():
        # A removed reading may not be among those used, and is still reported.
        shares = marks.astype(np.float64)
        moved.flags[kind] = (move(shares, used) > 0) | (move(shares, slice(None)) > 0)
    return moved


def _compensated(recipe: Recipe, item: Input, cleaned: Mapping[str, Cleaned]) -> Values:
    values, compensation = cleaned[item.name].values, item.channel.compensation
    if compensation is None:
        return values
    thermometer = recipe.inputs[recipe.channels.index(compensation.channel)]
    unit = find_unit(thermometer.channel.calibrated_unit)
    assert unit is not None, "a recipe checks that this is a temperature"
    apparent = cleaned[thermometer.name].values * unit.scale
    apparent += unit.offset - compensation.reference_degc
    apparent *= compensation.apparent_per_degc
    return np.subtract(values, apparent, out=apparent)


def _weighted_sum(weights: tuple[float, ...], terms: list[Values]) -> Values:
    if weights == (1.0,):
        return terms[0]
    total = weights[0] * terms[0]
    # The temperatures come last and have no weight.
    for weight, term in zip(weights[1:], terms[1:], strict=False):
        total += weight * term
    return total


def _major_principal(sigma_x: Values, sigma_y: Values, tau_xy: Values) -> Values:
    return (sigma_x + sigma_y) / 2 + np.sqrt(((sigma_x - sigma_y) / 2) ** 2 + tau_xy**2)


def _filter(
    recipe: Recipe, components: list[Values], cleaned: Mapping[str, Cleaned], axis: Axis
) -> tuple[str, ...]:
    """Replace the components by filtered ones and widen the flags to match. Returns notes."""
    cut_off_hz = recipe.low_pass_hz
    if cut_off_hz is None or not (rate_hz := lowpass.mean_rate_hz(axis.time_ns, axis.gaps)):
        return ()
    if cut_off_hz >= rate_hz / 2:
        return (
            f"low_pass_hz = {cut_off_hz:g} filters nothing from samples at {rate_hz:g} Hz. "
            f"Give less than half the rate, {rate_hz / 2:g} Hz, or leave it out",
        )
    taps = lowpass.design(cut_off_hz, rate_hz)
    borders = lowpass.cut_at_masked(axis.borders, components[0])
    components[:] = [lowpass.low_pass(read_only(values), borders, taps) for values in components]
    for channel in cleaned.values():
        for kind, marks in channel.flags.items():
            channel.flags[kind] = lowpass.widen(marks, borders, len(taps) - 1)
    return ()


def _list_masked(
    cleaned: Mapping[str, Cleaned], time_ns: Times, inside: slice
) -> tuple[dict[str, Times], Marks | None]:
    """The times of the samples under each reason, and which are valid (None: all)."""
    masks = [mask for channel in cleaned.values() for mask in channel.masks]
    if not masks:
        return {}, None
    found: dict[str, Times] = {}
    is_valid = np.ones(inside.stop - inside.start, bool)
    for reason, is_bad in masks:
        if len(own_ns := time_ns[inside][is_valid & is_bad[inside]]):
            found[reason] = np.append(found[reason], own_ns) if reason in found else own_ns
        is_valid &= ~is_bad[inside]
    return found, is_valid


def _covered_inside_ns(axis: Axis, inside: slice, is_valid: Marks | None) -> int:
    if inside.stop <= inside.start:
        return 0
    gaps = axis.gaps[(axis.gaps > inside.start) & (axis.gaps < inside.stop)] - inside.start
    total_ns = covered_ns(axis.time_ns[inside], is_valid, axis.step_ns, gaps)
    # The last sample's next row lies in the margin.
    has_next = inside.stop < len(axis.time_ns) and inside.stop not in axis.gaps
    if has_next and (is_valid is None or is_valid[-1]):
        total_ns += int(axis.time_ns[inside.stop] - axis.time_ns[inside.stop - 1]) - axis.step_ns
    return total_ns


def _list_flags(
    recipe: Recipe, cleaned: Mapping[str, Cleaned], time_ns: Times, inside: slice
) -> list[Flag]:
    flags = []
    for item in recipe.inputs:
        own = cleaned[item.name]
        for kind, marks in own.flags.items():
            edges = np.flatnonzero(np.diff(marks[inside], prepend=False, append=False))
            is_removed = kind in (*item.channel.quality.remove, OUT_OF_RANGE)
            for start, stop in (edges + inside.start).reshape(-1, 2).tolist():
                if kind == STANDING and not _may_continue(own, inside.start, start, stop):
                    continue
                stands = kind in ("stuck", STANDING) and not is_removed
                level = _level(own.values[start:stop]) if stands else None
                span_ns = int(time_ns[start]), int(time_ns[stop - 1])
                flags.append(Flag(kind, item.name, *span_ns, is_removed, level))
    return sorted(flags, key=lambda flag: flag.start_ns)


def _may_continue(own: Cleaned, first: int, start: int, stop: int) -> bool:
    """Whether a standing value opens the inside, and is not known to be stuck already."""
    is_known = "stuck" in own.flags and own.flags["stuck"][start:stop].any()
    is_first = np.isnan(own.values[first:start]).all()
    return bool(is_first and not is_known and not np.isnan(own.values[start:stop]).all())


def _level(values: Values) -> float | None:
    """The value in the middle of a flag, whose ends a filter may have widened."""
    valid = values[~np.isnan(values)]
    return float(valid[len(valid) // 2]) if len(valid) else None
