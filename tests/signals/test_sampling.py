import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from strainwatch.schemas.times import SECOND_NS
from strainwatch.signals.sampling import covered_ns, find_gaps, spread_stamps, typical_step_ns
from tests.signals.helpers import START_NS, times


def stamps(seconds, counts):
    return START_NS + np.repeat(seconds, counts).astype(np.int64) * SECOND_NS


def test_stamps_without_ties_are_returned_as_they_are():
    for time_ns in (times(0, 1), times(1, 1), times(9, 20)):
        assert spread_stamps(time_ns, 20) is time_ns


@given(st.lists(st.integers(1, 45), min_size=1, max_size=12), st.sampled_from([None, 5, 20]))
def test_spread_rows_increase_within_their_second(counts, rate_hz):
    coarse = stamps(range(len(counts)), counts)
    spread = spread_stamps(coarse, rate_hz)
    assert (np.diff(spread) > 0).all()
    assert (spread // SECOND_NS * SECOND_NS == coarse).all()


def test_rows_are_not_spread_into_a_gap():
    spread = spread_stamps(stamps([0, 1, 2, 60, 61], 4))
    assert ((spread - START_NS) / SECOND_NS)[8:13].tolist() == [2, 2.25, 2.5, 2.75, 60]


def test_a_stated_rate_keeps_bursts_short():
    spread = spread_stamps(stamps([0, 600, 1200], 20), 20)
    assert covered_ns(spread, None, typical_step_ns(spread)) == 3 * SECOND_NS


@pytest.mark.parametrize("count", [50, 100_000])
def test_step_and_gaps(count):
    time_ns = np.delete(times(count, 100), [7, count - 9, count - 8])
    assert typical_step_ns(time_ns) == 10_000_000
    assert find_gaps(time_ns, 10_000_000).tolist() == [7, count - 10]
    assert typical_step_ns(time_ns[:1]) == typical_step_ns(time_ns[:0]) == 0


@given(st.lists(st.tuples(st.integers(1, 30), st.booleans()), max_size=30))
def test_coverage_is_the_sum_over_valid_samples(rows):
    spans = [span for span, _ in rows]
    time_ns, is_valid = np.cumsum(spans, dtype=np.int64), np.array([v for _, v in rows], bool)
    covers = np.array([span if span <= 17 else 10 for span in [*spans[1:], 99]][: len(rows)])
    assert covered_ns(time_ns, is_valid, 10) == covers[is_valid].sum()
    assert covered_ns(time_ns, None, 10) == covers.sum()
