from collections import Counter

from tests.connectors.fuzz import outcome, seeds


def test_a_mutated_file_is_read_or_refused(tmp_path):
    files = seeds()
    outcomes = Counter(outcome(files, seed, tmp_path / "log") for seed in range(400))
    assert min(outcomes["read"], outcomes["refused"]) > 50
