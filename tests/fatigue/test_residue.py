import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings

from strainwatch.fatigue.rainflow import count_cycles, join_residues
from strainwatch.fatigue.residue import residue_cycles
from strainwatch.schemas.errors import UsageError
from tests.fatigue.counting_cases import (
    ISO_12110,
    assert_positions_fit,
    gates,
    histories,
    spectrum,
    tally,
)


def test_half_cycles():
    cycles = residue_cycles([0, 100, -40])
    assert tally(cycles) == {(100, 50): 0.5, (140, 30): 0.5}
    assert (cycles.starts.tolist(), cycles.ends.tolist()) == ([0, 1], [1, 2])


@pytest.mark.parametrize(("rule", "cubes"), [("half", 1_936_000), ("repeated", 2_808_000)])
def test_the_rule_changes_the_answer(rule, cubes):
    cycles = count_cycles([0, 100, 20, 60, -40]).with_residue(rule)
    assert (cycles.counts * cycles.ranges**3).sum() == cubes


def test_iso_example_repeated():
    cycles = residue_cycles(count_cycles(ISO_12110).residue, "repeated")
    published = [(4, 6), (4, 7), (9, 2), (1, 12)]
    assert tally(cycles) == {(abs(a - b), (a + b) / 2): 1 for a, b in published}


@pytest.mark.parametrize("rule", ["half", "repeated"])
@pytest.mark.parametrize("residue", [[], [3], [3, 3]])
def test_nothing_to_count(residue, rule):
    cycles = residue_cycles(residue, rule)
    assert len(cycles.ranges) == len(cycles.counts) == 0
    assert cycles.starts.dtype == np.int64


def test_ranges_below_the_gate_are_left_out():
    assert spectrum(residue_cycles([1, 0, 10, 8], gate=2)) == {10: 0.5, 2: 0.5}


@settings(max_examples=400)
@given(histories, gates)
def test_repeated_is_what_a_copy_of_the_residue_closes(values, gate):
    residue = count_cycles(values, gate).residue
    cycles, joined = (
        residue_cycles(residue, "repeated", gate),
        join_residues(residue, residue, gate),
    )
    assert sorted(zip(cycles.ranges, cycles.means, strict=True)) == sorted(
        zip(joined.ranges, joined.means, strict=True)
    )
    assert (cycles.counts == 1).all()
    assert_positions_fit(residue, cycles)


def test_bad_arguments_are_refused():
    with pytest.raises(UsageError, match="Did you mean 'repeated'"):
        residue_cycles([0, 1], "repeat")
    with pytest.raises(UsageError, match="gate"):
        residue_cycles([0, 1], gate=-1)
    with pytest.raises(UsageError, match="missing"):
        residue_cycles([0, np.nan, 1])


def test_needs_no_numba():
    script = (
        "import sys; from strainwatch.fatigue.residue import residue_cycles;"
        "residue_cycles([0, 9, 1], 'repeated'); print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
