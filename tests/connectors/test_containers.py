"""Excel, Parquet, HDF5 and MATLAB, and the process that their libraries run in."""

import itertools
import os
import time
from datetime import datetime, timedelta
from pathlib import Path

import fastparquet
import numpy as np
import pandas as pd
import polars as pl
import pytest

from strainwatch.connectors import limits
from strainwatch.connectors.discovery import inputs_among, list_matches, local_copy
from strainwatch.connectors.readers import channels
from strainwatch.connectors.readers.native.process import decoded
from strainwatch.connectors.reading import NeedsSetting, Unfinished
from strainwatch.schemas.errors import InputError
from strainwatch.store.folder import S3Folder
from tests.connectors.binary_files import START_NS, read_packed, tenths
from tests.connectors.read import read, read_path
from tests.servers import s3  # noqa: F401

h5py = pytest.importorskip("h5py")
scipy_io = pytest.importorskip("scipy.io")
xlsxwriter = pytest.importorskip("xlsxwriter")
pytest.importorskip("fastexcel")
pytestmark = pytest.mark.filterwarnings("ignore:Series.values")

VALUES = [1.234567890123e-12, -0.000123456789012, 5.0, 1.234]
STAMPS = [datetime(2024, 5, 1, 10) + timedelta(seconds=n / 10) for n in range(4)]


def test_a_decoder_that_crashes_or_hangs_is_a_refusal(monkeypatch):
    with pytest.raises(InputError, match="crashed"):
        list(decoded(os._exit, 3, size=0))
    monkeypatch.setattr(limits, "DECODING_S", 0.1)
    with pytest.raises(InputError, match="stuck"):
        list(decoded(time.sleep, 600, size=0))
    monkeypatch.undo()
    assert next(decoded(itertools.count, 5, size=0)) == 5
    assert list(decoded(range, 3, size=0)) == [0, 1, 2]


def workbook(path, options=(), **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "yyyy-mm-dd", **dict(options)}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for index, row in enumerate(rows):
                for column, cell in enumerate(row, 1):
                    if str(cell).startswith("#"):
                        sheet.write_formula(index, column, "=1/0", None, cell)
                    else:
                        sheet.write(index, column, cell)
    return path


@pytest.mark.parametrize("options", [{}, {"date_1904": True}])
def test_excel_keeps_every_digit(tmp_path, options):
    rows = [[], ["Load test"], ["time", "sg"], ["", "strain"], *zip(STAMPS, VALUES, strict=True)]
    cover = [["Bridge", "A7"], ["Span", 40]]
    path = workbook(tmp_path / "a.xlsx", options, Cover=cover, Data=rows, Empty=[])
    found = read_packed(tmp_path, path.read_bytes())
    assert (found["sg"], found.times, found.reading.units) == (VALUES, tenths(4), {"sg": "strain"})


def test_excel_date_and_time_in_two_columns(tmp_path):
    rows = [["Date", "Time", "sg"], *([s.date(), s.time(), 1.5] for s in STAMPS)]
    assert read_path(workbook(tmp_path / "a.xlsx", Data=rows)).times == tenths(4)


def test_excel_numbers_stored_as_text(tmp_path):
    rows = [["time", "sg"], *zip(STAMPS, ["1.234", "0,5", 1.234, "7"], strict=True)]
    found = read_path(workbook(tmp_path / "a.xlsx", Data=rows), decimal=",")
    assert found["sg"] == [1234, 0.5, 1.234, 7]


def test_excel_errors_are_not_passed_over(tmp_path):
    rows = [[], ["time", "sg"], *zip(STAMPS, [1, "#N/A", "#DIV/0!", 4], strict=True)]
    path = workbook(tmp_path / "a.xlsx", Data=rows)
    with pytest.raises(NeedsSetting, match=r"line 5.*#DIV/0!"):
        read_path(path)
    assert read_path(path, missing_text="#DIV/0!")["sg"] == [1, "nan", "nan", 4]


def test_excel_sheet_is_never_guessed(tmp_path):
    tables = {name: [["time", name], [STAMPS[0], 1]] for name in ("Deck", "Pier")}
    path = workbook(tmp_path / "a.xlsx", **tables)
    with pytest.raises(NeedsSetting, match="Set sheet to one of 'Deck', 'Pier'"):
        read_path(path)
    assert read_path(path, sheet="pier").frame.columns == ["Pier"]
    with pytest.raises(InputError, match="Did you mean 'Deck'"):
        read_path(path, sheet="Dek")
    with pytest.raises(Unfinished):
        read(tmp_path, path.read_bytes()[:-100])


