"""The share of a record's time that has valid samples, worked out batch by batch."""

import numpy as np

from strainwatch.signals import sampling
from strainwatch.signals.sampling import GAP_STEPS, Marks, Times

# Stamps that wait for the next batch, so that the last part can still tell its step.
_KEPT_STAMPS = 8


class Coverage:
    def __init__(self, sample_rate_hz: float | None) -> None:
        self._rate_hz = sample_rate_hz
        self._times, self._is_valid = np.empty(0, np.int64), np.empty(0, bool)
        self._start_ns: int | None = None
        self._covered_ns = 0

    def add(self, time_ns: Times, is_valid: Marks) -> None:
        times = self._times = np.concatenate([self._times, time_ns])
        self._is_valid = np.concatenate([self._is_valid, is_valid])
        if self._start_ns is None:
            self._start_ns = int(times[0])
        cut = len(times)
        for _ in range(_KEPT_STAMPS):
            cut = int(np.searchsorted(times, times[cut - 1])) if cut else 0
        if cut:
            spread = sampling.spread_stamps(times, self._rate_hz)
            step_ns = sampling.typical_step_ns(spread)
            self._covered_ns += sampling.covered_ns(spread[:cut], self._is_valid[:cut], step_ns)
            onward_ns = int(spread[cut] - spread[cut - 1])
            if self._is_valid[cut - 1] and onward_ns <= GAP_STEPS * step_ns:
                self._covered_ns += onward_ns - step_ns
            self._times, self._is_valid = times[cut:], self._is_valid[cut:]

    def share(self) -> float | None:
        spread = sampling.spread_stamps(self._times, self._rate_hz)
        step_ns = sampling.typical_step_ns(spread)
        if self._start_ns is None or not step_ns:
            return None
        covered = self._covered_ns + sampling.covered_ns(spread, self._is_valid, step_ns)
        return min(covered / (int(spread[-1]) + step_ns - self._start_ns), 1.0)
