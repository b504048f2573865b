"""Holding the rows whose stamps cannot be right, so that the rest never goes back in time."""

import time
from collections.abc import Generator, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from strainwatch.connectors.reading import CannotResume, Rows, Times
from strainwatch.schemas.times import DAY_NS, SECOND_NS, to_iso

FUTURE_NS = 2 * DAY_NS
# Up to so many rows that leap ahead and come back are wild stamps; more are a clock that was set.
WILD_ROWS = 1000
_UNSET_CLOCK_NS = 3650 * DAY_NS
_IN_THE_FUTURE = (
    "is in the future. If the logger's clock was wrong, add an entry to clock_corrections; if day "
    "and month are swapped, set date_order."
)
_FAR_OFF = "is far from the stamps around it. Mend the stamp, or add an entry to clock_corrections."


def usual_step_ns(time_ns: Times) -> int:
    """The median step forward among the first rows, or 0 where there is none."""
    steps = np.diff(time_ns[:2001])
    steps = np.sort(steps[steps > 0])
    return int(steps[(len(steps) - 1) // 2]) if len(steps) else 0


def hold_jumps(batches: Iterator[Rows], state: dict[str, Any]) -> Iterator[Rows]:
    """Hold rows whose stamps jump. `state` keeps the latest sound time, and why rows are held."""
    unchecked = WILD_ROWS if state.get("latest_ns") is not None and not state["behind"] else 0
    waiting = None
    for rows in batches:
        rows = yield from _hold_future(rows)
        if not len(rows):
            continue
        if unchecked > 0 and rows.times[:unchecked].min() < state["latest_ns"]:
            # The wild stamps may be the last ones of the earlier pass.
            raise CannotResume
        unchecked -= len(rows)
        if waiting is not None:
            yield from _hold_disorder(waiting, rows.times[:WILD_ROWS], state)
        waiting = rows
    if waiting is not None:
        yield from _hold_disorder(waiting, waiting.times[:0], state)


def _held(rows: Rows, is_held: NDArray[np.bool_], fault: str) -> Rows:
    held = rows.take(is_held)
    return replace(held, held=f"{held.place(0)}{to_iso(held.times[0])} {fault}")


def _hold_future(rows: Rows) -> Generator[Rows, None, Rows]:
    """Yield what is held, and return the rest."""
    if rows.held:
        yield rows
        return rows.take(slice(0))
    is_future = rows.times > time.time_ns() + FUTURE_NS
    if not is_future.any():
        return rows
    yield _held(rows, is_future, _IN_THE_FUTURE)
    return rows.take(~is_future)


def _hold_disorder(rows: Rows, ahead: Times, state: dict[str, Any]) -> Iterator[Rows]:
    step_ns = state["step_ns"] = usual_step_ns(rows.times) or state.get("step_ns", 0)
    state.setdefault("behind", None)
    is_wild = _find_wild(state.get("latest_ns"), rows.times, ahead, step_ns)
    if is_wild.any():
        yield _held(rows, is_wild, _FAR_OFF)
        rows = rows.take(~is_wild)
        if not len(rows):
            return

    times = rows.times
    start_ns = state.get("latest_ns", int(times[0]))
    if not state["behind"] and start_ns <= times[0] and not (times[1:] < times[:-1]).any():
        state["latest_ns"] = int(times[-1])
        yield rows
        return
    latest = np.maximum.accumulate(np.concatenate([[start_ns], times]))
    state["latest_ns"], latest = int(latest[-1]), latest[:-1]
    is_held = times < latest
    # A clock that catches up stamps its latest time again; after a lone wild stamp it is sound.
    is_level = times == latest
    last_other = np.maximum.accumulate(np.where(is_level, -1, np.arange(len(times))))
    is_close = np.append(is_held & (latest - times <= 2 * step_ns), bool(state["behind"]))
    is_held |= is_level & is_close[last_other]
    if not is_held.any():
        state["behind"] = None
        yield rows
        return
    starts = np.flatnonzero(is_held & ~np.append(bool(state["behind"]), is_held[:-1]))
    reasons = [state["behind"]] if state["behind"] and is_held[0] else []
    reasons += [_jump(rows, start, int(latest[start]), step_ns) for start in starts[:3]]
    cuts = [0] * (len(reasons) - len(starts[:3])) + [*starts[:3], len(times)]
    if len(starts) > 3:
        reasons[-1] += f" It goes back {len(starts) - 3:,} more times after that."
    if not is_held.all():
        yield rows.take(~is_held)
    for reason, (start, end) in zip(reasons, pairwise(cuts), strict=True):
        yield replace(rows.take(slice(start, end)).take(is_held[start:end]), held=reason)
    state["behind"] = reasons[-1] if is_held[-1] else None


def _jump(rows: Rows, index: int, latest_ns: int, step_ns: int) -> str:
    time_ns = int(rows.times[index])
    add_s = (latest_ns + step_ns - time_ns) / SECOND_NS
    return (
        f"{rows.place(index)}the clock jumps back from {to_iso(latest_ns)} to {to_iso(time_ns)}. "
        "If it was wrong from there on and no time was lost, set clock_corrections = "
        f"[{{ first = {to_iso(time_ns)}, add_s = {add_s:.15g} }}]; if it follows summer time, "
        "set timezone to its zone."
    )


def _find_wild(latest_ns: int | None, own: Times, ahead: Times, step_ns: int) -> NDArray[np.bool_]:
    """Mark short stretches that leap ahead of the rows on both sides, which would otherwise put
    all that follows behind the clock."""
    times: Times = np.concatenate([own[:0] if latest_ns is None else [latest_ns], own, ahead])
    is_wild = np.zeros(len(times), bool)
    steps = np.diff(times)
    if latest_ns is None and (is_leap := steps[:WILD_ROWS] > _UNSET_CLOCK_NS).any():
        # A logger that starts in 1970 or 2000 until its clock is set.
        end = int(is_leap.argmax()) + 1
        is_wild[:end] = times[end] - times[:end].max() > _UNSET_CLOCK_NS
    for back in (np.flatnonzero(steps < -2 * step_ns) + 1).tolist():
        low = max(back - WILD_ROWS - 1, 0)
        start = low + int(((times[low:back] > times[back]) & ~is_wild[low:back]).argmax())
        lowest, count = times[start:back].min(), back - start
        if start > low:
            is_return = lowest - times[back] > max(2 * step_ns, times[back] - times[start - 1])
        else:
            is_return = latest_ns is None and back == 1 and len(times) > 2
        if is_return and times[back : back + max(count, 2)].max() < lowest:
            is_wild[start:back] = True
    first = latest_ns is not None
    return is_wild[first : first + len(own)]
