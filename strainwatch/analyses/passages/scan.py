"""Cutting one segment into pieces at rest and in movement, independently of every other segment."""

from collections.abc import Iterator
from itertools import pairwise
from typing import cast

import numpy as np

from strainwatch.analyses.passages.subject import PassageSubject
from strainwatch.analyses.protocol import SegmentResult
from strainwatch.analyses.signal import SegmentSignal
from strainwatch.fatigue.passages import Counter, Piece, pieces_to_bytes
from strainwatch.signals.movement import find_movements
from strainwatch.signals.stress import Stress


def scan_passages(signal: SegmentSignal) -> SegmentResult:
    pieces = list(cut_into_pieces(cast(PassageSubject, signal.subject), signal.stress))
    return SegmentResult({"fold_input": pieces_to_bytes(pieces)})


def cut_into_pieces(subject: PassageSubject, stress: Stress) -> Iterator[Piece]:
    if not len(inside_ns := stress.time_ns[stress.inside]):
        return
    breaks_ns, counter = subject.recipe.breaks_ns, Counter(subject.rule, subject.gate_mpa)
    found = find_movements(stress.time_ns, stress.stress_mpa, subject.sensitivity, breaks_ns)
    first, last = found.time_ns.searchsorted([inside_ns[0], inside_ns[-1] + 1])
    flags = stress.suspect_flags
    flag_starts_ns = np.sort([flag.start_ns for flag in flags])
    flag_ends_ns = np.sort([flag.end_ns for flag in flags])
    # Rests and movements take turns, from a rest that may be empty.
    edges = np.r_[first, np.c_[found.starts, found.stops].ravel(), last].clip(first, last)
    openings = found.openings[(found.openings >= first) & (found.openings < last)]
    resumed = set(openings.tolist())
    for start, stop in pairwise(np.union1d(edges, openings).tolist()):
        turn = int(edges.searchsorted(start, "right")) - 1
        time_ns, stress_mpa = found.time_ns[start:stop], found.stress_mpa[start:stop]
        number, is_moving = turn // 2, turn % 2 == 1
        top, bottom = int(stress_mpa.argmax()), int(stress_mpa.argmin())
        start_ns, end_ns, highest_ns, lowest_ns = time_ns[[0, -1, top, bottom]].tolist()
        damage, residue = counter.close(stress_mpa) if is_moving else (0.0, np.empty(0))
        gaps_before, gaps_at, gaps_within = found.gaps.searchsorted([start, start + 1, stop])
        begun = flag_starts_ns.searchsorted(end_ns, "right")
        before_mpa, after_mpa = found.sides_mpa[number] if is_moving else stress_mpa[[0, -1]]
        starts_cut, ends_cut = found.is_cut[number] if is_moving else (False, False)
        yield Piece(
            start_ns,
            end_ns,
            highest_ns,
            lowest_ns,
            highest_mpa=stress_mpa[top],
            lowest_mpa=stress_mpa[bottom],
            before_mpa=before_mpa,
            after_mpa=after_mpa,
            damage=damage,
            is_moving=is_moving,
            continues=is_moving and found.starts[number] < start,
            resumes=start in resumed,
            starts_cut=starts_cut,
            ends_cut=ends_cut,
            follows_gap=gaps_at > gaps_before,
            has_gap=gaps_within > gaps_at,
            is_suspect=bool(begun > flag_ends_ns.searchsorted(start_ns)),
            residue=residue,
        )
