import csv
import gzip
import io
import zipfile

import numpy as np
import pytest

from strainwatch.schemas.errors import InputError
from tests.connectors.read import ns, read, read_path

TOA5 = """\
"TOA5","Pier2","CR6","1","CR6.Std.12","CPU:p.CR6","7","Fast"
"TIMESTAMP","RECORD","sg1"
"TS","RN","microstrain"
"","","Smp"
"2024-05-01 10:00:00",8,12.5
"2024-05-01 10:00:01",9,"NAN"
"2024-05-01 10:00:02",0,NAN
"""
TOA5_LINES = TOA5.splitlines(keepends=True)


@pytest.mark.parametrize(
    "content",
    [
        TOA5,
        TOA5.encode("utf-16"),
        TOA5.replace('"', "").replace(",", ";").replace("12.5", "12,5"),
        "".join(TOA5_LINES[1:]),
        "".join(TOA5_LINES[:3] + TOA5_LINES[4:]),
        "".join(TOA5_LINES[:6] + TOA5_LINES[:4] + TOA5_LINES[6:]),
    ],
    ids=["as logged", "utf-16", "re-saved", "no first line", "no fourth line", "header again"],
)
def test_toa5(tmp_path, content):
    table = read(tmp_path, content)
    assert table.times == ns("2024-05-01T10:00:00", "2024-05-01T10:00:01", "2024-05-01T10:00:02")
    assert table["sg1"] == [12.5, "nan", "nan"]
    assert table.reading.units["sg1"] == "microstrain"


def test_toa5_notes_a_restart_of_its_record_numbers(tmp_path):
    assert read(tmp_path, TOA5).reading.notes == ["line 7: RECORD starts again at 0."]


def segment(time, rows):
    return (
        f"Channels\t2\t\t\nDate\t2024/05/01\t2024/05/01\t\nTime\t{time}\t{time}\t\n"
        "Y_Unit_Label\tMPa\tV\t\nX_Dimension\tTime\tTime\t\nX0\t0\t0\t\nDelta_X\t0.5\t1\t\n"
        f"***End_of_Header***\t\t\t\nX_Value\tfast\tslow\tComment\n{rows}\t\n"
    )


def test_lvm_segments_and_channels_of_different_rates(tmp_path):
    table = read(
        tmp_path,
        "LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\tNo\n***End_of_Header***\t\n\t\n"
        + segment("10:00:00", "\t1\t7\n\t2\t8\n\tNaN\t\n")
        + segment("10:01:00.25", "\t4\t9\n"),
    )
    clock = ["10:00:00", "10:00:00.5", "10:00:01", "10:01:00.25"]
    assert table.times == ns(*(f"2024-05-01T{time}" for time in clock))
    assert (table["fast"], table["slow"]) == ([1, 2, "nan", 4], [7, None, 8, 9])
    assert table.reading.units == {"fast": "MPa", "slow": "V"}


def test_catman_channels_follow_their_own_time_channel(tmp_path):
    start = "\t".join(["T0 =06.05.2025 11:30:30"] * 4)
    table = read(
        tmp_path,
        "HBM_CATMAN_DATAFILE_40\n\n06.05.2025\n12:05\nCHANNELS: 4\nSEPARATOR: 9\nMAXLINES: 3\n\n"
        f"Time  1 - fast\tA\tTime  1 - slow\tB\ns\tMPa\ts\tK\n{start}\n\n"
        "0\t1,5\t0\t7\t\n0,5\t-1000000\t1\t8\t\n1\t3\t\t\t\n",
    )
    assert table.times == ns("2025-05-06T11:30:30", "2025-05-06T11:30:30.5", "2025-05-06T11:30:31")
    assert (table["A"], table["B"]) == ([1.5, "nan", 3], [7, None, 8])


