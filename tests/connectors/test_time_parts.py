"""Time put together from its parts, the header's zone, and the check after every reader."""

import numpy as np
import polars as pl
import pytest

from strainwatch.connectors.inputs import read_input
from strainwatch.connectors.reading import CannotResume
from strainwatch.connectors.suspects import suspect_reading
from strainwatch.record.bare.survey import survey_file
from strainwatch.schemas.errors import InputError
from strainwatch.schemas.reading import ReadSettings
from tests.connectors.read import gather, ns, read, read_path
from tests.connectors.test_advice import SIX, rows

ELEVEN = "2024-05-13 11:0{i}:00,{v}"


@pytest.mark.parametrize(
    ("header", "row", "last"),
    [
        ("Date,Time,ms,a", "2024-05-13,11:00:00,{i}00,{v}", "10:00:00.5"),
        ("Date,Hour,a", "2024-05-13,1{i},{v}", "14:00"),
        ("Y,M,D,H,M,S,a", "2024,5,13,11,0,{i},{v}", "10:00:05"),
        ("hh,mm,YYYY,MM,DD,a", "11,{i},2024,05,13,{v}", "10:05"),
        ("yr,mo,dy,hr,mn,a", "24,5,13,11,{i},{v}", "10:05"),
        ("Year,Day,Hour_Minute,Seconds,a", "2024,134,100,{i},{v}", "00:00:05"),
        ("Year,DOY,a", "2024,134.{i},{v}", "11:00"),
        ("Date,Time,a", "20240513,0{i}0000,{v}", "04:00"),
        ("Datum;Zeit;a", "13.05.24;11.0{i}.00;{v}", "10:05"),
        ("Date;Heure;a", "13 mai 2024;11h0{i};{v}", "10:05"),
        ("Date (mm/dd/yy),a", "05/13/24 11:0{i},{v}", "10:05"),
        ("Date,Time,Period,a", "2024-05-13,3:0{i},p.m.,{v}", "14:05"),
        ("Date Time a", "2024-05-13 11:0{i}:00 +0200 {v}", "09:05"),
        ("Date,Time,TZ,a", "2024-05-13,11:0{i}:00,CEST,{v}", "09:05"),
        ("time,a", "2024-05-13 11:0{i}:00 CEST,{v}", "09:05"),
        ("time,tz,a", "2024-05-13 11:0{i}:00,Asia/Tokyo,{v}", "02:05"),
        ('"Date Time, GMT+02:00",a', ELEVEN, "09:05"),
        ("Time (Europe/Berlin),a", ELEVEN, "09:05"),
        ("Time - 10 Hz,a", ELEVEN, "10:05"),
        ("Time (+02:00),a", ELEVEN, "09:05"),
        ("Time (CET),a", ELEVEN, "10:05"),
        ("time,a\nUTC-5,MPa", ELEVEN, "16:05"),
        ("# Timestamps are UTC\ntime,a", ELEVEN, "11:05"),
        ("UTC offset: 2\ntime,a", ELEVEN, "09:05"),
        ("Start time (UTC): 2024-05-13 11:00:00\ntime,a", "{i},{v}", "11:00:05"),
    ],
)
def test_spellings(tmp_path, header, row, last):
    table = read(tmp_path, rows(header, row), timezone="+01:00")
    assert ([table.times[-1]], table["a"]) == (ns(f"2024-05-13T{last}"), SIX)


