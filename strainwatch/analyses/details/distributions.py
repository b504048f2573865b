"""Spectra, matrices and level crossings of stored cycles, as tables."""

from collections.abc import Callable
from typing import Any, NamedTuple

import polars as pl

from strainwatch.fatigue import spectra
from strainwatch.fatigue.damage import DamageRule


class DistinctCycles(NamedTuple):
    ranges_mpa: Any
    means_mpa: Any
    counts: Any
    is_rising: Any


def distinct_cycles(cycles: pl.LazyFrame) -> DistinctCycles:
    """Equal cycles taken together, which makes a quantised gauge's years fit in memory."""
    rising = (pl.col("end_stress_mpa") > pl.col("start_stress_mpa")).alias("is_rising")
    # Halves stay apart from full cycles: two that rise are not one that rises and falls.
    half = pl.when(pl.col("count") < 1).then("start_utc").alias("half")
    keys = "stress_range_mpa", "stress_mean_mpa", rising, half
    # In a fixed order, so that sums over them are the same to the last digit every time.
    grouped = cycles.group_by(*keys).agg(pl.col("count").sum()).sort(pl.all()).collect()
    columns = ("stress_range_mpa", "stress_mean_mpa", "count", "is_rising")
    return DistinctCycles(*(grouped[name].to_numpy() for name in columns))


def _spectrum(cycles: DistinctCycles, rule: DamageRule, width_mpa: float) -> dict[str, Any]:
    slope = max(rule.curve.slopes)
    bands = spectra.range_spectrum(cycles.ranges_mpa, cycles.counts, width_mpa, slope)
    return {
        "range_up_to_mpa": bands.upper_edges_mpa,
        "count": bands.counts,
        "count_at_or_above": bands.exceedances,
        # The largest, so that the table is a safe input to `assess spectrum`.
        "stress_range_mpa": bands.largest_mpa,
        "equivalent_range_mpa": bands.equivalent_mpa,
    }


def _cells(matrix: spectra.Matrix, rows: str, columns: str) -> dict[str, Any]:
    return {
        f"{rows}_up_to_mpa": matrix.row_bins * matrix.width_mpa,
        f"{columns}_up_to_mpa": matrix.column_bins * matrix.width_mpa,
        "count": matrix.counts,
    }


def _range_mean(cycles: DistinctCycles, _: DamageRule, width_mpa: float) -> dict[str, Any]:
    return _cells(spectra.range_mean_matrix(*cycles[:3], width_mpa), "range", "mean")


def _from_to(cycles: DistinctCycles, _: DamageRule, width_mpa: float) -> dict[str, Any]:
    return _cells(spectra.from_to_matrix(*cycles, width_mpa), "from", "to")


def _crossings(cycles: DistinctCycles, _: DamageRule, width_mpa: float) -> dict[str, Any]:
    found = spectra.level_crossings(*cycles, width_mpa)
    return {"level_mpa": found.levels_mpa, "upward": found.upward, "downward": found.downward}


DISTRIBUTIONS: dict[str, Callable[[DistinctCycles, DamageRule, float], dict[str, Any]]] = {
    "spectrum": _spectrum,
    "range-mean": _range_mean,
    "from-to": _from_to,
    "level-crossings": _crossings,
}


def distribution(
    kind: str, detail: str, cycles: pl.LazyFrame, rule: DamageRule, width_mpa: float
) -> pl.DataFrame:
    table = pl.DataFrame(DISTRIBUTIONS[kind](distinct_cycles(cycles), rule, width_mpa))
    return table.select(pl.lit(detail).alias("detail"), pl.all()).head(table.height)
