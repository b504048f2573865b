"""However a record is cut, the count is that of one pass."""

import itertools
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from strainwatch.fatigue.rainflow import Cycles, RainflowCounter, count_cycles, join_residues
from strainwatch.schemas.errors import UsageError
from tests.fatigue.counting_cases import (
    FIFTEEN_POINTS,
    ISO_12110,
    gates,
    histories,
    peer_tally,
    random_history,
    spectrum,
    tally,
)

fractions = st.lists(st.floats(0, 1), max_size=8)


def cut(values, fractions):
    return np.split(values, sorted(int(fraction * len(values)) for fraction in fractions))


def closed(*parts):
    return sorted(pair for part in parts for pair in zip(part.ranges, part.means, strict=True))


def assert_same(cycles, expected):
    for name in ("ranges", "means", "starts", "ends", "residue", "samples", "missing"):
        np.testing.assert_array_equal(getattr(cycles, name), getattr(expected, name), name)
    np.testing.assert_array_equal(cycles.with_residue().ends, expected.with_residue().ends)


def oscillation(size):
    return np.arange(1.0, size + 1) * (-1) ** np.arange(size)


@pytest.mark.parametrize("gate", [0, 2, 13])
@pytest.mark.parametrize(
    "values", [FIFTEEN_POINTS, ISO_12110, [1, 1, None, 4, 4, 6, None, 6, 2, 3, 2, 2, 6, 5, 6, 0, 0]]
)
def test_a_cut_and_a_pickle_at_every_position(values, gate):
    whole = count_cycles(values, gate)
    for a, b in itertools.combinations_with_replacement(range(len(values) + 1), 2):
        counter, parts = RainflowCounter(gate), []
        for chunk in (values[:a], values[a:b], values[b:]):
            parts.append(counter.feed(chunk))
            counter, parts = pickle.loads(pickle.dumps((counter, parts)))
        assert_same(Cycles.total(parts), whole)


@settings(max_examples=400)
@given(histories, gates, fractions)
def test_chunks_give_the_count_of_one_pass(values, gate, fractions):
    counter, chunks = RainflowCounter(gate), cut(values, fractions)
    parts = [counter.feed(chunk) for chunk in chunks]
    assert tally(Cycles.total(parts).with_residue()) == peer_tally(values, gate)
    assert_same(Cycles.total(parts), count_cycles(values, gate))
    # Later chunks have not changed the residues that earlier ones returned.
    for part, end in zip(parts, np.cumsum([len(chunk) for chunk in chunks]), strict=True):
        assert part.residue.tolist() == count_cycles(values[:end], gate).residue.tolist()
        assert part.residue.tolist() == values[part.residue_positions].tolist()


@settings(max_examples=500)
@given(histories, gates, fractions, st.integers(0, 2**32))
def test_residues_join_in_any_grouping(values, gate, fractions, seed):
    random = np.random.default_rng(seed)
    parts = [count_cycles(piece, gate) for piece in cut(values, fractions)]
    residues = [part.residue for part in parts]
    while len(residues) > 1:
        at = random.integers(len(residues) - 1)
        group = slice(at, at + random.integers(2, 5))
        parts.append(count_cycles(np.concatenate(residues[group]), gate))
        residues[group] = [parts[-1].residue]
    whole = count_cycles(values, gate)
    assert closed(*parts) == closed(whole)
    assert residues[0].tolist() == whole.residue.tolist()


@pytest.mark.parametrize("gate", [0, 2, 3])
def test_every_short_series_joins_at_every_cut(gate):
    for values in itertools.product([0, 1, 2, 3], repeat=5):
        whole = count_cycles(values, gate)
        for at in (2, 3):
            first, second = count_cycles(values[:at], gate), count_cycles(values[at:], gate)
            joined = join_residues(first.residue, second.residue, gate)
            assert closed(first, second, joined) == closed(whole)
            assert joined.residue.tolist() == whole.residue.tolist()


@settings(max_examples=300)
@given(histories, gates)
def test_a_residue_counted_again_is_unchanged(values, gate):
    residue = count_cycles(values, gate).residue
    again = count_cycles(residue, gate)
    assert len(again.ranges) == 0
    assert again.residue.tolist() == residue.tolist()
    assert again.residue_positions.tolist() == list(range(len(residue)))


def test_points_at_a_join_stop_being_turning_points():
    assert join_residues([0, 100, -40], [10, 60]).residue.tolist() == [0, 100, -40, 60]
    plateau = join_residues([0, 9, 2, 2], [2, 8, 1])
    assert (plateau.ranges.tolist(), plateau.residue.tolist()) == ([6], [0, 9, 1])


def test_cycles_that_span_chunks_are_not_lost():
    chunks = [0, 30, 20, 50], [60, 100, 70, 80, 0]
    total = Cycles.total(map(RainflowCounter().feed, chunks))
    assert spectrum(total.with_residue()) == {10: 2, 100: 1}
    with pytest.raises(UsageError, match="would lose cycles"):
        Cycles.total(map(count_cycles, chunks))


def test_reading_a_total_commits_nothing():
    counter, parts, totals = RainflowCounter(), [], []
    assert spectrum(Cycles.total(parts).with_residue()) == {}
    for value in [0, 20, 50, 100, 80, 0]:
        parts.append(counter.feed([value]))
        totals.append(spectrum(Cycles.total(parts).with_residue()))
    assert totals[3] == {100: 0.5}
    assert totals[5] == {100: 1}


def test_empty_and_refused_chunks_change_nothing():
    values, counter = random_history(5, 200), RainflowCounter()
    parts = [counter.feed(values[:100]), counter.feed([])]
    with pytest.raises(UsageError, match="position 102"):
        counter.feed([-99, 99, np.inf, 0])
    parts.append(counter.feed(values[100:]))
    assert_same(Cycles.total(parts), count_cycles(values))


@pytest.mark.parametrize("gate", [0, 1])
@pytest.mark.parametrize("chunk", [[7.0] * 99, [5.0, -5.0] * 50, [0.1, -0.1] * 50, [np.nan] * 9])
def test_the_state_stays_small(chunk, gate):
    counter = RainflowCounter(gate)
    for _ in range(300):
        counter.feed(chunk)
    assert len(pickle.dumps(counter)) < 600


@pytest.mark.parametrize("direction", [1, -1], ids=["growing", "dying"])
def test_chunks_share_a_long_residue_instead_of_copying_it(direction):
    values, counter = oscillation(100_000)[::direction], RainflowCounter()
    count_cycles([0, 1])  # compiled before memory is traced
    tracemalloc.start()
    parts = [counter.feed(chunk) for chunk in np.split(values, 2000)]
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 20 * values.nbytes  # a copy for each chunk would take 2000 times
    np.testing.assert_array_equal(parts[999].residue, values[:50_000])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(counter)).residue, values)


def test_one_swing_closes_a_long_residue():
    counter = RainflowCounter()
    counter.feed(np.r_[-1e6, oscillation(200_000)[::-1]])
    assert len(counter.feed([1e6]).ranges) == 99_999
    assert counter.residue.tolist() == [-1e6, 1e6]