def assert_columns(table, names, rows):
    """Against Python's own parsing of the same cells."""
    for name, cells in zip(names, zip(*rows, strict=False), strict=False):
        if name in table.frame and table.frame[name].dtype.is_float():
            expected = [float(cell.replace(",", ".") or "nan") for cell in cells]
            np.testing.assert_array_equal(table.frame[name], expected)


def test_almere(real_data):
    path = sorted((real_data / "almere").glob("*.gz"))[0]
    names, *rows = csv.reader(
        io.StringIO(gzip.decompress(path.read_bytes()).decode()), delimiter="\t"
    )
    table = read_path(path, timezone=None)
    assert table.frame.shape == (11_999, 75)
    assert table.times == [ns(row[0][:19])[0] - 7200 * 10**9 for row in rows]
    assert table["Error status"] == [row[3] for row in rows]
    assert_columns(table, names, rows)


def test_campbell(real_data):
    paths = list((real_data / "campbell").glob("TOA5*"))
    assert len(paths) == 4
    for path in paths:
        _, names, _, _, *rows = csv.reader(path.read_text().splitlines())
        table = read_path(path)
        assert table.times == ns(*(row[0] for row in rows))
        assert table["temp_bool8(1)"][0] in ("00000000", "11111111")
        assert_columns(table, names, rows)


def test_unibw(real_data):
    path = next((real_data / "unibw").glob("*ref_support*"))
    with pytest.raises(InputError, match=r'date_order to "YDM" \(11 April 2022\)'):
        read_path(path)
    table = read_path(path, date_order="YDM")
    assert (table.times[0], len(table.times)) == (*ns("2022-04-11T08:36:24.897"), 72_000)
    assert table["DMS_CN (um/m)"][0] == 0.07789245605466988

    path = real_data / "unibw" / "TemperatureData2022-04-11.zip"
    table = read_path(path)
    with zipfile.ZipFile(path) as archive:
        assert len(table.times) == sum(archive.read(n).count(b"\n") - 1 for n in archive.namelist())
    assert table.times[0] == ns("2022-04-11T08:36:25.984")[0]
    assert table.reading.units == {"Air Temperature (°C)": "°C"}


def test_openlab(real_data):
    path = next((real_data / "openlab").glob("MD*"))
    text = path.read_text("cp1252").replace("-1000000", "nan")
    rows = [line.split("\t") for line in text.splitlines()]
    table = read_path(path)
    assert table.frame.shape == (10_398, 13)
    assert table.times[::10_397] == ns("2025-05-06T11:30:30", "2025-05-06T12:05:09.4")
    assert table.reading.units["DMS_1 CH=4"] == "µm/m"
    assert_columns(table, rows[8], rows[37:])


@pytest.mark.parametrize(
    ("name", "column", "count", "last", "end"),
    [
        ("short", "Response (Trigger)", 10, 1.212775, "2013-02-19T09:51:40.727540626"),
        ("multi_time_column", "Acceleration", 3, 0.467541, "2016-08-23T10:45:47.035294793"),
        ("with_comments", "Volume (ml)", 9, 89.8217, "2020-08-07T09:47:11.824359232"),
    ],
)
def test_lvm(real_data, name, column, count, last, end):
    table = read_path(real_data / "lvm" / f"{name}.lvm")
    assert (len(table.times), table[column][-1]) == (count, last)
    assert table.times[-1] == pytest.approx(ns(end)[0], abs=2, rel=0)


def test_records_without_stamps(real_data):
    start = {"start_time": "1940-05-19T04:36:00Z"}
    path = real_data / "earthquakes" / "elcentro_chopra.csv"
    table = read_path(path, **start)
    assert table["acc (g)"] == np.loadtxt(path, delimiter=",", skiprows=1)[:, 1].tolist()
    assert set(np.diff(table.times)) == {20_000_000}
    path = real_data / "rfcnt" / "long_series.csv"
    assert read_path(path, sample_rate_hz=1, **start)["1"] == np.loadtxt(path).tolist()
