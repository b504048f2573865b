"""Published histories, random ones, and an independent count to hold ours against."""

from collections import Counter

import numpy as np
import rainflow
from hypothesis import strategies as st

# Knežević and Milanović, doi:10.14415/zbornikGFS28.02, points A to O.
FIFTEEN_POINTS = [50, -12, 34, -33, -1, -14, 15, 2, 38, 21, 31, 14, 45, 6, 50]
ASTM_E1049 = [-2, 1, -3, 5, -1, 3, -4, 4, -2]
# The reversals of the ISO 12110-2 example, as the tests of fatpack give them.
ISO_12110 = [4, 7, 2, 10, 5, 9, 3, 4, 2, 12, 5, 11, 1, 4, 3, 10, 6, 12, 4, 8, 1, 9, 4, 6]

GATES = [0.0, 0.1, 0.3, 1.0, 2.0, 3.0, 5.0, 8.0]


def random_history(seed, size):
    """Noise or a walk, in integers or tenths (full of ties) or floats, with some gaps."""
    random = np.random.default_rng(seed)
    values = random.normal(0, random.choice([0.2, 0.7, 3]), size)
    if random.random() < 0.4:
        values = values.cumsum()
    values = values.round(random.choice([0, 0, 1, 9]))
    values[random.random(size) < random.choice([0, 0, 0.02, 0.4])] = np.nan
    return values


histories = st.builds(
    random_history, st.integers(0, 2**32), st.integers(0, 20) | st.integers(0, 400)
)
gates = st.sampled_from(GATES)


def tally(cycles):
    """{(range, mean): count}"""
    total = Counter()
    for size, mean, count in zip(cycles.ranges, cycles.means, cycles.counts, strict=True):
        total[size, mean] += count
    return total


def spectrum(cycles):
    """{range: count}"""
    total = Counter()
    for (size, _), count in tally(cycles).items():
        total[size] += count
    return total


def peer_tally(values, gate=0.0):
    """The count of the `rainflow` package, which needs three samples and no NaN."""
    valid = [value for value in np.asarray(values, float).tolist() if not np.isnan(value)]
    total = Counter()
    for size, mean, count, _, _ in rainflow.extract_cycles(valid[:1] + valid):
        if size >= gate and size > 0:
            total[size, mean] += count
    return total


def assert_positions_fit(values, cycles):
    first, second = np.asarray(values)[cycles.starts], np.asarray(values)[cycles.ends]
    assert (cycles.starts < cycles.ends).all()
    np.testing.assert_array_equal(np.abs(first - second), cycles.ranges)
    np.testing.assert_array_equal((first + second) / 2, cycles.means)
