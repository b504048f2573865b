"""A detail's figures for a chosen period, from its cycles."""

from typing import Any

import numpy as np
import polars as pl

from strainwatch.analyses.details.distributions import distinct_cycles
from strainwatch.analyses.details.state import DetailState
from strainwatch.fatigue.spectra import damage_equivalent_range
from strainwatch.record.extent import Extent


def period_figures(
    state: DetailState,
    cycles: pl.LazyFrame,
    extent: Extent,
    slope: float | None,
    reference_cycles: float | None,
) -> dict[str, Any]:
    """`cycles` and `extent` are those of the period."""
    damage = pl.col("damage")
    sums = cycles.select(
        damage=damage.sum(),
        damage_closed=damage.filter(~pl.col("is_residue")).sum(),
        damage_residue=damage.filter("is_residue").sum(),
        damage_suspect=damage.filter("is_suspect").sum(),
    )
    found = sums.collect().row(0, named=True)
    distinct = distinct_cycles(cycles)
    slope = slope or state.settings.equivalent_slope or state.rule.slope
    reference_cycles = reference_cycles or state.settings.equivalent_cycles
    found |= {
        "cycles": float(distinct.counts.sum()),
        "max_range_mpa": float(np.max(distinct.ranges_mpa, initial=0.0)),
        "equivalent_range_mpa": state.rule.equivalent_range_mpa(found["damage"]),
        "damage_equivalent_load_mpa": damage_equivalent_range(
            distinct.ranges_mpa, distinct.counts, slope, reference_cycles
        ),
    }
    return {
        **(found if extent.samples else dict.fromkeys(found)),
        "equivalent_slope": slope,
        "equivalent_cycles": reference_cycles,
        **extent.as_json(),
        **state.basis(),
    }