def test_parquet_types(tmp_path):
    frame = pl.DataFrame(
        {"time": STAMPS, "sg (MPa)": [1, None, 3, 4], "on": True, "list": [[1]] * 4}
    )
    frame.with_columns(load=pl.lit("0.1").cast(pl.Decimal(9, 3))).write_parquet(tmp_path / "a")
    data = (tmp_path / "a").read_bytes()
    found = read_packed(tmp_path, data, timezone="+01:00")
    assert found.times[0] == START_NS - 3600 * 10**9
    assert (found["sg (MPa)"], found["on"], found["load"]) == ([1, "nan", 3, 4], [1] * 4, [0.1] * 4)
    assert found.reading.units == {"sg (MPa)": "MPa"}
    assert "'list'" in found.reading.notes[0]
    with pytest.raises(Unfinished):
        read(tmp_path, data[:-9])


def legacy(path, blocks=((4, "ab"), (0, "ab"), (8, "xy")), label="channel", **options):
    """Appended out of order, with other categories, and with INT96 times in a zone."""
    for index, (first, names) in enumerate(blocks):
        times = pd.to_datetime(np.repeat(tenths(first + 4)[first:], 2), utc=True)
        frame = pd.DataFrame(
            {
                "time": times.tz_convert("Europe/Berlin"),
                label: pd.Categorical(list(names) * 4),
                "value": np.arange(8.0) // 2 + first + np.arange(8) % 2 * 100,
            }
        )
        frame = frame.assign(year=2024) if "year" in options.get("partition_on", ()) else frame
        fastparquet.write(str(path), frame, times="int96", append=index > 0, **options)
    return path


@pytest.mark.parametrize("keys", [None, [], ["channel"], ["year", "channel"]])
def test_fastparquet_datasets(tmp_path, keys):
    if keys is None:
        legacy(tmp_path / "old", [(0, "ab"), (4, "ab"), (8, "xy")])
    else:
        legacy(tmp_path / "old", file_scheme="hive", partition_on=keys)
    for pattern in ("old", "*", "**"):
        matches = list_matches([pattern], tmp_path)
        [(name, _, _)] = inputs_among(matches, matches, tmp_path, [])
    found = read_path(tmp_path / name, timezone="Asia/Tokyo")
    assert (found.times, found.reading.notes) == (tenths(12), [])
    assert {column.name: column.drop_nulls().to_list() for column in found.frame} == {
        "a": [*range(8)],
        "b": [*range(100, 108)],
        "x": [*range(8, 12)],
        "y": [*range(108, 112)],
    }


def test_count_and_init_of_a_dataset(cli, tmp_path):
    index = legacy(tmp_path / "old", file_scheme="hive") / "_metadata"
    flags = ("--column", "a", "--unit", "MPa", "--curve", "EN1993:71")
    count = cli("count", index, *flags, "--json").json()
    assert (count["samples"], count["repeats"], count["max_range_mpa"]) == (8, 0, 7)
    assert "parquet, 12 rows" in cli("init", index, *flags, "-o", tmp_path / "site.toml").out


def test_dataset_on_s3(tmp_path, s3):  # noqa: F811
    folder = legacy(tmp_path / "old", file_scheme="hive", partition_on=["channel"])
    for path in filter(Path.is_file, folder.rglob("*")):
        S3Folder(s3).write(path.relative_to(tmp_path).as_posix(), path.read_bytes())
    matches = list_matches([f"{s3}/old/"], tmp_path)
    [(name, _, _)] = inputs_among(matches, matches, tmp_path, [])
    with local_copy(name, tmp_path) as copy:
        assert read_path(copy).frame.equals(read_path(folder / "_metadata").frame)


def test_dataset_folders_that_tell_sensors_apart(tmp_path):
    folder = legacy(
        tmp_path / "old", [(0, "ab")], "pier", file_scheme="drill", partition_on=["pier"]
    )
    with pytest.raises(NeedsSetting, match='channel_column = "pier"'):
        read_path(folder / "_metadata")
    assert read_path(folder / "_metadata", channel_column="pier")["b"] == [100, 101, 102, 103]
    with pytest.raises(InputError, match="part of a dataset"):
        read_path(folder / "a" / "part.0.parquet")


def test_dataset_is_stored_once_as_it_grows_and_is_copied(site):
    folder, blocks = site.incoming / "old", [(0, "st"), (4, "st")]
    legacy(folder, blocks[:1], file_scheme="hive", partition_on=["channel"])
    site.run()
    legacy(folder, blocks, file_scheme="hive", partition_on=["channel"])
    late = folder / "channel=s" / "part.1.parquet"
    data = late.read_bytes()
    late.write_bytes(data[:50])
    assert "incomplete" in read_path(folder / "_metadata").reading.notes[0]
    site.run()
    late.write_bytes(data)
    site.run()
    assert (site.values(), site.values("t")) == ([*range(8)], [*range(100, 108)])


