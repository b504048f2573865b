"""Summaries of counted cycles: spectra, matrices, level crossings and the equivalent load.

Bin k of width w holds the values in ((k − 1)·w, k·w]: its upper edge is closed. Only bins that
hold cycles are returned, so one wild range cannot fill the memory. Damage is never worked out
from these bins.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from strainwatch.schemas.errors import UsageError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

MOST_LEVELS = 1_000_000
# In bin widths. 0.4 − 0.1 is a little more than 0.3, and still belongs to the bin that ends there.
_EDGE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Spectrum:
    """Bands in rising order, each with its largest range and its (Σ n Δσ^m / Σ n)^(1/m)."""

    width_mpa: float
    bins: Integers
    counts: Floats
    largest_mpa: Floats
    equivalent_mpa: Floats

    @property
    def upper_edges_mpa(self) -> Floats:
        return self.bins.astype(np.float64) * self.width_mpa

    @property
    def exceedances(self) -> Floats:
        """The cycles in each band and in all higher ones."""
        return np.cumsum(self.counts[::-1])[::-1]


@dataclass(frozen=True)
class Matrix:
    """The cells that hold cycles, sorted by row and then by column."""

    width_mpa: float
    row_bins: Integers
    column_bins: Integers
    counts: Floats


@dataclass(frozen=True)
class Crossings:
    """How often the stress went from under each level to it or above, and back."""

    levels_mpa: Floats
    upward: Floats
    downward: Floats


def bin_index(values_mpa: ArrayLike, width_mpa: float) -> Integers:
    if not 0 < width_mpa < np.inf:
        raise UsageError(f"the bin width must be above 0 MPa, not {width_mpa:g}")
    scaled = np.asarray(values_mpa, dtype=np.float64) / width_mpa
    if not (np.abs(scaled) < 2**53).all():
        raise UsageError(f"a stress is not finite, or too large for bins of {width_mpa:g} MPa")
    return np.ceil(scaled - _EDGE_TOLERANCE).astype(np.int64)


def range_spectrum(
    ranges_mpa: ArrayLike, counts: ArrayLike, width_mpa: float, slope: float
) -> Spectrum:
    """Sum cycles in bands of range. Give a bent curve's largest slope, or low bands are understated."""
    ranges, weights = _columns(ranges_mpa, counts)
    kept = (ranges != 0) & (weights != 0)
    ranges, weights = ranges[kept], weights[kept]
    bins, band = np.unique(np.maximum(bin_index(ranges, width_mpa), 1), return_inverse=True)
    totals, largest = _sums(band, weights), np.zeros(bins.size)
    np.maximum.at(largest, band, ranges)
    moments = _sums(band, weights * (ranges / largest[band]) ** slope)
    return Spectrum(width_mpa, bins, totals, largest, largest * (moments / totals) ** (1 / slope))


def range_mean_matrix(
    ranges_mpa: ArrayLike, means_mpa: ArrayLike, counts: ArrayLike, width_mpa: float
) -> Matrix:
    """Count cycles in a matrix with ranges as rows and means as columns."""
    ranges, means, weights = _columns(ranges_mpa, means_mpa, counts)
    return _matrix(ranges, means, weights, width_mpa)


def from_to_matrix(
    ranges_mpa: ArrayLike,
    means_mpa: ArrayLike,
    counts: ArrayLike,
    is_rising: ArrayLike,
    width_mpa: float,
) -> Matrix:
    """Count cycles by the stress at their first turning point (rows) and their second (columns)."""
    ranges, means, weights, rising = _columns(ranges_mpa, means_mpa, counts, is_rising)
    half_swing = np.where(rising, ranges, -ranges) / 2
    return _matrix(means - half_swing, means + half_swing, weights, width_mpa)


def level_crossings(
    ranges_mpa: ArrayLike,
    means_mpa: ArrayLike,
    counts: ArrayLike,
    is_rising: ArrayLike,
    step_mpa: float,
) -> Crossings:
    """Count crossings of each multiple of the step: a full cycle both ways, a half cycle one way."""
    ranges, means, weights, rising = _columns(ranges_mpa, means_mpa, counts, is_rising)
    # The highest level at or under each valley and peak.
    valleys = -bin_index(ranges / 2 - means, step_mpa)
    peaks = -bin_index(-ranges / 2 - means, step_mpa)
    lowest, highest = (int(valleys.min()), int(peaks.max())) if ranges.size else (0, 0)
    size = highest - lowest
    if size > MOST_LEVELS:
        raise UsageError(f"a step of {step_mpa:g} MPa gives {size:,} levels: take a larger one")

    def crossed(times: Floats) -> Floats:
        change = _sums(valleys - lowest, times, size + 1) - _sums(peaks - lowest, times, size + 1)
        return np.cumsum(change)[:-1]

    one_way = np.where(weights % 1 == 0.5, np.where(rising, 0.5, -0.5), 0)
    levels = np.arange(lowest + 1, highest + 1, dtype=np.float64) * step_mpa
    return Crossings(levels, crossed(weights + one_way), crossed(weights - one_way))


def damage_equivalent_range(
    ranges_mpa: ArrayLike, counts: ArrayLike, slope: float, cycles: float
) -> float:
    """Give the equivalent range (Σ n Δσ^m / cycles)^(1/m), on one slope and with no cut-off."""
    if not (slope > 0 and cycles > 0):
        raise UsageError("a damage-equivalent range needs a slope and a cycle count above 0")
    ranges, weights = _columns(ranges_mpa, counts)
    largest = ranges.max(initial=0.0) or 1.0
    return float(largest * ((weights * (ranges / largest) ** slope).sum() / cycles) ** (1 / slope))


def _columns(*columns: ArrayLike) -> tuple[Floats, ...]:
    return np.broadcast_arrays(*(np.atleast_1d(np.asarray(c, dtype=np.float64)) for c in columns))


def _sums(groups: Integers, weights: Floats, size: int = 0) -> Floats:
    return np.bincount(groups, weights, size).astype(np.float64)


def _matrix(rows_mpa: Floats, columns_mpa: Floats, counts: Floats, width_mpa: float) -> Matrix:
    rows, row = np.unique(bin_index(rows_mpa, width_mpa), return_inverse=True)
    columns, column = np.unique(bin_index(columns_mpa, width_mpa), return_inverse=True)
    cells, cell = np.unique(row * columns.size + column, return_inverse=True)
    cell_rows, cell_columns = np.divmod(cells, max(columns.size, 1))
    return Matrix(width_mpa, rows[cell_rows], columns[cell_columns], _sums(cell, counts))
