"""Stress histories for the dam tests, and a count that shares nothing with the product's."""

import numpy as np


def burst(time_s, start_s, peak, cycles=5, period_s=0.25):
    since_s = np.asarray(time_s) - start_s
    is_on = (since_s >= 0) & (since_s <= cycles * period_s)
    return np.where(is_on, peak * np.sin(2 * np.pi * since_s / period_s), 0.0)


def brute_force(time_s, stress, level, hysteresis=0.0):
    """Sample by sample: start, end, peak and time above the level of each excursion."""
    found, is_armed = [], True
    for t0, t1, y0, y1 in zip(time_s, time_s[1:], stress, stress[1:], strict=False):
        if max(y0, y1) > level:
            crossing = t0 + (t1 - t0) * (level - y0) / (y1 - y0) if y0 != y1 else None
            start, end = t0 if y0 > level else crossing, t1 if y1 > level else crossing
            if is_armed:
                found.append([start, end, y0, 0.0])
            last, is_armed = found[-1], False
            last[1:] = end, max(last[2], y0, y1), last[3] + end - start
        is_armed |= y1 < level - hysteresis
    return found


def wild_record(random, points=2):
    """Rows at changing rates with gaps, and stress that drifts, shakes, ties and drops out."""
    steps_s = [
        np.full(random.integers(1, 12) if step_s > 100 else random.integers(1, 400), step_s)
        for step_s in random.choice([0.02, 0.1, 0.25, 0.25, 1, 20, 900], random.integers(2, 8))
    ]
    steps_s = np.concatenate(steps_s)
    steps_s[random.random(len(steps_s)) < 0.005] += random.choice([0.5, 45, 200])
    time_s = np.round(steps_s.cumsum(), 2)

    def stretches(choices):
        changes = np.cumsum(random.random(len(time_s)) < 0.01)
        return random.choice(choices, changes[-1] + 1)[changes]

    histories = {}
    for name in "abc"[:points]:
        noise = random.normal(size=len(time_s)) * stretches([0, 0, 0.03, 0.06, 1.2])
        histories[name] = np.round(stretches([0, 0, 2.8, 3, 3.5, 3.9, -4]) + noise, 2)
        histories[name][random.random(len(time_s)) < stretches([0, 0, 0, 0.02, 0.9])] = np.nan
    return time_s, histories