def test_hdf5_by_attributes_and_by_time_datasets(tmp_path, monkeypatch):
    monkeypatch.setattr(channels, "BATCH_CELLS", 9)
    with h5py.File(tmp_path / "a", "w") as file:
        file.attrs["start_time"] = "2024-05-01T12:00:00+02:00"
        file.create_group("deck").attrs["sample_rate"] = 10
        file.create_dataset("deck/sg", data=VALUES, compression="gzip").attrs["units"] = "strain"
        file["deck/rosette"] = np.arange(8, dtype=">i2").reshape(2, 4)
        file["air/time"], file["air/temperature"] = [0, 200], np.array([200, -1], "i2")
        file["air/time"].attrs["units"] = "milliseconds since 2024-05-01T10:00:00Z"
        file["air/temperature"].attrs.update({"scale_factor": 0.1, "_FillValue": -1})
        file["table"] = np.array([(START_NS, 7), (START_NS + 10**8, 8)], [("t", "i8"), ("f", "f4")])
    found = read_packed(tmp_path, (tmp_path / "a").read_bytes(), timezone="Asia/Tokyo")
    assert (found.times, found["deck/sg"]) == (tenths(4), VALUES)
    assert found["deck/rosette(2)"] == [4, 5, 6, 7]
    assert found["air/temperature"] == [20, None, "nan", None]
    assert found["table/f"] == [7, 8, None, None]
    assert found.reading.units == {"deck/sg": "strain"}
    assert read_path(tmp_path / "a", datasets="/deck/s*").frame.columns == ["deck/sg"]
    with pytest.raises(InputError, match="Did you mean 'deck/sg'"):
        read_path(tmp_path / "a", datasets="deck/sq")


def test_hdf5_stays_in_its_file_and_invents_nothing(tmp_path):
    other, raw = str(tmp_path / "other"), tmp_path / "raw"
    raw.write_bytes(bytes(32))
    with h5py.File(other, "w") as file:
        file["sg"] = VALUES
    with h5py.File(tmp_path / "a", "w") as file:
        file["time"], file["sg"] = tenths(4), VALUES
        file["link"], file["soft"] = h5py.ExternalLink(other, "/"), h5py.SoftLink("/link/sg")
        file["loop"] = file["/"]
        file.create_dataset("outside", (4,), "f8", external=[(str(raw), 0, 32)])
        layout = h5py.VirtualLayout((4,), "f8")
        layout[:] = h5py.VirtualSource(other, "sg", (4,))
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("half", (4,), "f8", chunks=(2,))[:2] = 1
        file.create_dataset("vast", (2**50,), "f8", chunks=(2,))
    found = read_path(tmp_path / "a")
    assert (found.frame.columns, len(found.reading.notes)) == (["sg"], 5)
    for name in ("outside", "half"):
        with pytest.raises(InputError, match=f"'{name}' cannot be read"):
            read_path(tmp_path / "a", datasets=name)
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path, (tmp_path / "a").read_bytes()[:-10])


def test_hdf5_size_is_checked_first(tmp_path):
    with h5py.File(tmp_path / "a", "w") as file:
        file.create_dataset("vast", (2**50,), "f8", chunks=(2,), fillvalue=np.nan)
    with pytest.raises(InputError, match="declares"):
        read_path(tmp_path / "a")


def test_hdf5_time_is_never_guessed(tmp_path):
    with h5py.File(tmp_path / "a", "w") as file:
        file["time_a"], file["time_b"], file["a"] = tenths(4), tenths(8)[::2], VALUES
    with pytest.raises(NeedsSetting, match="time_column"):
        read_path(tmp_path / "a")
    assert read_path(tmp_path / "a", time_column="time_a", datasets="a").times == tenths(4)


def test_matlab_structs_and_datenums(tmp_path):
    days = 739_373 + 10 / 24 + np.arange(4) / 864_000
    variables = {"run": {"t": days, "sg": VALUES}, "notes": np.array(["a", 1], object)}
    scipy_io.savemat(tmp_path / "a.mat", variables, do_compression=True)
    data = (tmp_path / "a.mat").read_bytes()
    found = read_packed(tmp_path, data)
    assert (found.times, found["run/sg"]) == (tenths(4), VALUES)
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path, data[:200])


@pytest.mark.parametrize("version", [5, 7.3])
def test_matlab_matrix_with_a_rate(tmp_path, version):
    path, matrix, start = tmp_path / "a.mat", np.array([VALUES, VALUES]).T, "2024-05-01 10:00:00"
    if version == 5:
        scipy_io.savemat(path, {"data": matrix, "Fs": 10, "t0": start})
    else:
        with h5py.File(path, "w", userblock_size=512) as file:
            file["data"], file["Fs"], file["t0"] = matrix.T, [[10.0]], [[ord(c)] for c in start]
            file["t0"].attrs["MATLAB_class"] = np.bytes_("char")
        with path.open("r+b") as stream:
            stream.write(b"MATLAB 7.3 MAT-file")
    found = read_path(path)
    assert (found.reading.format, found.times, found["data(2)"]) == ("matlab", tenths(4), VALUES)
