import glob
import os

import pytest

from strainwatch.connectors.discovery import inputs_among, list_matches

NAMES = ["a.csv", ".h.csv", "in/b.csv", "in/c.dat", "in/deep/d.csv", "in/.git/e.csv", "other/f.csv"]


@pytest.mark.parametrize(
    "pattern",
    [
        "*",
        "*.csv",
        "**",
        "**/*.csv",
        "in/*",
        "in/**",
        "in/**/*.csv",
        "*/*.csv",
        "i?/[bc].*",
        "no/*",
        "in/b.csv",
        "*/deep/*",
        "**/deep/**",
        "*/../a.*",
        ".*",
    ],
)
def test_the_same_files_as_glob(tmp_path, pattern):
    for name in NAMES:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    for spelling in (pattern, f"{tmp_path}/{pattern}"):
        names = glob.glob(spelling, root_dir=tmp_path, recursive=True)  # noqa: PTH207
        expected = {name.replace(os.sep, "/") for name in names if (tmp_path / name).is_file()}
        assert {path for path, _, _ in list_matches([spelling], tmp_path)} == expected


def test_a_folder_means_its_finished_files(tmp_path):
    (tmp_path / "odd [1]").mkdir()
    for name in ("a.csv", "b.csv.part", "~$c.xlsx"):
        (tmp_path / "odd [1]" / name).touch()
    matches = list_matches(["odd [1]"], tmp_path)
    assert [path for path, _, _ in inputs_among(matches, matches, tmp_path, [])] == [
        "odd [1]/a.csv"
    ]