@pytest.mark.parametrize("header", ["date,min,max", "date,h,T"])
def test_a_reading_named_like_a_part_stays_a_reading(tmp_path, header):
    table = read(tmp_path, rows(header, "2024-05-1{i},{i},{v}"))
    assert (table.frame.columns, [table.times[-1]]) == (header.split(",")[1:], ns("2024-05-15"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (rows("Date,Hour,q,a", "2024-05-13,11,{i},{v}"), "whole hours only"),
        (rows("Year,Mnth,Day,a", "2024,5,1{i},{v}"), "no time column"),
        (rows("Year,DOY,a", "2023,36{i},{v}") + "2023,366,1\n", "'2023 366' is not a time"),
        (rows("time,a", "24.05.25 11:0{i},{v}"), "ambiguous"),
        (rows("time,a", "0024-05-13 11:0{i},{v}"), "not within the years"),
        (
            rows("time,at,a,b", "2024-05-13 11:0{i}:00,A,{v},1\n2024-05-13 11:0{i}:01,B,1,2"),
            "turns by 'at'",
        ),
        (rows("time,a\ns,MPa", ELEVEN) + "time,a\ns,kPa\n", "the header changes at line 10"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_an_unused_fraction_is_noted(tmp_path):
    [note] = read(tmp_path, rows("time,frac,a", "2024-05-13 11:00:00,{i}00,{v}")).reading.notes
    assert "'frac' rises within each stamp" in note


def test_a_file_in_parts_is_read_on_and_an_older_state_is_not(tmp_path):
    text, settings = rows("Year,DOY,HHMM (UTC+2),a", "2024,134,10{i},{v}"), ReadSettings()
    state = read(tmp_path, text).reading.resume
    (path := tmp_path / "log.csv").write_text(text + "2024,134,2400,1\n")
    assert gather(read_input(path, settings, resume=state)).times == ns("2024-05-13T22:00")
    del state["version"]
    with pytest.raises(CannotResume):
        read_input(path, settings, resume=state)


@pytest.mark.parametrize(
    ("stamps", "columns", "reason"),
    [
        (["2024-05-13"] * 4, {"Time": ["11:00", "11:10", "11:20", "11:30"]}, "'Time'"),
        (["2024-05-13"] * 4, {}, "dates only"),
        ([f"2024-05-13T03:0{i}" for i in range(4)], {"Time": ["PM"] * 4}, "'Time'"),
        (
            [f"2024-05-13T03:0{i // 2}" for i in range(4)],
            {"Node": [1.0, 2.0] * 2},
            "turns by 'Node'",
        ),
        (["1700-01-01T11:00"] * 4, {}, "before 1700"),
        ([f"2024-05-1{i}" for i in range(4)], {}, None),
        ([f"2024-05-13T03:0{i // 2}" for i in range(4)], {"RECORD": [1, 2, 3, 4]}, None),
    ],
)
def test_stored_rows_that_look_misread(stamps, columns, reason):
    frame = pl.DataFrame({**columns, "a": [0.5, 60.0, 10.0, 40.0]})
    found = suspect_reading("text", np.array(ns(*stamps)), frame)
    assert reason in found if reason else found is None


def test_a_file_that_grows_by_single_rows_is_judged_whole(tmp_path):
    text = "Date,q,a\n2024-05-13,10,1\n"
    state = read(tmp_path, text).reading.resume
    (path := tmp_path / "log.csv").write_text(text + "2024-05-13,11,2\n")
    with pytest.raises(CannotResume):
        gather(read_input(path, ReadSettings(timezone="UTC"), resume=state))


def last_time(tmp_path, header, row, **settings):
    table = read(tmp_path, rows(header, row), **settings)
    assert table["a"] == SIX
    return table.times[-1:]


@pytest.mark.parametrize(
    ("header", "timezone", "hour"),
    [
        ("Time zone: (UTC+01:00) Amsterdam, Berlin\ntime", "Europe/Amsterdam", "09"),
        ("Time zone: UTC+1 (with DST)\ntime", "Europe/Amsterdam", "09"),
        ("Time zone: UTC+1\nDaylight saving: on\ntime", "Europe/Amsterdam", "09"),
        ("Time zone: UTC+1\nDaylight saving: off\ntime", "Europe/Amsterdam", "10"),
        ("Time zone: local (UTC+1, summer UTC+2)\ntime", "Europe/Amsterdam", "09"),
        ("UTC offset: 1\nDST: 1\ntime", "Europe/Amsterdam", "09"),
        ("Times are not in UTC\ntime", "Europe/Amsterdam", "09"),
        ("Time (UTC+1/+2)", "Europe/Amsterdam", "09"),
        ("Time (UTC+1 DST)", "Europe/Amsterdam", "09"),
        ("Time (local; not UTC)", "Europe/Amsterdam", "09"),
        ("time_utc_plus_2", "UTC", "09"),
        ("Time zone: GMT Standard Time\ntime", "Europe/London", "10"),
        ("Time zone: GMT\nDST: yes\ntime", "Europe/London", "10"),
        ("Time (GMT/BST)", "Europe/London", "10"),
        ("Time (BST)", "Asia/Dhaka", "05"),
        ("Time (CEST)", "Europe/Athens", "09"),
    ],
)
def test_only_a_plain_zone_goes_before_timezone(tmp_path, header, timezone, hour):
    found = last_time(tmp_path, f"{header},a", ELEVEN, timezone=timezone)
    assert found == ns(f"2024-05-13T{hour}:05")


def test_a_header_that_overrides_timezone_is_noted_and_can_be_overruled(tmp_path):
    text = rows("Time (UTC+2),a", ELEVEN)
    assert "set time_format" in read(tmp_path, text).reading.notes[0]
    table = read(tmp_path, text, time_format="%Y-%m-%d %H:%M:%S")
    assert table.times[-1:] == ns("2024-05-13T11:05")
    assert "timezone (UTC) holds" in table.reading.notes[0]


START = "Start time: 2024-05-13 11:00:00\n"
FROM_1990 = "108446064{i},{v}"


@pytest.mark.parametrize(
    ("header", "row", "last"),
    [
        ("time,Pier,a", "2024-05-13 11:0{i},WEST,{v}", "13T11:05"),
        ("time,Operator,a", "2024-05-13 09:0{i},PM,{v}", "13T09:05"),
        ("time,shift,a", "2024-05-13 15:0{i},AM,{v}", "13T15:05"),
        ("time,UTC offset,a", "2024-05-13 11:0{i},+2,{v}", "13T09:05"),
        ("Date,Time,AP,a", "2024-05-13,03:0{i},P,{v}", "13T15:05"),
        ("Datum;Zeit;x;a", "13.05.2024;03:0{i};nachm.;{v}", "13T15:05"),
        ("Fecha;Hora;a", "13/05/2024;03:04:0{i} p. m.;{v}", "13T15:04:05"),
        ("Date,Time,Hundredths,a", "2024-05-13,11:00:00,{i}0,{v}", "13T11:00:00.5"),
        ("Date,Time,a", "2024-05-13 00:00:00,1899-12-30 15:0{i}:00,{v}", "13T15:05"),
        ("Seconds since 1990-01-01,a", FROM_1990, "13T15:04:05"),
        ("time,a\nseconds since 1990-01-01,MPa", FROM_1990, "13T15:04:05"),
        ("SECONDS,NANOSECONDS,a", "108446064{i},500000000,{v}", "13T15:04:05.5"),
        ("Start date: 2024-05-13 00:00:00\nStart time: 11:00:00\ntime,a", "{i},{v}", "13T11:00:05"),
        (f"Calibration start: 2020-01-01 10:00:00\n{START}time,a", "{i},{v}", "13T11:00:05"),
        (f"Program start: 2020-01-01 10:00:00\n{START}time,a", "{i},{v}", "13T11:00:05"),
        (f"{START}Elapsed (hrs),a", "{i},{v}", "13T16:00"),
        (f"{START}Zeit (Std.),a", "{i},{v}", "13T16:00"),
        (f"{START}Temps (jours),a", "{i},{v}", "18T11:00"),
        (f"{START}time.us,a", "{i},{v}", "13T11:00:00.000005"),
        (f"{START}Time (mm:ss),a", "04:0{i},{v}", "13T11:04:05"),
        (f"{START}Laufzeit,a", "00:00:0{i},{v}", "13T11:00:05"),
        ("Start time: 2024-05-13 23:59:58\nTime,a", "00:00:1{i},{v}", "14T00:00:15"),
    ],
)
def test_labels_epochs_starts_and_units(tmp_path, header, row, last):
    assert last_time(tmp_path, header, row) == ns(f"2024-05-{last}")


AT_ELEVEN = {"start_time": "2024-05-13T11:00:00"}


@pytest.mark.parametrize(
    ("header", "row", "mend", "last"),
    [
        ("Time (UTC+1/+2),a", ELEVEN, {"timezone": "Europe/Berlin"}, "09:05"),
        (
            "GPS time (s),a",
            "139964786{i},{v}",
            {"time_unit": "s", "start_time": "1980-01-05T23:59:42Z"},
            "15:04:07",
        ),
        (f"{START}Time [10^-3 s],a", "{i},{v}", {"time_unit": "ms"}, "11:00:00.005"),
        (f"{START}Time,a", "00:00:0{i},{v}", {"time_unit": "s"}, "11:00:05"),
        (f"{START}Start: 2024-05-14 11:00:00\ntime,a", "{i},{v}", AT_ELEVEN, "11:00:05"),
        (
            "Date,Time (mm:ss),a",
            "2024-05-13,04:0{i},{v}",
            {"time_column": "Time (mm:ss)", **AT_ELEVEN},
            "11:04:05",
        ),
        (
            "Time,Date,b,Time,Date,a",
            "11:0{i},2024-05-10,1,11:0{i},2024-05-13,{v}",
            {"time_column": ["Date (5)", "Time (4)"]},
            "11:05",
        ),
        ("time,a", "202405131{i},{v}", {"time_format": "%Y%m%d%H"}, "15:00"),
        (
            "date,time (ms),a",
            "2024-05-13 00:00:00,3960000{i},{v}",
            {"time_column": ["date", "time (ms)"]},
            "11:00:00.005",
        ),
    ],
)
def test_a_doubtful_time_is_refused_with_keys_that_work(tmp_path, header, row, mend, last):
    with pytest.raises(InputError) as refusal:
        last_time(tmp_path, header, row)
    assert all(key in str(refusal.value) for key in mend)
    assert last_time(tmp_path, header, row, **mend) == ns(f"2024-05-13T{last}")


@pytest.mark.parametrize(
    ("name", "values", "unit", "last"),
    [
        ("time", [1084460644.0, 1084460645.1], "seconds since 1990-01-01", "15:04:05.1"),
        ("time", [0, 1], "hrs", "12:00"),
        ("dt", 10, "ms", "11:00:00.01"),
        ("Fs", 2, "kHz", "11:00:00.0005"),
    ],
)
def test_units_of_time_in_hdf5(tmp_path, name, values, unit, last):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path := tmp_path / "log.h5", "w") as file:
        file["a"], file[name] = [1.0, 2.0], values
        file.attrs["start_time"], file[name].attrs["units"] = "2024-05-13T11:00:00Z", unit
    assert read_path(path).times[-1:] == ns(f"2024-05-13T{last}")


def test_a_survey_with_no_settled_zone_shows_times_as_logged(tmp_path):
    (path := tmp_path / "log.csv").write_text(rows("Zeit (MEZ),a", ELEVEN))
    assert [survey_file(path, ReadSettings(timezone="-09:00")).last_ns] == ns("2024-05-13T11:05")
