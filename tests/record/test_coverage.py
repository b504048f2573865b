"""The time that samples cover is the same however they are cut."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from strainwatch.record.coverage import Coverage

SECOND_NS = 10**9
STEPS_S = st.lists(st.sampled_from([1, 1, 1, 2, 60, 60, 600, 5000, 200_000]), max_size=80)


def plain_rule_s(time_s):
    """The manual's rule, one sample at a time."""
    steps, total = np.diff(time_s).tolist(), 0
    for at in range(len(time_s)):
        near = sorted(
            each for each in steps[max(at - 4, 0) : at] + steps[at + 1 : at + 5] if each <= 151_200
        )
        own = steps[at] if at < len(steps) else np.inf
        is_pause = own > 151_200 or sum(1.75 * each >= own for each in near) < min(len(near), 2)
        total += min(own, near[(len(near) - 1) // 2] if near else 0) if is_pause else own
    return total


def coverage_of(time_s):
    return Coverage.of(time_s * SECOND_NS, np.zeros(len(time_s)), 0)


@given(STEPS_S, st.lists(st.integers(0, 80), max_size=8), st.integers(0, 8))
def test_any_cuts_and_any_grouping_give_the_rule(steps_s, cuts, group):
    time_s = np.cumsum([1_700_000_000, *steps_s])
    parts = [coverage_of(each) for each in np.split(time_s, sorted(cuts))]
    grouped = [Coverage.joined(parts[:group]), Coverage.joined(parts[group:])]
    joined = Coverage.joined(Coverage.from_bytes(each.to_bytes()) for each in grouped).settled[0]
    whole = coverage_of(time_s).settled[0]
    assert joined["covered_ns"].sum() == plain_rule_s(time_s) * SECOND_NS
    for name in ("hour", "samples", "pauses", "covered_ns"):
        assert joined[name].tolist() == whole[name].tolist()
