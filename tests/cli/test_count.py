import subprocess
import sys

import numpy as np
import pytest
import rainflow

from strainwatch.connectors.readers.text import lines

CUBES = ["--curve", "{range_mpa=100, slopes=[3]}"]
VALUES = np.random.default_rng(5).integers(-9, 9, 300) * 10.0


def cubes(result):
    """Σ n·range³ from the damage on a single slope."""
    return result["damage"] * 2e6 * 100**3


def write(path, start, end, per_stamp=1, values=VALUES):
    stamps = np.datetime64("2024-05-13T10:00:00") + np.arange(len(values)) // per_stamp
    path.write_text("time,a\n" + "".join(f"{stamps[i]},{values[i]}\n" for i in range(start, end)))
    return path


@pytest.fixture
def count(cli):
    return lambda *more: cli("count", *more, "--column", "a", "--unit", "MPa", *CUBES, "--json")


def assert_whole_record(result):
    expected = rainflow.count_cycles(VALUES)
    assert cubes(result) == pytest.approx(sum(n * size**3 for size, n in expected))
    assert result["cycles"] == sum(n for _, n in expected)
    assert result["samples"] == len(VALUES)


@pytest.mark.parametrize("per_stamp", [1, 10])
@pytest.mark.parametrize(
    "spans",
    [
        [(0, 300)],
        [(205, 300), (0, 103), (103, 205)],
        [(0, 300), (0, 300)],
        [(95, 300), (0, 157), (20, 40), (0, 50)],
    ],
)
def test_files_are_one_record_however_they_are_cut(count, tmp_path, monkeypatch, spans, per_stamp):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 1000)
    paths = [write(tmp_path / f"{i}.csv", *span, per_stamp) for i, span in enumerate(spans)]
    result = count(*paths).json()
    assert_whole_record(result)
    assert result["coverage"] == pytest.approx(1)
    assert result["repeats"] == sum(end - start for start, end in spans) - 300


def test_files_that_disagree_are_refused(count, tmp_path):
    outcome = count(write(tmp_path / "a", 0, 200), write(tmp_path / "b", 150, 300, 1, VALUES + 1))
    assert (outcome.status, "overlaps" in outcome.err) == (1, True)


def test_files_without_time_count_in_the_order_given(count, tmp_path):
    for name, part in (("z", VALUES[:100]), ("y", VALUES[100:])):
        np.savetxt(tmp_path / name, part, header="a", comments="")
    result = count(tmp_path / "z", tmp_path / "y", tmp_path / "z").json()
    assert_whole_record(result)
    assert (result["coverage"], result["repeats"]) == (None, 100)


def test_gaps_and_missing_values_lower_the_coverage(count, tmp_path):
    values = np.where(np.arange(300) < 30, -7999, VALUES)
    paths = write(tmp_path / "a", 0, 100, 1, values), write(tmp_path / "b", 160, 300)
    assert "--missing-values=-7999" in count(*paths).err
    result = count(*paths, "--missing-values=-7999").json()
    assert (result["samples"], result["missing"]) == (210, 30)
    assert result["coverage"] == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], 1_936_000),
        (["--method", "three-point"], 1_936_000),
        (["--residue", "repeated"], 2_808_000),
        (["--method", "reservoir"], 2_808_000),
        (["--gate-mpa", "50"], 1_872_000),
    ],
)
def test_residue_rules_and_gate(count, tmp_path, flags, expected):
    (path := tmp_path / "a.csv").write_text("a\n0\n100\n20\n60\n-40")
    result = count(path, *flags).json()
    assert cubes(result) == pytest.approx(expected)
    assert result["residue_mpa"] == [0, 100, -40]
    assert result["damage"] == result["damage_closed"] + result["damage_residue"]


def test_an_ambiguous_date_matters_only_where_it_changes_the_order(count, tmp_path):
    for name, date, top in (("a", "01/02", 10), ("b", "01/03", 30), ("c", "02/01", 70)):
        text = f"time,a\n{date}/2024 10:00:00,{-top}\n{date}/2024 10:00:01,{top}\n"
        (tmp_path / name).write_text(text)
    assert count(tmp_path / "a").json()["coverage"] == 1
    assert count(tmp_path / "b", tmp_path / "a").json()["residue_mpa"] == [-10, 10, -30, 30]
    assert "--date-order" in count(tmp_path).err
    assert count(tmp_path, "--date-order", "DMY").json()["residue_mpa"] == [-70, 70, -30, 30]


