"""The share of a record's time that has valid samples, worked out batch by batch."""

import numpy as np

from strainwatch.record import coverage
from strainwatch.signals.sampling import Marks, Times, spread_stamps

# Stamps that wait for the next batch, so that rows which share one are spread as in one pass.
_KEPT_STAMPS = 8


class CoverageMeter:
    """Applies the rule of `record.coverage` to rows whose stamps may be shared."""

    def __init__(self, sample_rate_hz: float | None) -> None:
        self._rate_hz = sample_rate_hz
        self._stamps_ns, self._is_valid = np.empty(0, np.int64), np.empty(0, bool)
        self._first_ns: int | None = None
        self._so_far = coverage.Coverage()

    def add(self, stamps_ns: Times, is_valid: Marks) -> None:
        self._stamps_ns = np.concatenate([self._stamps_ns, stamps_ns])
        self._is_valid = np.concatenate([self._is_valid, is_valid])
        self._first_ns = int(stamps_ns[0]) if self._first_ns is None else self._first_ns
        rows = len(self._stamps_ns)
        for _ in range(_KEPT_STAMPS):
            rows = int(np.searchsorted(self._stamps_ns, self._stamps_ns[rows - 1])) if rows else 0
        self._take(rows)

    def share(self) -> float | None:
        self._take(len(self._stamps_ns))
        if self._first_ns is None:
            return None
        first_ns, end_ns = self._so_far.span_ns(self._first_ns)
        covered_ns = int(self._so_far.settled[0]["covered_ns"].sum())
        return min(covered_ns / (end_ns - first_ns), 1.0) if covered_ns else None

    def _take(self, rows: int) -> None:
        if rows:
            time_ns = spread_stamps(self._stamps_ns, self._rate_hz)[:rows]
            values = np.where(self._is_valid[:rows], 0.0, np.nan)
            part = coverage.Coverage.of(time_ns, values, int(time_ns[-1]))
            self._so_far = coverage.Coverage.joined([self._so_far, part])
            self._stamps_ns, self._is_valid = self._stamps_ns[rows:], self._is_valid[rows:]