@pytest.mark.parametrize(
    ("content", "status", "message"),
    [
        ("a (kPa)\n1\n2\n", 2, "is in kPa, but --unit says MPa"),
        ("aa,b\n1,2\n", 1, "Did you mean 'aa'"),
        ("a,b\nNaN,2\n", 1, "is missing"),
        ("a,b\nx,2\n", 1, "holds text"),
        ("a,b\n1,2\nERR,3\n", 1, "--missing-text"),
        ("a,b\n", 1, "no rows"),
    ],
)
def test_a_failure_never_reads_as_zero_damage(count, tmp_path, content, status, message):
    (path := tmp_path / "a.csv").write_text(content)
    outcome = count(path)
    assert (outcome.status, outcome.out) == (status, "")
    assert message in outcome.err


def test_the_table_names_its_basis_and_needs_no_heavy_import(tmp_path):
    path = write(tmp_path / "a.csv", 0, 300)
    script = (
        "import sys; from strainwatch.cli.main import main; main(sys.argv[1:]);"
        "assert not {'prefect', 'pandas', 'pyarrow'} & set(sys.modules)"
    )
    flags = ["--column", "A", "--unit", "MPa", "--curve", "EN1993:71"]
    command = [sys.executable, "-c", script, "count", path, *flags]
    out = subprocess.run(command, check=True, capture_output=True).stdout.decode(errors="replace")
    assert all(words in out for words in ("EN1993:71", "gate 0 MPa", "residue rule half"))


def test_almere_gives_the_figures_of_the_rainflow_package(cli, real_data):
    paths = sorted((real_data / "almere").glob("*.gz"), reverse=True)
    flags = ["--column", "B-S-04", "--unit", "microstrain", "--youngs-modulus-mpa", 1e6]
    result = cli("count", *paths, *flags, *CUBES, "--json").json()
    assert (result["samples"], result["cycles"]) == (23_998, 7_572.5)
    assert result["max_range_mpa"] == pytest.approx(27.6)
    assert cubes(result) == pytest.approx(153_058.0, abs=0.05)


def test_a_table_taken_as_long_says_how_to_read_it_as_wide(count, tmp_path):
    rows = "".join(f"{second},SG1,{value}\n" for second, value in enumerate([0, 80, 0]))
    (path := tmp_path / "log.csv").write_text("t,sensor,a\n" + rows)
    assert '--channel-column ""' in count(path).err
    assert count(path, "--channel-column", "").json()["residue_mpa"] == [0, 80, 0]


@pytest.mark.parametrize(
    ("zone", "hint"), [("CEST", ""), ("GMT+1", ""), ("Europe/Amsterdm", "'Europe/Amsterdam'?")]
)
def test_only_a_place_is_suggested_as_a_zone(count, tmp_path, zone, hint):
    outcome = count(write(tmp_path / "log.csv", 0, 3), "--timezone", zone)
    assert outcome.status == 2
    assert outcome.err.partition("Did you mean ")[2].strip() == hint


def test_files_without_time_out_of_the_order_of_their_names(count, tmp_path):
    paths = [tmp_path / f"run{number}.csv" for number in (1, 10, 2)]
    for at, path in enumerate(paths):
        path.write_text(f"a\n0\n{10 * at + 10}\n0\n")
    [warning] = count(*paths).json()["warnings"]
    assert "in the order given" in warning and "run10.csv" in warning
    assert count(tmp_path).json()["warnings"] == []


def test_capitals_do_not_change_the_order_of_a_folder(count, tmp_path):
    for name, part in zip(("run1", "run2", "Run3", "run10"), np.split(VALUES, 4), strict=True):
        np.savetxt(tmp_path / name, part, header="a", comments="")
    assert_whole_record(count(tmp_path).json())


def test_a_slip_in_a_command_or_a_flag_shows_what_there_is(cli):
    assert "'status'" in (done := cli("stauts")).err and done.status == 2
    assert "--direct" in (done := cli("run", "site.toml", "--drect")).err and done.status == 2
    assert "Take a site's new files" in cli("run", "--help").out
